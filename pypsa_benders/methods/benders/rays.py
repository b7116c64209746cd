"""An unbounded master: either the sub-problems bound it, or the problem is unbounded if it has any plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import AccuracyError
from pypsa_benders.execution.base import Done
from pypsa_benders.methods.benders.candidates import open_candidate, record_solve, solve, solve_all
from pypsa_benders.methods.benders.master.formulation import Frame, formulate
from pypsa_benders.methods.benders.recovery import finish_early
from pypsa_benders.methods.benders.state import Benders
from pypsa_benders.methods.benders.subproblem import Job
from pypsa_benders.priority.candidate import EXACT
from pypsa_benders.problem.scaling import LARGE_LOAD
from pypsa_benders.proof.diagnosis import Ending, infeasible, unbounded_capacity
from pypsa_benders.proof.projection import project
from pypsa_benders.solvers.base import Request, Status


def follow_ray(run: Benders, ray: Floats) -> None:
    """Solve the sub-problems far out along the master's ray, and end the run if the true cost falls there too."""
    problem, state = run.problem, run.state
    state.rays += 1
    if state.rays > run.tuning.search.most_rays:
        raise AccuracyError("The master problem stays unbounded, though no direction is proven to be.")
    solve(run, [])
    falls, size = _cost_falls(run, ray)
    if falls and size < problem.units.money:
        # Beside a capacity that costs nothing, the rest of a ray can be so short that the fall is a solver's tolerance.
        falls, _ = _cost_falls(run, ray * LARGE_LOAD * problem.units.money / size)
    if not falls:
        return
    if run.proof.plan is None:
        finish_early(run)
        _seek_plan(run)
    if state.ending is None:
        state.ending = unbounded_capacity(problem, ray, state.memory.metric)
        if run.proof.plan is None:
            state.ending = Ending("infeasible_or_unbounded", f"No plan was found. {state.ending.message}")


def _cost_falls(run: Benders, ray: Floats) -> tuple[bool, float]:
    """Tell whether the true cost falls along a ray, and how large the terms of its change are."""
    problem, slopes = run.problem, np.zeros(len(run.problem))

    def take(done: Done) -> None:
        record_solve(run, done)
        slopes[done.task.sub] = done.value.value if done.value.feasible else np.nan

    jobs = [Job(sub, run.state.iteration, ray[inputs], ray=True) for sub, inputs in enumerate(problem.inputs)]
    run.dispatcher.run(jobs, take, pinned=run.pinned)
    size = float(np.abs(problem.cost * ray).sum() + np.abs(slopes).sum())
    return run.state.ending is None and not np.isnan(size) and problem.total(ray, slopes) < -1e-7 * size, size


def _seek_plan(run: Benders) -> None:
    """Try points that the feasibility cuts allow, whatever they cost, until one is a plan or none is left."""
    problem, solvers = run.problem, run.resources.solvers
    frame = Frame(np.zeros(problem.size), np.where(problem.integer, 1.0, problem.units.quantity), problem.units.money)
    run.advance_stage(EXACT)
    for _ in range(run.tuning.search.most_rays):
        if run.proof.plan is not None or run.state.ending is not None:
            return
        pool = run.pool()
        allowed = formulate(pool, pool.feasibility, frame, (problem.lower, problem.upper))
        width = len(allowed.program.cost)
        integer = np.pad(problem.integer, (0, width - problem.size)) if problem.integer.any() else None
        program = replace(allowed.program, cost=np.zeros(width), integer=integer)
        solution = solvers.solve(program, Request(stop=run.resources.stop), doubt=True)
        if solution.status is Status.INFEASIBLE:
            run.state.ending = infeasible(problem, run.proof.cuts, solvers, integer=integer is not None)
        if solution.status is not Status.OPTIMAL:
            return
        z = project(problem, allowed.point(solution), solvers, integer=True)
        solve_all(run, open_candidate(run, z, check=True))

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
from pypsa_benders.methods.benders.subproblem import Job, Operation
from pypsa_benders.priority.candidate import EXACT
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.scaling import LARGE_LOAD
from pypsa_benders.proof.diagnosis import Ending, infeasible, unbounded_capacity
from pypsa_benders.proof.projection import project
from pypsa_benders.solvers.base import Program, Request, Status


def follow_ray(run: Benders, ray: Floats) -> Ending | None:
    """Solve the sub-problems far out along the master's ray, and end the run if the true cost falls there too."""
    problem, state = run.problem, run.state
    state.rays += 1
    if state.rays > run.tuning.search.most_rays:
        raise AccuracyError("The master problem stays unbounded, though no direction is proven to be.")
    solve(run, [])
    unbounded, size = _solve_along(run, ray)
    if unbounded is not None and size < problem.units.money:
        # Beside a capacity that costs nothing, the rest of a ray can be so short that the fall is a solver's tolerance.
        unbounded, _ = _solve_along(run, ray * LARGE_LOAD * problem.units.money / size)
    if unbounded is None or run.proof.plan is not None:
        return unbounded
    finish_early(run)
    if (without_plan := _seek_plan(run)) is not None:
        return without_plan
    if run.proof.plan is None:
        return Ending("infeasible_or_unbounded", f"No plan was found. {unbounded.message}")
    return unbounded


def _solve_along(run: Benders, ray: Floats) -> tuple[Ending | None, float]:
    """Return the proof's verdict if the true cost falls along a ray, and how large the terms of its change are."""
    problem = run.problem
    operations: dict[int, Operation] = {}

    def take(done: Done) -> None:
        record_solve(run, done)
        operations[done.task.sub] = done.value

    jobs = [Job(sub, run.state.iteration, ray[inputs], ray=True) for sub, inputs in enumerate(problem.inputs)]
    run.dispatcher.run(jobs, take, pinned=run.pinned)
    size = float(np.abs(problem.cost * ray).sum() + sum(abs(operation.value) for operation in operations.values()))
    directions = [operations[sub].primal for sub in range(len(problem))]
    feasible = [direction for direction in directions if direction is not None]
    if len(feasible) < len(problem):
        return None, size
    linear = [
        direction if block.quadratic is None else _without_quadratic_cost(run, block, ray[inputs], direction)
        for block, inputs, direction in zip(problem.blocks, problem.inputs, feasible, strict=True)
    ]
    return unbounded_capacity(problem, ray, linear, run.state.memory.metric), size


def _without_quadratic_cost(run: Benders, block: Block, ray: Floats, direction: Floats) -> Floats:
    """Far out, a quadratic cost outgrows any gain. Return the cheapest direction that has none, if there is one."""
    assert block.quadratic is not None
    lower, upper, row_lower, row_upper = block.bounds(ray, ray=True)
    lower = np.where(block.quadratic > 0, 0.0, lower)
    upper = np.where(block.quadratic > 0, 0.0, upper)
    program = Program(block.cost, lower, upper, block.matrix, row_lower, row_upper)
    solution = run.resources.solvers.solve(program, Request(stop=run.resources.stop))
    return solution.primal if solution.status is Status.OPTIMAL else direction


def _seek_plan(run: Benders) -> Ending | None:
    """Try points that the feasibility cuts allow, whatever they cost, until one is a plan or none is left."""
    problem, solvers = run.problem, run.resources.solvers
    frame = Frame(np.zeros(problem.size), np.where(problem.integer, 1.0, problem.units.quantity), problem.units.money)
    run.advance_stage(EXACT)
    for _ in range(run.tuning.search.most_rays):
        if run.proof.plan is not None:
            break
        pool = run.pool()
        allowed = formulate(pool, pool.feasibility, frame, (problem.lower, problem.upper))
        width = len(allowed.program.cost)
        integer = np.pad(problem.integer, (0, width - problem.size)) if problem.integer.any() else None
        program = replace(allowed.program, cost=np.zeros(width), integer=integer)
        solution = solvers.solve(program, Request(stop=run.resources.stop), doubt=True)
        if solution.status is Status.INFEASIBLE:
            return infeasible(problem, run.proof.cuts, solvers, integer=integer is not None)
        if solution.status is not Status.OPTIMAL:
            break
        z = project(problem, allowed.point(solution), solvers, integer=True)
        solve_all(run, open_candidate(run, z, check=True))
    return None

"""The first centre: the plan of the most probable scenario alone, by the barrier or on coarse steps if it is large."""

from __future__ import annotations

import math

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.methods.benders.candidates import open_candidate
from pypsa_benders.methods.benders.master.metric import scarce_link_price
from pypsa_benders.methods.benders.rules import Rules
from pypsa_benders.methods.benders.state import Benders
from pypsa_benders.methods.benders.storage_range import storage_range_cuts
from pypsa_benders.methods.benders.subproblem import needs_barrier
from pypsa_benders.methods.benders.tuning import SearchTuning
from pypsa_benders.priority.candidate import Candidate, Fidelity
from pypsa_benders.problem.coarsen import coarsen
from pypsa_benders.problem.extensive import extensive
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.diagnosis import Ending, infeasible
from pypsa_benders.proof.projection import NoPointError, project
from pypsa_benders.solvers.base import Request, Status


def first_stage(problem: Problem, rules: Rules, tuning: SearchTuning) -> Fidelity:
    """Choose soft borders wherever there are blocks, and coarse steps first where those are large."""
    block = problem.summaries[0]
    coarsening = round(block.columns / tuning.coarse_columns)
    coarse = rules.coarse_first and problem.has_links and coarsening >= 2 and block.steps >= 8 * coarsening
    return Fidelity(coarsening if coarse else 1, soft=problem.has_links)


def first_candidate(run: Benders) -> Candidate | Ending:
    """Return the first point, with the cuts that need no solve and those that finding it gave."""
    problem = run.problem
    try:
        with run.resources.journal.timing("start"):
            z = project(problem, np.zeros(problem.size), run.resources.solvers)
            z, cuts = _likeliest_by_barrier(run, z) or solve_likeliest(run, z, problem.columns[problem.likeliest])
            run.proof.cuts.extend(run.proof.floor + storage_range_cuts(problem) + cuts)
    except NoPointError:
        return infeasible(problem, [], run.resources.solvers)
    run.state.border_price = run.tuning.slack.border_markup * scarce_link_price(problem, cuts)
    return open_candidate(run, z, check=True)


def _likeliest_by_barrier(run: Benders, z: Floats) -> tuple[Floats, list[Cut]] | None:
    """Coarse steps miss the peaks of a fine year, and a radius that cannot grow takes long to make up for that."""
    problem, year = run.problem, run.problem.likeliest
    if not needs_barrier(problem, year):
        return None
    # Loading the compiler takes longer than a small run.
    from pypsa_benders.methods.benders.likeliest_year import plan_alone

    if (found := plan_alone(problem, year, run.resources.stop)) is None:
        return None
    z = z.copy()
    z[problem.columns[year]] = found[0]
    return project(problem, z, run.resources.solvers), [found[1]]


def solve_likeliest(run: Benders, z: Floats, free: Ints) -> tuple[Floats, list[Cut]]:
    """Return ``z`` with the columns ``free`` as the most probable scenario would have them, and the cuts of that."""
    problem, solvers, stop, tuning = run.problem, run.resources.solvers, run.resources.stop, run.tuning.search
    scenario = problem.likeliest
    subs = problem.of_scenario(scenario)
    if not len(free):
        return z, []
    columns = sum(len(problem.blocks[k].cost) for k in subs)
    is_small = len(problem.parts) == 1 and columns <= tuning.whole_columns
    factor = 1 if is_small else math.ceil(columns / tuning.start_columns)
    blocks, refinements = zip(*(coarsen(problem.blocks[k], factor) for k in subs), strict=True)
    constraints = problem.constraints[problem.constraints.scenario == scenario]
    joined = extensive(problem, list(subs), blocks, z, free, (problem.lower, problem.upper), constraints)
    solution = solvers.solve(joined.program, Request(method="interior", stop=stop))
    if solution.status is not Status.OPTIMAL:
        # The search itself tells an infeasible or unbounded problem from a coarse model that only looks so.
        return z, []
    z = joined.point(z, solution)
    cuts = [
        Cut.from_dual(k, problem.blocks[k], refine @ solution.dual[rows], solution.primal[own] if factor == 1 else None)
        for k, refine, rows, own in zip(subs, refinements, joined.row_ranges, joined.column_ranges, strict=True)
    ]
    for other, part in enumerate(problem.parts):
        if np.array_equal(part.link_series, problem.parts[scenario].link_series):
            z[problem.links(other)] = z[problem.links(scenario)]
    return project(problem, z, solvers), [cut for cut in cuts if cut is not None]

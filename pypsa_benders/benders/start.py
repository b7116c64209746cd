"""The first centre: the plan of the most probable scenario alone, on coarse steps if it is large."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.benders.tidy import tidy
from pypsa_benders.problem.coarsen import coarsen
from pypsa_benders.problem.extensive import extensive
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.solvers.base import Request, Status
from pypsa_benders.solvers.chain import Solvers

# About a second of solving.
_CHEAP_COLUMNS = 8_000
# Up to this size a year solves so quickly that blocks only add work. A lone one is solved as the start.
WHOLE_COLUMNS = 60_000


def start(problem: Problem, solvers: Solvers, stop: Callable[[], bool]) -> tuple[Floats, list[Cut]]:
    """Return the first point, and the cuts that finding it gave."""
    scenario = problem.likeliest
    subs = problem.of_scenario(scenario)
    z = tidy(problem, np.zeros(problem.size), solvers)
    free = problem.columns[scenario]
    if not len(free):
        return z, []
    columns = sum(len(problem.blocks[k].cost) for k in subs)
    whole = len(problem.parts) == 1 and columns <= WHOLE_COLUMNS
    factor = 1 if whole else math.ceil(columns / _CHEAP_COLUMNS)
    blocks, refinements = zip(*(coarsen(problem.blocks[k], factor) for k in subs), strict=True)
    ties = problem.ties[problem.ties.scenario == scenario]
    joined = extensive(problem, list(subs), blocks, z, free, (problem.lower, problem.upper), ties)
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
    return tidy(problem, z, solvers), [cut for cut in cuts if cut is not None]

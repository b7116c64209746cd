"""Find a point near a candidate at which no block needs slack."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.methods.benders.state import Benders
from pypsa_benders.problem.extensive import extensive
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.check import block_sizes, row_misses
from pypsa_benders.solvers.base import Request, Status


def resolve_windows(run: Benders, z: Floats, infeasible: Mask, *, narrow: bool) -> Floats:
    """Solve each infeasible block together with its neighbours, with the borders between them free.

    If wider windows do not help, capacities may grow. With ``narrow``, only the nearest neighbours are tried.
    The result is only a candidate, to be checked like any.
    """
    pending = infeasible.copy()
    while pending.any():
        sub = int(np.argmax(pending))
        pending[sub] = False
        for window, grow in _windows(run.problem, sub, 0 if narrow else run.tuning.recovery.window_columns):
            moved = _resolve_window(run, z, window, grow=grow)
            if moved is not None:
                z = moved
                pending[window] = False
                break
    return z


def _windows(problem: Problem, sub: int, most_columns: int) -> list[tuple[Ints, bool]]:
    """Return ever wider runs of blocks around ``sub``, across the turn of the year, and whether to grow."""
    year = problem.of_scenario(problem.scenario_of[sub])
    widest = max(1, most_columns // max(1, len(problem.blocks[sub].cost)) // 2)
    reaches = [reach for reach in (1, 2, 4, 8, 16, 32, 64) if reach <= widest and (reach == 1 or reach < len(year))]
    runs = [year[np.unique(np.arange(-r, r + 1) + problem.block_of[sub]) % len(year)] for r in reaches]
    runs = [np.unique(run) for run in runs]
    return [*((run, False) for run in runs[:2] if len(run) > 1), *((run, True) for run in runs)]


def _resolve_window(run: Benders, z: Floats, window: Ints, *, grow: bool) -> Floats | None:
    problem, solvers = run.problem, run.resources.solvers
    free = np.zeros(problem.size, bool)
    for sub in window:
        free[problem.inputs[sub]] = True
    for sub in np.setdiff1d(problem.of_scenario(problem.scenario_of[window[0]]), window):
        free[problem.inputs[sub]] = False
    shared = np.arange(problem.size) < problem.shared
    free[shared] = grow & ~problem.integer[shared]
    lower = np.where(shared, z, problem.lower)
    blocks = [problem.blocks[sub] for sub in window]
    joined = extensive(
        problem, list(window), blocks, z, np.flatnonzero(free), (lower, problem.upper), problem.constraints
    )
    large = len(joined.program.row_lower) > run.tuning.recovery.simplex_rows
    request = Request(method="interior" if large else "simplex", stop=run.resources.stop)
    program, least = joined.program, min(block_sizes(block).min(initial=np.inf) for block in blocks)
    misses = partial(row_misses, program.matrix, lower=program.row_lower, upper=program.row_upper, sizes=least / 10)
    solution = solvers.solve(program, request, misses=misses)
    if solution.status is Status.UNBOUNDED:
        growth = (np.arange(len(joined.program.cost)) < (free & shared).sum()).astype(float)
        solution = solvers.solve(replace(joined.program, cost=growth, quadratic=None), request, misses=misses)
    return joined.point(z, solution) if solution.status is Status.OPTIMAL else None

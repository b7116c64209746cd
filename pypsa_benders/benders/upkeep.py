"""Which cuts the master needs: those that bind at its point, and the idle ones that the point violates."""

from __future__ import annotations

import numpy as np

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.benders.formulation import Formulation
from pypsa_benders.benders.pool import CutPool
from pypsa_benders.problem.joint import Problem
from pypsa_benders.solvers.base import Solution

# A cut counts as binding with this share of its sub-problem's largest multiplier, in money or in the scaled rows.
# A steep cut is far off in money even where a short step would cross it, and only the scaled rows show that.
_BINDING, _NEAR = 0.05, 0.1


def binding(pool: CutPool, master: Formulation, solution: Solution) -> Mask:
    """Mark the pool's cuts that hold the solution in place."""
    marked, rows = np.zeros(len(pool), bool), slice(len(master.cuts))
    if not len(solution.dual):
        activity = master.program.matrix @ solution.primal
        marked[master.cuts] = activity[rows] - master.program.row_lower[rows] < 1e-4
        return marked
    family = 2 * pool.sub[master.cuts] + pool.feasibility[master.cuts]
    for duals, share in ((master.multipliers(solution)[rows], _BINDING), (solution.dual[rows], _NEAR)):
        largest = np.zeros(family.max(initial=0) + 1)
        np.maximum.at(largest, family, duals)
        marked[master.cuts] |= duals > share * largest[family]
    return marked


def bring_back(problem: Problem, pool: CutPool, z: Floats, among: Mask) -> tuple[float, float]:
    """Activate the cuts that ``z`` violates and that were not ``among`` the master's.

    Return the cost that they add, and the share of sub-problems in which they forbid ``z``.
    """
    heights = pool.heights(z)
    seen = problem.total(z, pool.model(heights, among))
    highest = pool.highest(heights)
    returning = highest & ~among
    pool.keep(highest)
    if not returning.any():
        return 0.0, 0.0
    missed = problem.total(z, pool.model(heights)) - seen
    return missed, len(np.unique(pool.sub[returning & pool.feasibility])) / len(problem)

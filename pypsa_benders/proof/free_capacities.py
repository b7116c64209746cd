"""Capacities that cost nothing can have any size in an optimum, and central candidates make them huge."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array, sparray

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.check import Plan


def shrink_free_capacities(problem: Problem, plan: Plan) -> Floats:
    """Return the plan's point with each free capacity as low as its operation allows. The cost stays."""
    free = (np.arange(problem.size) < problem.shared) & (problem.cost == 0) & ~problem.integer
    free &= np.isfinite(problem.lower)
    if not free.any():
        return plan.z
    spare = np.where(free, np.maximum(plan.z - problem.lower, 0.0), 0.0)
    ties, tied = problem.ties, problem.ties.matrix @ plan.z
    for slopes, room in ((ties.matrix, tied - ties.lower), (-ties.matrix, ties.upper - tied)):
        spare = np.minimum(spare, _longest_fall(slopes, room, free))
    for block, inputs, y in zip(problem.blocks, problem.inputs, plan.primals, strict=True):
        lower, upper, row_lower, row_upper = block.bounds(plan.z[inputs])
        activity = block.matrix @ y
        for slopes, room in (
            (-block.lower_slopes, y - lower),
            (block.upper_slopes, upper - y),
            (block.coupling, activity - row_lower),
            (-block.coupling, row_upper - activity),
        ):
            spare[inputs] = np.minimum(spare[inputs], _longest_fall(slopes, room, free[inputs]))
    return np.where(free, np.maximum(plan.z - spare, problem.lower), plan.z)


def _longest_fall(slopes: sparray, room: Floats, free: Mask) -> Floats:
    """Return how far each free column may fall, if each row's ``room`` falls with it at these ``slopes``."""
    entries = coo_array(slopes)
    pressing = (entries.data > 0) & free[entries.col]
    rows, columns = entries.row[pressing], entries.col[pressing]
    # Free columns in one row share its room, so that all of them can fall at once.
    shares = np.maximum(room[rows], 0.0) / np.bincount(rows)[rows]
    fall = np.full(len(free), np.inf)
    np.minimum.at(fall, columns, shares / entries.data[pressing])
    return fall

"""Capacities that cost nothing can have any size in an optimum, and central candidates make them huge."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import coo_array, sparray

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.check import Plan


def grown_to_fit(problem: Problem, z: Floats, primals: Sequence[Floats], loose: Mask) -> Floats:
    """Return the point with each ``loose`` capacity as large as the operation needs it."""
    more = np.zeros(len(z))
    if loose.any():
        needs = problem.map_blocks(_needed_growth, problem.at_inputs(z), primals, problem.at_inputs(loose))
        for inputs, needed in zip(problem.inputs, needs, strict=True):
            more[inputs] = np.maximum(more[inputs], needed)
    return z + more


def _needed_growth(block: Block, z: Floats, y: Floats, loose: Mask) -> Floats:
    more = np.zeros(len(z))
    for slopes, room in _rooms(block, z, y):
        entries = coo_array(slopes)
        helping = (entries.data > 0) & loose[entries.col]
        np.maximum.at(more, entries.col[helping], -room[entries.row[helping]] / entries.data[helping])
    return more


def _rooms(block: Block, z: Floats, y: Floats) -> Iterator[tuple[sparray, Floats]]:
    """Yield for each kind of limit how its room grows with the inputs, and the room that ``y`` leaves."""
    activity = block.matrix @ y + block.coupling @ z
    yield -block.lower_slopes, y - block.lower - block.lower_slopes @ z
    yield block.upper_slopes, block.upper + block.upper_slopes @ z - y
    yield block.coupling, activity - block.row_lower
    yield -block.coupling, block.row_upper - activity


def shrink_free_capacities(problem: Problem, plan: Plan) -> Floats:
    """Return the plan's point with each free capacity as low as its operation allows. The cost stays."""
    free = (np.arange(problem.size) < problem.shared) & (problem.cost == 0) & ~problem.integer
    free &= np.isfinite(problem.lower)
    if not free.any():
        return plan.z
    spare = np.where(free, np.maximum(plan.z - problem.lower, 0.0), 0.0)
    constraints, tied = problem.constraints, problem.constraints.matrix @ plan.z
    for slopes, room in (
        (constraints.matrix, tied - constraints.lower),
        (-constraints.matrix, constraints.upper - tied),
    ):
        spare = np.minimum(spare, _longest_fall(slopes, room, free))
    falls = problem.map_blocks(_allowed_fall, problem.at_inputs(plan.z), plan.primals, problem.at_inputs(free))
    for inputs, fall in zip(problem.inputs, falls, strict=True):
        spare[inputs] = np.minimum(spare[inputs], fall)
    return np.where(free, np.maximum(plan.z - spare, problem.lower), plan.z)


def _allowed_fall(block: Block, z: Floats, y: Floats, free: Mask) -> Floats:
    return np.min([_longest_fall(slopes, room, free) for slopes, room in _rooms(block, z, y)], axis=0)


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

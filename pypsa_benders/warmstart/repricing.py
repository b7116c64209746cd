"""Make cuts of a block from duals that were stored, perhaps for other data."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.duality import least_change

_DUALS_AT_ONCE = 20


def priced_anew(sub: int, block: Block, duals: Floats, feasibility: Mask) -> list[Cut]:
    """Return the cuts that the rows of ``duals`` prove. One that proves nothing is dropped."""
    usable = np.isfinite(duals).all(axis=1) & duals.any(axis=1)
    duals, feasibility = _balanced(block, duals[usable], feasibility[usable]), feasibility[usable]
    cuts = (
        Cut.from_dual(sub, block, dual, None if forbids else _operation(block, dual), feasibility=forbids)
        for dual, forbids in zip(duals, feasibility.tolist(), strict=True)
    )
    return [cut for cut in cuts if cut is not None]


def made_anew(problem: Problem, cuts: Sequence[Cut], near: Floats, stop: Callable[[], bool]) -> list[Cut]:
    """Return in the place of each cut what its duals prove. Quadratic costs are linearised near the point ``near``.

    After a stop, the remaining cuts stay as they are, so that they are not lost. They then enter no bound.
    """
    renewed = list(cuts)
    subs = np.array([cut.sub for cut in cuts], int)
    places = [np.flatnonzero(subs == sub).tolist() for sub in range(len(problem))]
    by_block = ([] if stop() else [cuts[place] for place in own] for own in places)
    for own, made in zip(places, problem.map_blocks(_of_one_block, by_block, problem.at_inputs(near)), strict=True):
        for place, cut in zip(own, made, strict=False):
            renewed[place] = cut
    return renewed


def _of_one_block(block: Block, cuts: list[Cut], z: Floats) -> list[Cut]:
    lower, upper, _, _ = block.bounds(z)
    renewed = []
    for first in range(0, len(cuts), _DUALS_AT_ONCE):
        batch = cuts[first : first + _DUALS_AT_ONCE]
        duals = _balanced(block, np.array([old.dual() for old in batch]), np.array([old.feasibility for old in batch]))
        for old, dual in zip(batch, duals, strict=True):
            y = None if old.feasibility else _operation(block, dual)
            y = None if y is None else np.clip(y, lower, upper)
            cut = Cut.from_dual(old.sub, block, dual, y, feasibility=old.feasibility)
            # The search knows cuts by their places, so one that proves nothing gives way to 0 >= 0.
            cut = cut or Cut.from_dual(old.sub, block, np.zeros(len(dual)), feasibility=True)
            assert cut is not None
            renewed.append(cut)
    return renewed


def _balanced(block: Block, duals: Floats, feasibility: Mask) -> Floats:
    """Cancel the reduced costs that rounding leaves on free columns, for all duals with one factorization."""
    free = np.isinf(block.lower) & np.isinf(block.upper)
    if block.quadratic is not None:
        free &= block.quadratic == 0
    if not (free.any() and len(duals)):
        return duals
    columns = sparse.csc_array(block.matrix[:, free])
    reduced = np.outer(~feasibility, block.cost[free]) - duals @ columns
    return duals + least_change(columns, reduced, (block.row_lower == block.row_upper).astype(float))


def _operation(block: Block, dual: Floats) -> Floats | None:
    """Return where quadratic costs rise as steeply as these duals pay, which is where their cut is highest."""
    if block.quadratic is None:
        return None
    paid = (block.matrix.T @ dual - block.cost) / np.where(block.quadratic > 0, block.quadratic, np.inf)
    rising = np.diff(block.upper_slopes.tocsr().indptr) > 0
    return np.clip(paid, block.lower, np.where(rising & (block.quadratic > 0), np.inf, block.upper))

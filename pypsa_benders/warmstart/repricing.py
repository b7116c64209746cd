"""Make cuts of a block from duals that were stored, perhaps for other data."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.problem.block import Block
from pypsa_benders.proof.cuts import Cut


def priced_anew(sub: int, block: Block, duals: Floats, feasibility: Mask) -> list[Cut]:
    """Return the cuts that the rows of ``duals`` prove. One that proves nothing is dropped."""
    usable = np.isfinite(duals).all(axis=1) & duals.any(axis=1)
    duals, feasibility = _balanced(block, duals[usable], feasibility[usable]), feasibility[usable]
    cuts = (
        Cut.from_dual(sub, block, dual, None if forbids else _operation(block, dual), feasibility=forbids)
        for dual, forbids in zip(duals, feasibility.tolist(), strict=True)
    )
    return [cut for cut in cuts if cut is not None]


def _balanced(block: Block, duals: Floats, feasibility: Mask) -> Floats:
    """Cancel the reduced costs that rounding leaves on free columns, for all duals with one factorization."""
    free = np.isinf(block.lower) & np.isinf(block.upper)
    if block.quadratic is not None:
        free &= block.quadratic == 0
    if not (free.any() and len(duals)):
        return duals
    columns = block.matrix[:, free]
    moves = sparse.diags_array((block.row_lower == block.row_upper).astype(float)) @ columns
    normal = sparse.csc_array(moves.T @ moves + 1e-14 * sparse.eye_array(moves.shape[1]))
    reduced = np.outer(block.cost[free], ~feasibility) - columns.T @ duals.T
    try:
        return duals + (moves @ splu(normal).solve(reduced)).T
    except RuntimeError:
        return duals


def _operation(block: Block, dual: Floats) -> Floats | None:
    """Return where quadratic costs rise as steeply as these duals pay, which is where their cut is highest."""
    if block.quadratic is None:
        return None
    paid = (block.matrix.T @ dual - block.cost) / np.where(block.quadratic > 0, block.quadratic, np.inf)
    rising = np.diff(block.upper_slopes.tocsr().indptr) > 0
    return np.clip(paid, block.lower, np.where(rising & (block.quadratic > 0), np.inf, block.upper))

"""Weak duality: from any duals of a block, a function that its cost never falls below."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.problem.block import Block
from pypsa_benders.proof.tolerances import DUAL_NOISE, DUAL_TOLERANCE, FAR, NEGLECTED_REACH, ROUNDING

_CORRECTIONS = 4
# Up to this size, a reduced cost that drives a column far away is taken for an interior point's error.
_INEXACT = 1e-3


@dataclass(frozen=True)
class Minorant:
    """``constant + slopes @ z`` in the user's units, and the scaled ``dual`` that proves it."""

    constant: float
    slopes: Floats
    dual: Floats


def underestimate(
    block: Block, dual: Floats, weight: float, y: Floats | None = None, *, correct: bool = True
) -> Minorant | None:
    """Return an affine function of ``z`` below ``weight`` times the block's cost, wherever the block is feasible.

    It holds for any ``dual``: from a solve with slack, from a coarser or an older model, or inexact. With
    ``weight=0`` it is a feasibility cut. Duals that drive a column without a bound are corrected, and there is no
    function if that fails. ``y`` is the operation at which a quadratic cost is linearised.
    """
    if not np.isfinite(dual).all():
        return None
    y = np.clip(0.0, block.lower, block.upper) if y is None else y
    gradient = weight * block.gradient(y)
    matrix, lower_slopes, upper_slopes, coupling = block.transposed
    held = np.isinf(block.lower) & np.isinf(block.upper)
    for left in range(_CORRECTIONS * correct, -1, -1):
        sides = np.where(dual > 0, block.row_lower, block.row_upper)
        dual = np.where(np.isfinite(sides), dual, 0.0)
        reduced = gradient - matrix @ dual
        ends = np.where(reduced > 0, block.lower, block.upper)
        zero = _negligible(block, dual, reduced, ends)
        driven = ~zero & (np.isinf(ends) | (bool(left) & (np.abs(ends) > FAR) & (np.abs(reduced) < _INEXACT)))
        if not driven.any():
            break
        if left:
            held |= driven
            freedom = np.where(block.row_lower == block.row_upper, 1.0, np.minimum(1e3 * np.abs(dual), 1.0))
            dual = dual + least_change(csc_array(block.matrix[:, held]), reduced[held], freedom)
    else:
        return None
    constant = dual @ np.where(dual != 0, sides, 0.0) + reduced @ np.where(zero, y, ends)
    if block.quadratic is not None:
        constant -= weight * block.quadratic @ y**2 / 2
    if not weight:
        # Without costs the duals have no scale, and all of them may be as small as what counts as zero.
        constant -= np.abs(reduced[zero]) @ (NEGLECTED_REACH + np.abs(y[zero]))
    reduced[zero] = 0.0
    slopes = lower_slopes @ np.maximum(reduced, 0) + upper_slopes @ np.minimum(reduced, 0) - coupling @ dual
    return Minorant(float(constant) * block.units.money, slopes * block.units.money, dual)


def _negligible(block: Block, dual: Floats, reduced: Floats, ends: Floats) -> Mask:
    size = np.abs(reduced)
    limitless = (np.abs(ends) > FAR) | np.where(reduced > 0, *block.moving_freely)
    zero = size <= np.where(limitless, DUAL_TOLERANCE, DUAL_NOISE)
    if len(doubtful := np.flatnonzero(limitless & ~zero)):
        zero[doubtful] = size[doubtful] <= ROUNDING * (np.abs(dual) @ abs(block.matrix[:, doubtful]))
    return zero


def least_change(columns: csc_array, reduced: Floats, freedom: Floats) -> Floats:
    """Return the change of the duals that cancels these columns' reduced costs, least in units of ``freedom``.

    If ``reduced`` has a row for each of several duals, so has the change.
    """
    moves = csc_array(sparse.diags_array(freedom) @ columns)
    lengths = np.sqrt(moves.power(2).sum(axis=0))
    scales = np.divide(1.0, lengths, out=np.zeros(len(lengths)), where=lengths > 1e-150)
    moves = csc_array(moves @ sparse.diags_array(scales))
    normal = csc_array(moves.T @ moves + 1e-12 * sparse.eye_array(len(scales)))
    factor = splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return freedom * (moves @ factor.solve((scales * reduced).T)).T

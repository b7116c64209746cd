"""Duals that stay near the iterate's, and prove a lower bound where those do not.

The rows' duals ``λ`` alone give each column its reduced cost ``d = c + Q y - A'λ``, and the first stage the reduced
cost ``cost + Σ weight (L' max(d, 0) + U' min(d, 0) - C'λ)``. One that drives its variable towards a bound that does not
exist leaves no lower bound at all, and the dual residual of a step that overshoots nearly always leaves some such.

So the solver finds the least change of ``λ`` that removes this residual. The duals that prove a bound are a convex set,
and the feasible duals move along the line to the corrected ones as far as they stay within it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.block import BlockIterate
from pypsa_benders.ipm.compiled import compiled
from pypsa_benders.ipm.program import BlockAngularProgram
from pypsa_benders.ipm.standard_form import Bounds

# The shares of the way at which the first stage's reduced costs are computed.
_SHARES = np.linspace(0.0, 1.0, 9)
# The feasible duals go this share of the way to the boundary.
_TO_BOUNDARY = 0.9
# A reduced cost may have the wrong sign by this much, which the proof takes for zero.
_TOLERANCE = 5e-8


@dataclass(frozen=True)
class Line:
    """What a block finds on the line from its feasible duals to the corrected ones.

    Attributes
    ----------
    of_rows, of_bounds
        Its parts in the reduced costs of ``z``, with a row for each of the shares.
    longest
        The share up to which none of its columns is driven towards a missing bound. It is negative if one is so at the
        start.
    """

    of_rows: Floats
    of_bounds: Floats
    longest: float

    @classmethod
    def of(cls, block: BlockIterate) -> Line:
        form, duals = block.form, (block.feasible_dual, block.corrected_dual)
        first, last = (form.input_cost - dual @ form.coupling for dual in duals)
        gradient = block.gradient()
        start, end = (gradient - dual @ form.matrix for dual in duals)
        return cls(
            of_rows=block.weight * (first + np.outer(_SHARES, last - first)),
            of_bounds=block.weight * _rents(form.bounds, start, end, _SHARES, len(block.z))[:-1].T,
            longest=_longest_share(form.bounds, start, end),
        )


def feasible_share(program: BlockAngularProgram, z: Floats, lines: list[Line], allowed_loss: float) -> float:
    """Return how far the feasible duals go: all the way if they prove nothing yet. The first stage's line is last."""
    reduced = program.cost + sum(line.of_rows for line in lines) + sum(line.of_bounds for line in lines[:-1])
    losses = _bound_losses(program, z, reduced)
    longest = min(line.longest for line in lines)
    if longest < 0 or np.isinf(losses[0]):
        return 1.0
    longest = min(longest, _SHARES[losses <= max(allowed_loss, losses[0])][-1])
    return 1.0 if longest == 1 else _TO_BOUNDARY * longest


def move_feasible_dual(block: BlockIterate, share: float) -> None:
    """Move the feasible duals this share of the way to the corrected ones."""
    block.feasible_dual = block.feasible_dual + share * (block.corrected_dual - block.feasible_dual)


def _longest_share(bounds: Bounds, start: Floats, end: Floats) -> float:
    """The ratio test on the reduced costs of the columns that have only one bound."""
    one_sided = np.isinf(bounds.lower) != np.isinf(bounds.upper)
    sign = np.where(np.isinf(bounds.upper[one_sided]), 1.0, -1.0)
    start, end = (sign * reduced[one_sided] + _TOLERANCE for reduced in (start, end))
    if (start < 0).any():
        return -1.0
    return float((start / (start - end))[end < 0].min(initial=1.0))


def _bound_losses(program: BlockAngularProgram, z: Floats, reduced: Floats) -> Floats:
    """Return what the lower bound loses to the ``z`` that their reduced costs drive to the farther of their bounds."""
    distance = np.where(reduced > 0, z - program.lower, program.upper - z)
    # The way to the nearer bound is part of the gap.
    farther = (distance > np.minimum(z - program.lower, program.upper - z)) & (np.abs(reduced) > _TOLERANCE)
    return np.where(farther, np.abs(reduced) * distance, 0.0).sum(axis=1)


@compiled
def _rents(bounds: Bounds, start: Floats, end: Floats, shares: Floats, inputs: int) -> Floats:
    """Return ``L' max(d, 0) + U' min(d, 0)``, with ``d`` at these shares of the way from ``start`` to ``end``."""
    result = np.zeros((inputs + 1, len(shares)))
    for j in range(len(start)):
        below, above = bounds.lower_slope[j], bounds.upper_slope[j]
        if below != 0 or above != 0:
            for k in range(len(shares)):
                reduced = start[j] + shares[k] * (end[j] - start[j])
                result[bounds.source[j], k] += below * max(reduced, 0.0) + above * min(reduced, 0.0)
    return result

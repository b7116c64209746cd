"""Keep the duals of the rows good for a lower bound, although the duals of the bounds may overshoot.

The rows' duals ``λ`` alone give each column its reduced cost ``d = c + Q y - A'λ``, and the first stage the reduced
cost ``cost + Σ weight (L' max(d, 0) + U' min(d, 0) - C'λ)``. One that drives its variable towards a bound that does not
exist leaves no lower bound at all. So the dual step ends before that happens.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.compiled import compiled
from pypsa_benders.ipm.newton import Columns
from pypsa_benders.ipm.program import BlockAngularProgram


@dataclass(frozen=True)
class DualOutlook:
    """The reduced costs after each of some dual step lengths.

    Attributes
    ----------
    first_stage
        A block's part in those of ``z``, with a row for each length.
    infeasibility
        The largest reduced cost of a column that drives it towards a bound that does not exist.
    """

    first_stage: Floats
    infeasibility: Floats


def longest_safe(program: BlockAngularProgram, z: Floats, parts: list[DualOutlook], allowed_loss: float) -> int:
    """Return the last length up to which the lower bound loses no more than allowed, or than at the first."""
    reduced = program.cost + sum(part.first_stage for part in parts)
    distance = np.where(reduced > 0, z - program.lower, program.upper - z)
    # What a variable at its bound has to spare is part of the gap. Only the way to a far bound is a loss.
    away = distance > np.minimum(z - program.lower, program.upper - z)
    loss = np.where(away, np.abs(reduced) * np.minimum(distance, 1e30), 0.0).sum(axis=1)
    infeasibility = np.max([part.infeasibility for part in parts], axis=0)
    safe = (loss <= max(allowed_loss, loss[0])) & (infeasibility <= max(1e-9, infeasibility[0]))
    return int(np.argmin(np.append(safe, False))) - 1


@compiled
def reduced_costs(
    first: np.uint32, end: np.uint32, columns: Columns, weight: float, lengths: Floats
) -> tuple[Floats, Floats]:
    """Return ``L' max(d, 0) + U' min(d, 0)`` and the infeasibility, along the direction plus the weighted corrector."""
    bounds, point, direction, corrector = columns.bounds, columns.point, columns.direction, columns.corrector
    rents = np.zeros((len(direction.z), len(lengths)))
    infeasibility = np.zeros(len(lengths))
    for j in range(first, end):
        reduced = point.lower_dual[j] - point.upper_dual[j] + columns.dual_residual[j]
        change = direction.lower_dual[j] - direction.upper_dual[j] - columns.dual_residual[j]
        change += weight * (corrector.lower_dual[j] - corrector.upper_dual[j])
        below, above = bounds.lower_slope[j], bounds.upper_slope[j]
        if below != 0 or above != 0:
            for k in range(len(lengths)):
                moved = reduced + lengths[k] * change
                rents[bounds.source[j], k] += below * max(moved, 0.0) + above * min(moved, 0.0)
        if (point.lower_dual[j] > 0) != (point.upper_dual[j] > 0):
            sign = 1.0 if point.upper_dual[j] > 0 else -1.0
            for k in range(len(lengths)):
                infeasibility[k] = max(infeasibility[k], sign * (reduced + lengths[k] * change))
    return rents, infeasibility

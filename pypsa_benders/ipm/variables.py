"""The variables of a block's columns, and the step that moves them.

A column ``y`` has the slacks ``s_l = y - l - L z`` and ``s_u = u + U z - y`` to its bounds, whose duals are ``v_l`` and
``v_u``. A bound that does not exist has a slack of 1 and a dual of 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.compiled import compiled
from pypsa_benders.ipm.standard_form import Bounds


class Variables(NamedTuple):
    """The iterate. Slacks are kept beside ``y``, since a difference of large numbers would lose their digits."""

    y: Floats
    lower_slack: Floats
    upper_slack: Floats
    lower_dual: Floats
    upper_dual: Floats


class Direction(NamedTuple):
    """A direction for a block's columns, their bounds' duals, and the first stage. The slacks' follows from it."""

    y: Floats
    lower_dual: Floats
    upper_dual: Floats
    z: Floats


class PrimalDual(NamedTuple):
    """One number for the primal variables, and one for the dual ones."""

    primal: float
    dual: float


class Step(NamedTuple):
    """Go these ``lengths`` along the direction.

    No slack or dual falls below the share to ``keep`` of its value, and no product of the two below ``least_product``.
    """

    lengths: PrimalDual
    keep: float
    least_product: float


@compiled
def add_corrector(
    first: np.uint32, end: np.uint32, direction: Direction, corrector: Direction, weights: PrimalDual
) -> None:
    """Add the weighted corrector to the columns' part of the direction."""
    for j in range(first, end):
        direction.y[j] += weights.primal * corrector.y[j]
        direction.lower_dual[j] += weights.dual * corrector.lower_dual[j]
        direction.upper_dual[j] += weights.dual * corrector.upper_dual[j]


@compiled
def take_step(
    first: np.uint32,
    end: np.uint32,
    point: Variables,
    bounds: Bounds,
    direction: Direction,
    step: Step,
) -> None:
    """Move the columns along the direction. One that would overshoot a bound stops short of it."""
    primal, dual = step.lengths
    for j in range(first, end):
        has_lower = point.lower_dual[j] > 0
        has_upper = point.upper_dual[j] > 0
        dz = direction.z[bounds.source[j]]
        lower_slack = point.lower_slack[j] + primal * (direction.y[j] - bounds.lower_slope[j] * dz)
        upper_slack = point.upper_slack[j] + primal * (bounds.upper_slope[j] * dz - direction.y[j])

        keep = step.keep
        if has_lower and has_upper:
            # Bounds that close in on each other may not leave that much.
            keep *= min(1.0, (lower_slack + upper_slack) / (point.lower_slack[j] + point.upper_slack[j]))
        least_lower = keep * point.lower_slack[j]
        least_upper = keep * point.upper_slack[j]
        held_back = max(least_lower - lower_slack, 0.0) * has_lower - max(least_upper - upper_slack, 0.0) * has_upper
        point.y[j] += primal * direction.y[j] + held_back

        if has_lower:
            point.lower_slack[j] = slack = max(lower_slack + held_back, least_lower)
            moved = point.lower_dual[j] + dual * direction.lower_dual[j]
            point.lower_dual[j] = max(moved, step.keep * point.lower_dual[j], step.least_product / slack)
        if has_upper:
            point.upper_slack[j] = slack = max(upper_slack - held_back, least_upper)
            moved = point.upper_dual[j] + dual * direction.upper_dual[j]
            point.upper_dual[j] = max(moved, step.keep * point.upper_dual[j], step.least_product / slack)

"""Points of the path in the blocks' own terms, and the iterate that starts from one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.methods.barrier.columns import Iterate
from pypsa_benders.methods.barrier.form import Form
from pypsa_benders.methods.barrier.frame import Frame
from pypsa_benders.methods.barrier.tuning import StartTuning
from pypsa_benders.problem.block import Block


@dataclass(frozen=True)
class YearPoint:
    """A framed block's columns, NaN where nothing is known of one, and the duals of its rows."""

    y: Floats
    dual: Floats


@dataclass(frozen=True)
class Point:
    """All that is needed to go on along the path, however the years are cut and placed.

    Attributes
    ----------
    product
        The mean of room times dual over all bounds.
    weights
        What the bounds that each unknown moves count for in the barrier.
    years
        A point for each year and then for the master's block, or None where there is none.
    gap
        The iterate's own gap. It is infinite unless the point has been on this problem's path.
    """

    z: Floats
    product: float
    weights: Floats
    years: list[YearPoint | None]
    gap: float = np.inf


def cold_point(frame: Frame, tuning: StartTuning) -> Point:
    """Return capacities at which each one's cost equals what the barriers of its bounds would pay for it."""
    pull = 2 * (frame.counts + frame.master_weight)
    priced = frame.cost > 0
    dear = np.quantile((frame.cost / pull)[priced], 0.75) * frame.weights.sum() if priced.any() else 0.0
    product = max(tuning.least_product, tuning.capacity * float(dear))
    room = np.divide(pull * product, frame.cost, out=np.full(len(pull), tuning.capacity), where=priced)
    room = np.minimum(np.minimum(room, tuning.farthest_capacity), (frame.upper - frame.lower) / 2)
    z = np.where(
        np.isfinite(frame.lower), frame.lower + room, np.where(np.isfinite(frame.upper), frame.upper - room, 0.0)
    )
    return Point(z, product, np.ones(len(z)), [None] * (len(frame.years) + 1))


def first_iterate(
    block: Block, form: Form, z: Floats, product: float, weights: Floats, given: YearPoint | None, tuning: StartTuning
) -> tuple[Iterate, Floats]:
    """Return an iterate strictly inside the bounds, and the duals of the form's rows.

    A column that is not ``given`` goes where its own cost and its barriers balance.
    """
    lower, upper = form.lower.at(z), form.upper.at(z)
    dual = np.zeros(len(form.rows)) if given is None else given.dual[form.rows]
    reduced = form.cost - form.matrix.T @ dual
    weights = np.append(weights, 1.0)
    below, above = (weights[np.where(side.slope != 0, side.source, -1)] for side in (form.lower, form.upper))
    products = product * np.minimum(below, above)
    with np.errstate(all="ignore"):
        width, alone = upper - lower, np.minimum(products / np.abs(reduced), tuning.reach)
        pressure = np.abs(reduced) * width / products / 2
        near = np.where(np.isfinite(width), width / (1 + pressure + np.hypot(1, pressure)), alone)
        from_below = np.isfinite(lower) & ((reduced >= 0) | np.isinf(upper))
        y = np.where(from_below, lower + near, np.where(np.isfinite(upper), upper - near, 0.0))
    # Between huge constant bounds, the middle would be far from any operation.
    reach = np.maximum(tuning.reach, np.abs(np.nan_to_num(width - (form.upper.constant - form.lower.constant))))
    y = np.clip(y, np.clip(0.0, lower, upper) - reach, np.clip(0.0, lower, upper) + reach)
    if given is not None:
        known = np.append(given.y, block.matrix @ given.y + block.coupling @ z)[form.columns]
        margin = np.minimum(near, tuning.reach) / tuning.spread
        y = np.where(np.isnan(known), y, np.clip(known, lower + margin, upper - margin))
    reduced += 0.0 if form.quadratic is None else form.quadratic * y
    rooms = [np.maximum(room, 1e-14 * (1 + np.abs(y))) for room in (y - lower, upper - y)]
    low, high = (products / room for room in rooms)
    if given is not None:
        low, high = (
            np.clip(wanted, central / tuning.spread, central * tuning.spread)
            for central, wanted in (
                (low, np.where(low > high, reduced + high, low)),
                (high, np.where(low > high, high, low - reduced)),
            )
        )
    lower_room, upper_room = (np.where(np.isfinite(room), room, 1.0) for room in rooms)
    return Iterate(y, lower_room, upper_room, low, high), dual

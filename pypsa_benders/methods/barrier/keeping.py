"""A point of the path as plain arrays, for a checkpoint or a result, and the points that are made from those."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from pypsa_benders.methods.barrier.frame import Framing
from pypsa_benders.methods.barrier.start import Point, YearPoint, cold_point
from pypsa_benders.methods.barrier.tuning import StartTuning
from pypsa_benders.warmstart.start import UNMATCHED, Start

logger = logging.getLogger(__name__)

_PREFIX = "barrier."


def as_arrays(framing: Framing, point: Point, kind: Any) -> dict[str, np.ndarray]:
    """Return nothing for a point that has no years yet."""
    if not np.isfinite(point.gap):
        return {}
    problem = framing.problem
    units = [(each.quantity, each.money) for each in (problem.units, *(block.units for block in problem.blocks))]
    arrays = {"z": point.z, "product": point.product, "gap": point.gap, "weights": point.weights, "units": units}
    for number, year in enumerate(point.years):
        assert year is not None
        arrays |= {f"y.{number}": year.y.astype(kind, copy=False), f"dual.{number}": year.dual.astype(kind, copy=False)}
    return {_PREFIX + name: np.asarray(array) for name, array in arrays.items()}


def resumed_point(saved: Mapping[str, np.ndarray]) -> Point | None:
    """Return the point of `as_arrays`, if there is one."""
    own = {name.removeprefix(_PREFIX): array for name, array in saved.items() if name.startswith(_PREFIX)}
    if not own:
        return None
    years = [YearPoint(*(own[f"{part}.{k}"].astype(float) for part in ("y", "dual"))) for k in range(len(own["units"]))]
    return Point(own["z"], float(own["product"]), own["weights"], [*years], float(own["gap"]))


def warm_point(framing: Framing, start: Start, tuning: StartTuning) -> Point | None:
    """Return an earlier run's point, moved inside this problem's limits, or None if it fits too few of the years."""
    try:
        old = resumed_point(start.own)
        return None if old is None else _moved_inside(framing, start, old, tuning)
    except (LookupError, TypeError, ValueError):
        logger.warning("The start's point of the barrier is damaged, and is left aside.")
        return None


def _moved_inside(framing: Framing, start: Start, old: Point, tuning: StartTuning) -> Point | None:
    problem, frame, cold = framing.problem, framing.frame, cold_point(framing.frame, tuning)
    (quantity, money), *units = start.own[_PREFIX + "units"]
    years: list[YearPoint | None] = []
    for block, year, source in zip(problem.blocks, frame.years, start.scenarios, strict=True):
        given, (old_quantity, old_money) = old.years[source], units[0 if source == UNMATCHED else source]
        if source == UNMATCHED or given is None or (len(given.dual), len(given.y)) != year.shape:
            years.append(None)
            continue
        ratio = old_quantity / block.units.quantity
        years.append(YearPoint(given.y * ratio, given.dual * old_money / block.units.money / ratio))
    if 2 * years.count(None) > len(years):
        return None
    # Near the path's end, the point would be stuck at bounds that are no longer the right ones.
    product = old.product * money / frame.money * max(1.0, tuning.midway_gap / 4 / max(old.gap, 1e-12))
    z, known = cold.z.copy(), np.flatnonzero((start.variables != UNMATCHED) & (frame.unit[: problem.shared] != 0))
    with np.errstate(invalid="ignore"):
        room = np.minimum(cold.z - frame.lower, frame.upper - cold.z) * min(product / cold.product, 1.0)
    room = np.where(np.isfinite(room), room, 0.0)
    z = np.where(np.isfinite(frame.lower), frame.lower + room, z)
    z[known] = old.z[start.variables[known]] * quantity / problem.units.quantity
    z = np.clip(z, frame.lower + room / 2, frame.upper - room / 2)
    return Point(z, product, cold.weights, [*years, None])

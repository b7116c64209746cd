"""A point of the path as plain arrays, for a checkpoint or a result, and the point that a run starts from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pypsa_benders.barrier.frame import Framing
from pypsa_benders.barrier.start import Point, YearPoint, cold_point
from pypsa_benders.barrier.tuning import StartTuning
from pypsa_benders.running.start import Start


def as_arrays(framing: Framing, point: Point, kind: Any) -> dict[str, np.ndarray]:
    """Return nothing for a point that has no years yet."""
    if None in point.years:
        return {}
    arrays = {"z": point.z, "product": np.array(point.product), "weights": point.weights}
    for number, year in enumerate(point.years):
        assert year is not None
        arrays |= {f"y.{number}": year.y.astype(kind, copy=False), f"dual.{number}": year.dual.astype(kind, copy=False)}
    return {f"barrier.{name}": array for name, array in arrays.items()}


def first_point(framing: Framing, saved: Mapping[str, np.ndarray], start: Start | None, tuning: StartTuning) -> Point:
    """Return the checkpoint's point, or else a cold one."""
    if "barrier.z" in saved:
        years = [
            YearPoint(saved[f"barrier.y.{number}"].astype(float), saved[f"barrier.dual.{number}"].astype(float))
            for number in range(len(framing.frame.years) + 1)
        ]
        return Point(saved["barrier.z"], float(saved["barrier.product"]), saved["barrier.weights"], [*years])
    return cold_point(framing.frame, tuning)

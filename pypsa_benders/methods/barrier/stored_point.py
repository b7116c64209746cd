"""An iterate as plain arrays, for a checkpoint or a result, and the points that are made from those.

The arrays are in the terms of the problem, and not of its presolve. docs/formats.md describes them.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.formulation import Formulation
from pypsa_benders.ipm.program import BlockPoint, Point
from pypsa_benders.ipm.settings import StartSettings
from pypsa_benders.ipm.start import cold_point
from pypsa_benders.warmstart.start import UNMATCHED, Start

logger = logging.getLogger(__name__)

Arrays = Mapping[str, np.ndarray]
# A cold start builds several times too much. A warm one that builds this many times as much again is no help.
_TOO_DEAR = 1e3


def as_arrays(formulation: Formulation, point: Point, dtype: Any) -> dict[str, np.ndarray]:
    """Return nothing for a point that is no iterate."""
    if not np.isfinite(point.gap):
        return {}
    problem, stage = formulation.problem, formulation.first_stage
    size = stage.basis.shape[1]
    units = problem.units, *(summary.units for summary in problem.summaries)
    arrays = {
        "barrier.z": np.append(stage.columns(point.z) / problem.units.quantity, point.z[size:]),
        # Format 2 has a weight for the bounds of each capacity.
        "barrier.weights": np.ones(problem.size + len(point.z) - size),
        "barrier.product": np.asarray(point.mu),
        "barrier.gap": np.asarray(point.gap),
        "barrier.units": np.array([(each.quantity, each.money) for each in units]),
    }
    for number, block in enumerate([*point.blocks, point.first_stage]):
        assert block is not None
        arrays[f"barrier.y.{number}"] = block.y.astype(dtype, copy=False)
        arrays[f"barrier.dual.{number}"] = block.dual.astype(dtype, copy=False)
    return arrays


def resumed_point(formulation: Formulation, saved: Arrays) -> Point | None:
    """Return the point of a checkpoint of this very problem, if it has one."""
    if "barrier.z" not in saved:
        return None
    problem, program, stage = formulation.problem, formulation.program, formulation.first_stage
    z = saved["barrier.z"]
    variables = np.append(stage.variables(z[: problem.size] * problem.units.quantity), z[problem.size :])
    # An earlier release kept apart what is now tied, and so may have stood just outside a group's limits.
    margin = np.minimum(1e-9 * (1 + np.abs(variables)), (program.upper - program.lower) / 2)
    outside = (variables <= program.lower) | (variables >= program.upper)
    variables[outside] = np.clip(variables, program.lower + margin, program.upper - margin)[outside]

    first_stage = _block(saved, len(problem))
    fits = (len(first_stage.dual), len(first_stage.y)) == program.first_stage().matrix.shape
    return Point(
        z=variables,
        mu=float(saved["barrier.product"]),
        blocks=[_block(saved, sub) for sub in range(len(problem))],
        first_stage=first_stage if fits else None,
        gap=float(saved["barrier.gap"]),
    )


def warm_point(formulation: Formulation, start: Start, settings: StartSettings) -> Point | None:
    """Return an earlier run's point, moved inside this problem's limits, or None if it fits too few of the years."""
    if "barrier.z" not in start.own:
        return None
    try:
        blocks = [_matched_block(formulation, start, sub) for sub in range(len(formulation.problem))]
        if 2 * sum(block is None for block in blocks) > len(blocks):
            return None
        # Near the path's end, the point would be stuck at bounds that are no longer the right ones.
        raised = max(1.0, settings.warm_start_gap / 4 / max(float(start.own["barrier.gap"]), 1e-12))
        old_money = start.own["barrier.units"][0, 1]
        mu = float(start.own["barrier.product"] * old_money / formulation.problem.units.money * raised)
        z = _matched_first_stage(formulation, start, mu, settings)
    except (LookupError, TypeError, ValueError):
        logger.warning("The start's point of the barrier is damaged, and is left aside.")
        return None
    program = formulation.program
    if np.abs(program.cost) @ np.abs(z) > _TOO_DEAR * np.abs(program.cost) @ np.abs(cold_point(program, settings).z):
        logger.info("The start's capacities are farther from the optimum than a cold start's, and are left aside.")
        return None
    return Point(z, mu, blocks)


def _block(arrays: Arrays, number: int) -> BlockPoint:
    return BlockPoint(arrays[f"barrier.y.{number}"].astype(float), arrays[f"barrier.dual.{number}"].astype(float))


def _matched_block(formulation: Formulation, start: Start, sub: int) -> BlockPoint | None:
    """Return the old point of a year in its new units, if there is one of the same shape."""
    if (source := start.scenarios[sub]) == UNMATCHED:
        return None
    given, units = _block(start.own, source), formulation.problem.summaries[sub].units
    if (len(given.dual), len(given.y)) != formulation.shapes[sub]:
        return None
    old_quantity, old_money = start.own["barrier.units"][1 + source]
    ratio = old_quantity / units.quantity
    return BlockPoint(given.y * ratio, given.dual * old_money / units.money / ratio)


def _matched_first_stage(formulation: Formulation, start: Start, mu: float, settings: StartSettings) -> Floats:
    """Return the old capacities, and for new ones what the barrier holds up at this complementarity."""
    problem, program = formulation.problem, formulation.program
    cold = cold_point(program, settings)
    with np.errstate(invalid="ignore"):
        slack = np.minimum(cold.z - program.lower, program.upper - cold.z) * min(mu / cold.mu, 1.0)
    slack = np.where(np.isfinite(slack), slack, 0.0)
    z = np.where(np.isfinite(program.lower), program.lower + slack, cold.z)

    columns, known = np.full(problem.size, np.nan), np.flatnonzero(start.variables != UNMATCHED)
    columns[known] = start.own["barrier.z"][start.variables[known]] * start.own["barrier.units"][0, 0]
    old = formulation.first_stage.variables(columns)
    z[: len(old)] = np.where(np.isnan(old), z[: len(old)], old)
    return np.clip(z, program.lower + slack / 2, program.upper - slack / 2)

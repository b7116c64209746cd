"""Units in which a scenario's numbers are near 1, whatever units the user chose."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.problem.block import Units
from pypsa_benders.problem.model import ScenarioModel

# A large load becomes 100, so that the solvers' absolute tolerances are a billionth of it.
LARGE_LOAD = 100.0
# Costs may span more than the solvers resolve. The dearest is then kept at this many units.
_DEAREST = 1e4
# A series this many times as large as the typical one is an oddity, which must not set a unit.
_ODD = 1e4
_USUAL_LOAD = 1e3


def choose_units(model: ScenarioModel) -> Units:
    """Take the unit of quantity from the loads, and the unit of money from the running costs."""
    equations = model.row_lower == model.row_upper
    sides, series = _nonzero(model.row_lower[equations], model.row_series[equations])
    if len(sides):
        sizes, counts = _medians(sides, series)
        # A side that stands in one snapshot only is an initial level, and says little about flows.
        typical = _typical(sizes[counts > 1] if (counts > 1).any() else sizes)
        quantity = float(np.quantile(sides[sides <= _ODD * typical], 0.9)) / LARGE_LOAD
        least_demand = float(sizes.min())
    else:
        sides, series = _nonzero(np.append(model.row_lower, model.row_upper), np.tile(model.row_series, 2))
        least_demand = _typical(_medians(sides, series)[0]) if len(sides) else LARGE_LOAD
        quantity = least_demand / LARGE_LOAD
    return Units(quantity, _price(model, quantity) * quantity, least_demand)


def without_huge_levels(model: ScenarioModel, quantity: float) -> tuple[ScenarioModel, Floats]:
    """Count the level of a limitless store from its initial value, beside which its flows would lose their digits.

    Also returns what was taken off each column series.
    """
    offsets, equations = np.zeros(len(model.series_names)), model.row_lower == model.row_upper
    huge = np.flatnonzero(equations & (np.abs(model.row_lower) > _ODD * LARGE_LOAD * quantity))
    for row in huge[np.unique(model.row_series[huge], return_index=True)[1]]:
        entries = slice(model.matrix.indptr[row], model.matrix.indptr[row + 1])
        for column, coefficient in zip(model.matrix.indices[entries], model.matrix.data[entries], strict=True):
            own = model.column_series == model.column_series[column]
            origin = own * model.row_lower[row] / coefficient
            moved = model.matrix @ origin
            touched, priced = equations & (moved != 0), model.cost if model.quadratic is None else model.quadratic
            if own.sum() > 1 == touched.sum() and not (model.cost[own].any() or priced[own].any()):
                offsets[model.column_series[column]] += origin[column]
                rows = {"row_lower": model.row_lower - moved, "row_upper": model.row_upper - moved}
                model = replace(model, lower=model.lower - origin, upper=model.upper - origin, **rows)
                break
    return model, offsets


def _price(model: ScenarioModel, quantity: float) -> float:
    running = np.delete(model.cost, model.shared), np.delete(model.column_series, model.shared)
    costs, series = _nonzero(*running)
    if model.quadratic is not None:
        curved = _nonzero(model.quadratic * quantity * LARGE_LOAD, model.column_series)
        costs, series = np.append(costs, curved[0]), np.append(series, curved[1])
    capital = _nonzero(model.cost[model.shared], model.shared)[0]
    if not len(costs):
        return float(np.quantile(capital, 0.5, method="lower")) / LARGE_LOAD if len(capital) else 1.0
    typical = np.quantile(np.append(_medians(costs, series)[0], capital / model.steps), 0.5, method="lower")
    price = max(np.sqrt(costs.min() * costs.max()), costs.max() / _DEAREST)
    return float(np.clip(price, typical / LARGE_LOAD, typical * LARGE_LOAD))


def _typical(sizes: Floats) -> float:
    """Return the median, and of two the one nearer to a usual load."""
    middle = np.sort(sizes)[[(len(sizes) - 1) // 2, len(sizes) // 2]]
    return float(middle[np.argmin(np.abs(np.log(middle / _USUAL_LOAD)))])


def _medians(values: Floats, series: Ints) -> tuple[Floats, Ints]:
    """Return each series' lower median, and its number of values."""
    order = np.lexsort((values, series))
    _, starts, counts = np.unique(series[order], return_index=True, return_counts=True)
    return values[order][starts + (counts - 1) // 2], counts


def row_scales(matrix: csr_array) -> Floats:
    """Return the factor for each row that centres its coefficients on 1, and keeps them below 100."""
    scales = np.ones(matrix.shape[0])
    filled = np.flatnonzero(np.diff(matrix.indptr))
    if len(filled):
        sizes = np.abs(matrix.data)
        largest = np.maximum.reduceat(sizes, matrix.indptr[filled])
        smallest = np.maximum(np.minimum.reduceat(sizes, matrix.indptr[filled]), 1e-4 * largest)
        scales[filled] = 1 / np.sqrt(largest * smallest)
    return scales


def _nonzero(values: Floats, series: Ints) -> tuple[Floats, Ints]:
    kept = np.isfinite(values) & (values != 0)
    return np.abs(values[kept]), series[kept]

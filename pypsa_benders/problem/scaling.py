"""Units in which a scenario's numbers are near 1, whatever units the user chose."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.block import Units
from pypsa_benders.problem.model import ScenarioModel

# A large load becomes 100, so that the solvers' absolute tolerances are a billionth of it.
_LARGE_LOAD = 100.0
# Costs may span more than the solvers resolve. The dearest is then kept at this many units.
_DEAREST = 1e4


def choose_units(model: ScenarioModel) -> Units:
    """Take the unit of quantity from the loads, and the unit of money from the running costs."""
    sides = _magnitudes(model.row_lower[model.row_lower == model.row_upper])
    if len(sides):
        quantity = float(np.quantile(sides, 0.9)) / _LARGE_LOAD
    else:
        sides = _magnitudes(np.concatenate([model.row_lower, model.row_upper]))
        quantity = float(np.quantile(sides, 0.5, method="lower")) / _LARGE_LOAD if len(sides) else 1.0
    costs = _magnitudes(np.delete(model.cost, model.shared))
    if model.quadratic is not None:
        costs = np.concatenate([costs, _magnitudes(model.quadratic) * quantity * _LARGE_LOAD])
    if not len(costs):
        costs = _magnitudes(model.cost) / _LARGE_LOAD
    price = max(np.sqrt(costs.min() * costs.max()), costs.max() / _DEAREST) if len(costs) else 1.0
    return Units(quantity, float(price) * quantity)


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


def _magnitudes(values: Floats) -> Floats:
    return np.abs(values[np.isfinite(values) & (values != 0)])

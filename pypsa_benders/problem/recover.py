"""Put the blocks' solutions back together, in the order and units of the scenario's model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.limits import NO_ROW
from pypsa_benders.problem.split import SplitScenario


def model_primal(part: SplitScenario, z: Floats, primals: Sequence[Floats]) -> Floats:
    """Return the values of the model's columns."""
    operating = part.operating
    primal = np.zeros(len(operating.origins[0].row))
    for block, placement, y in zip(operating.blocks, operating.placements, primals, strict=True):
        primal[placement.columns] = y * part.units.quantity + part.offsets[block.column_series]
    primal[part.columns] = z + part.master_offsets
    return primal[: part.shape[1]]


def model_dual(
    part: SplitScenario, gradients: Sequence[Floats | float], duals: Sequence[Floats], master_duals: Floats
) -> Floats:
    """Return the duals of the model's rows, from the blocks' scaled duals and the gradients that they price.

    A row that became a bound gets the reduced cost of its column.
    """
    rows, columns = part.shape
    operating = part.operating
    dual = np.zeros(rows + len(operating.origins[0].row) - columns)
    price = part.units.money / part.units.quantity
    for block, placement, gradient, row_duals in zip(
        operating.blocks, operating.placements, gradients, duals, strict=True
    ):
        dual[placement.rows] = row_duals * placement.row_scales * price
        reduced = (gradient - block.matrix.T @ row_duals) * price
        for origin, pressing in zip(operating.origins, (reduced > 0, reduced < 0), strict=True):
            pressing &= origin.row[placement.columns] != NO_ROW
            bounded = placement.columns[pressing]
            dual[origin.row[bounded]] = reduced[pressing] / origin.coefficient[bounded]
    dual[part.rows] = master_duals
    return dual[:rows]

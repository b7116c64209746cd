"""Put the blocks' solutions back together, in the order and units of the scenario's model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.bounds import NO_ROW
from pypsa_benders.problem.model import ScenarioSolution
from pypsa_benders.problem.split import SplitScenario


def recover(
    part: SplitScenario,
    z: Floats,
    primals: Sequence[Floats],
    duals: Sequence[Floats],
    weight: float,
    master_duals: Floats,
) -> ScenarioSolution:
    """Return the scenario's solution.

    ``duals`` are the blocks' scaled row duals, which carry the scenario's ``weight`` in the objective. A row
    that became a bound gets the reduced cost of its column.
    """
    rows, columns = part.shape
    budgets = len(part.origins[0].row) - columns
    primal, dual = np.zeros(columns + budgets), np.zeros(rows + budgets)
    price = part.units.money / part.units.quantity
    for block, placement, y, row_duals in zip(part.blocks, part.placements, primals, duals, strict=True):
        primal[placement.columns] = y * part.units.quantity
        dual[placement.rows] = row_duals * placement.row_scales * price
        gradient = block.cost if block.quadratic is None else block.cost + block.quadratic * y
        reduced = (weight * gradient - block.matrix.T @ row_duals) * price
        for origin, pressing in zip(part.origins, (reduced > 0, reduced < 0), strict=True):
            pressing &= origin.row[placement.columns] != NO_ROW
            bounded = placement.columns[pressing]
            dual[origin.row[bounded]] = reduced[pressing] / origin.coefficient[bounded]
    primal[part.columns] = z
    dual[part.rows] = master_duals
    return ScenarioSolution(primal[:columns], dual[:rows])

"""Checkpoints of format 1. Their numbers are in other units, and their cuts may rest on loose tolerances."""

from __future__ import annotations

from typing import Any

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.block import Units
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.model import ScenarioModel
from pypsa_benders.proof.cuts import Cut

# The cuts of this many rounds go straight back into the master.
_RECENT_ROUNDS = 5


def migrated(
    problem: Problem, units: list[Units], header: Any, arrays: Any, cuts: list[Cut], primals: list[Floats]
) -> tuple[list[Cut], Floats, list[Floats], dict[str, np.ndarray]]:
    """Return cuts that are made anew from the old duals, the plan's point and operation, and the search's state."""
    offsets = np.zeros(problem.size)
    for part, columns in zip(problem.parts, problem.columns, strict=True):
        offsets[columns] = part.master_offsets
    centre, z = arrays["centre"] - offsets, arrays["plan_z"] - offsets[: len(arrays["plan_z"])]
    for sub, (block, s) in enumerate(
        zip(problem.blocks * bool(len(arrays["plan_values"])), problem.scenario_of, strict=False)
    ):
        y = (primals[sub] * units[s].quantity - problem.parts[s].offsets[block.column_series]) / block.units.quantity
        primals[sub] = np.clip(y, *block.bounds(z[problem.inputs[sub]])[:2])
    made = (_priced_anew(problem, cut, units[problem.scenario_of[cut.sub]], centre) for cut in cuts)
    cuts = [cut for cut in made if cut is not None]
    kept = np.arange(len(cuts))
    state = {key: header[key] for key in ("regularization", "scale", "length", "saving", "border_price", "integer")}
    state |= {"radius": header["size"], "iteration": header["iteration"], "centre": centre}
    state |= dict(zip(("stage.coarsening", "stage.soft"), header["stages"][0], strict=True))
    state |= {"memory.metric": arrays["weights"], "memory.useful": np.abs(centre), "memory.selection.seen": len(kept)}
    state |= {"memory.selection.kept": kept, "memory.selection.idle": 0.0 * kept}
    state |= {"memory.selection.active": kept >= len(kept) - _RECENT_ROUNDS * len(problem)}
    return cuts, z, primals, {f"cuts.{key}": np.asarray(value) for key, value in state.items()}


def _priced_anew(problem: Problem, cut: Cut, old: Units, centre: Floats) -> Cut | None:
    block = problem.blocks[cut.sub]
    ratio = 1.0 if cut.feasibility else old.money / old.quantity * block.units.quantity / block.units.money
    dual, y = cut.dual() * ratio, None
    if block.quadratic is not None:
        unbound = (block.matrix.T @ dual - block.cost) / np.where(block.quadratic > 0, block.quadratic, np.inf)
        y = np.clip(unbound, *block.bounds(centre[problem.inputs[cut.sub]])[:2])
    return Cut.from_dual(cut.sub, block, dual, y, feasibility=cut.feasibility)


def first_units(model: ScenarioModel) -> Units:
    """Return the units in which format 1 holds a scenario's operation and duals."""

    def magnitudes(values: Floats) -> Floats:
        return np.abs(values[np.isfinite(values) & (values != 0)])

    if len(sides := magnitudes(model.row_lower[model.row_lower == model.row_upper])):
        quantity = float(np.quantile(sides, 0.9)) / 100
    else:
        sides = magnitudes(np.concatenate([model.row_lower, model.row_upper]))
        quantity = float(np.quantile(sides, 0.5, method="lower")) / 100 if len(sides) else 1.0
    costs = magnitudes(np.delete(model.cost, model.shared))
    if model.quadratic is not None:
        costs = np.concatenate([costs, magnitudes(model.quadratic) * quantity * 100])
    if not len(costs):
        costs = magnitudes(model.cost) / 100
    price = max(np.sqrt(costs.min() * costs.max()), costs.max() / 1e4) if len(costs) else 1.0
    return Units(quantity, float(price) * quantity, 0.0)

"""Checkpoints from releases that gave a year the expected capital costs, and no running costs at a weight of 0.

That was so for years that were cut out of the model of all years. Their fingerprints differ from today's, although
rows, columns and the total cost are the same.
"""

from __future__ import annotations

import numpy as np

from pypsa_benders.api.preparation import model_fingerprint
from pypsa_benders.network.build.recipes import recipes
from pypsa_benders.network.build.survey import survey
from pypsa_benders.network.copying import model_size
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.cuts import pack, unpack
from pypsa_benders.running.checkpoint import Checkpoint
from pypsa_benders.running.checkpoint_1 import first_units
from pypsa_benders.warmstart.arrays import dual_arrays, packed_duals

# Up to this many snapshots times assets, a run with a checkpoint built the model of all years even without need.
_BUILT_AT_ONCE = 60_000


def accept_earlier_models(
    checkpoint: Checkpoint, scenarios: Scenarios, options: ModelOptions, problem: Problem
) -> None:
    """Fit a checkpoint to the problem if it has the fingerprints that those releases gave to this network."""
    if not checkpoint.header or checkpoint.header["fingerprints"] == checkpoint.fingerprints:
        return
    if model_size(scenarios) > _BUILT_AT_ONCE and not survey(scenarios, options).needs_joint_model:
        return
    units = []
    earlier = recipes(scenarios, options, at_once=True, own_costs=False)
    for recipe, fingerprint in zip(earlier, checkpoint.header["fingerprints"], strict=True):
        model, _ = recipe.build()
        if model_fingerprint(model) != fingerprint:
            return
        units.append(first_units(model))
    checkpoint.header["fingerprints"] = list(checkpoint.fingerprints)
    checkpoint.first_units = units
    if "units" in checkpoint.header:
        _rescale(checkpoint, problem)


def _rescale(checkpoint: Checkpoint, problem: Problem) -> None:
    """Bring the cuts' duals and the plan's operation into the problem's units, which follow from its numbers."""
    pairs = list(zip(checkpoint.header["units"], (part.units for part in problem.parts), strict=True))
    quantity = np.array([old["quantity"] / new.quantity for old, new in pairs])[problem.scenario_of]
    money = np.array([old["money"] / new.money for old, new in pairs])[problem.scenario_of]
    price = money / quantity
    arrays = checkpoint.arrays
    arrays |= dual_arrays(
        [
            (sub, is_feasibility, dual if is_feasibility else pack(unpack(dual) * price[sub]))
            for sub, is_feasibility, dual in packed_duals(arrays)
        ]
    )
    if len(arrays["plan_operation"]):
        sizes = [summary.columns for summary in problem.summaries]
        arrays["plan_operation"] = arrays["plan_operation"] * np.repeat(quantity, sizes)

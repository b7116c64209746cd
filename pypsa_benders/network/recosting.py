"""Give models that are built already other capital costs, which spares PyPSA building them again."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import Layout
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.problem.joint import Problem

# The blocks' units were chosen for the old costs, and suit those up to this factor away.
_FARTHEST = 10.0


def recosted(
    problem: Problem, layouts: list[Layout], old: dict[str, pd.Series], scenarios: Scenarios, options: ModelOptions
) -> tuple[Problem, list[Layout]] | None:
    """Return what ``scenarios`` would be built as, given that only their capital costs differ from the ``old`` ones.

    Return None wherever a capital cost is more than a term of the objective.
    """
    joint, costs, constants = scenarios.joint, [part.cost.copy() for part in problem.parts], np.zeros(len(layouts))
    columns = [{name: column for column, name in enumerate(part.names)} for part in problem.parts]
    for kind, attribute in nominal_attrs.items():
        static = joint.components[kind].static
        changed = (static["capital_cost"] != old[kind]) & static[f"{attribute}_extendable"] & static["active"]
        if changed.any() and not _is_plain(joint, kind, static[changed], options):
            return None
        for label, asset in static[changed].iterrows():
            scenario, name = (scenarios.names.index(str(label[0])), label[1]) if joint.has_scenarios else (0, label)
            column = columns[scenario].get((f"{kind}-{attribute}", str(name)))
            before, now = (cost + asset.get("fom_cost", 0.0) for cost in (old[kind][label], asset["capital_cost"]))
            if column is None or not before or not math.isclose(costs[scenario][column], before, rel_tol=1e-12):
                return None
            if not (1 / _FARTHEST <= now / before <= _FARTHEST and math.isfinite(asset[attribute])):
                return None
            costs[scenario][column] = now
            constants[scenario] += (now - before) * asset[attribute] * options.include_objective_constant
    parts = [replace(part, cost=cost) for part, cost in zip(problem.parts, costs, strict=True)]
    return Problem(problem.scenario_names, problem.weights, problem.risk, parts), [
        replace(layout, objective_constant=layout.objective_constant + change)
        for layout, change in zip(layouts, constants.tolist(), strict=True)
    ]


def _is_plain(network: pypsa.Network, kind: str, assets: pd.DataFrame, options: ModelOptions) -> bool:
    limits = network.components["GlobalConstraint"].static["type"]
    return not (
        options.multi_investment_periods
        or (limits == "transmission_expansion_cost_limit").any()
        or assets["overnight_cost"].notna().any()
        or any(not table.empty for table in network.components[kind].piecewise.values())
    )

"""Give models that are built already other capital costs, which spares PyPSA building them again."""

from __future__ import annotations

import math
from dataclasses import replace

import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import Layout
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.problem.split import SplitScenario

# The blocks' units were chosen for the old costs, and suit those up to this factor away.
_FARTHEST = 10.0

Models = dict[str, tuple[SplitScenario, Layout]]


def recosted(models: Models, old: dict[str, pd.Series], scenarios: Scenarios, options: ModelOptions) -> Models:
    """Return what these years would be built as, given that only their capital costs differ from the ``old`` ones.

    Return none if a capital cost that has changed is more than a term of the objective.
    """
    joint, constants = scenarios.joint, dict.fromkeys(models, 0.0)
    costs = {year: part.cost.copy() for year, (part, _) in models.items()}
    columns = {year: {name: column for column, name in enumerate(part.names)} for year, (part, _) in models.items()}
    for kind, attribute in nominal_attrs.items():
        static = joint.components[kind].static
        if joint.has_scenarios:
            static = static[static.index.get_level_values(0).astype(str).isin(list(models))]
        earlier = old[kind].reindex(static.index) if len(static) else static["capital_cost"]
        changed = (static["capital_cost"] != earlier) & static[f"{attribute}_extendable"] & static["active"]
        if changed.any() and not _is_plain(joint, kind, static[changed], options):
            return {}
        for label, asset in static[changed].iterrows():
            year, name = map(str, label if joint.has_scenarios else (scenarios.names[0], label))
            column = columns[year].get((f"{kind}-{attribute}", name))
            before, now = (cost + asset.get("fom_cost", 0.0) for cost in (earlier[label], asset["capital_cost"]))
            if column is None or not before or not math.isclose(costs[year][column], before, rel_tol=1e-12):
                return {}
            if not (1 / _FARTHEST <= now / before <= _FARTHEST and math.isfinite(asset[attribute])):
                return {}
            costs[year][column] = now
            constants[year] += float((now - before) * asset[attribute] * options.include_objective_constant)
    return {
        year: (replace(part, cost=costs[year]), replace(layout, objective_constant=constant))
        for year, (part, layout) in models.items()
        for constant in [layout.objective_constant + constants[year]]
    }


def _is_plain(network: pypsa.Network, kind: str, assets: pd.DataFrame, options: ModelOptions) -> bool:
    limits = network.components["GlobalConstraint"].static["type"]
    return not (
        options.multi_investment_periods
        or (limits == "transmission_expansion_cost_limit").any()
        or assets["overnight_cost"].notna().any()
        or any(not table.empty for table in network.components[kind].piecewise.values())
    )

"""Each scenario's own part of what the model of all scenarios holds only as an expected value."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_benders.arrays import Floats
from pypsa_benders.network import private
from pypsa_benders.network.build.extraction import OBJECTIVE_CONSTANT
from pypsa_benders.network.layout import SCENARIO, Family, spans

# Two sums of the same terms differ by less than this share of the terms' size.
_ROUNDING = 1e-12


def capital_costs(network: pypsa.Network) -> dict[str, pd.DataFrame]:
    """Return the cost of each capacity variable of the network's model, with a row a scenario and a column an asset."""
    costs = {}
    for kind, attribute in nominal_attrs.items():
        component = network.components[kind]
        if not component.extendables.empty:
            costs[f"{kind}-{attribute}"] = _over_the_horizon(network, component)
    return costs


def _over_the_horizon(network: pypsa.Network, component: pypsa.Components) -> pd.DataFrame:
    cost = component.periodized_cost.transpose(SCENARIO, "name").to_pandas()
    has_periods, _ = private.mode(network)
    if not has_periods:
        return cost
    snapshots = private.window_of_model(network)
    assert snapshots is not None
    total = pd.DataFrame(0.0, cost.index, cost.columns)
    for period in snapshots.unique("period"):
        active = component.get_active_assets(period).groupby(level="name").any().reindex(cost.columns)
        total += cost * (active * network.investment_period_weightings.at[period, "objective"])
    return total


def first_stage_costs(
    families: list[Family], expected: Floats, capital: dict[str, pd.DataFrame], weights: Floats
) -> Floats:
    """Return the costs of first-stage columns, with a row a scenario. Their weighted mean is the ``expected`` cost.

    A scenario has its own ``capital`` cost, plus whatever the user has added to the column's cost in the objective.
    """
    own = np.zeros((len(weights), len(expected)))
    for family, span in spans(families):
        if family.name in capital and list(family.axes) == ["name"]:
            assets = family.axes["name"][family.present]
            own[:, span] = capital[family.name].reindex(columns=assets).to_numpy(float)
    own[~np.isfinite(own)] = 0.0
    probabilities = weights / weights.sum()
    added = expected - probabilities @ own
    is_changed = np.abs(added) > _ROUNDING * (probabilities @ np.abs(own))
    own[:, is_changed] += added[is_changed]
    # A cost that was taken out of the objective must not come back as a rounding error of either sign.
    own[:, is_changed & (expected == 0)] = 0.0
    return own


def objective_constants(network: pypsa.Network) -> Floats:
    """Return for each scenario the capital cost of the extendable capacity that exists already."""
    variables = network.model.variables
    if OBJECTIVE_CONSTANT in variables and variables[OBJECTIVE_CONSTANT].dims == (SCENARIO,):
        return variables[OBJECTIVE_CONSTANT].lower.sel({SCENARIO: network.scenarios}).to_numpy()
    return np.full(len(network.scenarios), network.objective_constant or 0.0)

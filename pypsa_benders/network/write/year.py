"""One year of a solved network as an ordinary solved network."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa

from pypsa_benders.network import private
from pypsa_benders.network.copying import attributes_of_year, ordinary_year
from pypsa_benders.network.origin import Origin
from pypsa_benders.network.outputs import output_series
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.read.files import RISK_KEY
from pypsa_benders.network.write.shadow_prices import ShadowPrices, by_year


def solved_year(
    joint: pypsa.Network, origins: Mapping[str, Origin], name: str, prices: ShadowPrices, cost: float
) -> pypsa.Network:
    """Return a copy of the year whose prices carry no probability, and whose objective and constant sum to ``cost``."""
    network = ordinary_year(joint, origins, name)
    vars(network).update(attributes_of_year(joint, origins, name))
    # Without scenarios, a file with a risk preference could not be read again.
    network.meta = {key: value for key, value in network.meta.items() if key != RISK_KEY}
    constant = joint.objective_constant or 0.0
    private.set_mode(network, *private.mode(joint))
    private.set_objective(network, cost - constant, constant)
    with quiet():
        last = network.periods[-1] if private.mode(network)[0] else None
        network.determine_network_topology(investment_period=last, skip_isolated_buses=True)
        if joint.has_scenarios:
            weights = joint.scenario_weightings["weight"].rename(str)
            _remove_probability(network, weights[name] or np.nan)
            _set_limit_prices(network, name, prices)
            _add_angles(network)
    return network


def _remove_probability(network: pypsa.Network, weight: float) -> None:
    for component in network.components:
        for attribute in output_series(component):
            if attribute == "marginal_price" or attribute.startswith("mu_"):
                component.dynamic[attribute] = component.dynamic[attribute] / weight
    network.components["GlobalConstraint"].static["mu"] /= weight


def _set_limit_prices(network: pypsa.Network, year: str, prices: ShadowPrices) -> None:
    """Give a limit on capacities its whole price, wherever among the years its dual fell."""
    limits = network.components["GlobalConstraint"].static
    for name in limits.index:
        own = by_year(prices.get(f"GlobalConstraint-{name}", prices.get(name, np.nan)), pd.Index([year]))
        if own is not None and np.isfinite(own[year]):
            limits.loc[name, "mu"] = own[year]


def _add_angles(network: pypsa.Network) -> None:
    """Find the voltage angles, which PyPSA leaves out of a network with scenarios."""
    buses = network.components["Bus"]
    power = buses.dynamic["p"].reindex(columns=buses.static.index, fill_value=0.0)
    angles = pd.DataFrame(0.0, power.index, power.columns)
    network.calculate_dependent_values()
    for part in network.components["SubNetwork"].static.get("obj", ()):
        if len(own := part.buses_o) > 1:
            part.calculate_B_H(skip_pre=True)
            inverse = np.linalg.pinv(part.B.toarray())
            angles[own] = power[own].to_numpy() @ (inverse - inverse[:, own.get_loc(part.slack_bus)])
    buses.dynamic["v_ang"] = angles

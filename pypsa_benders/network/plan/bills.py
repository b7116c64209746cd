"""What demand pays at a plan's marginal prices."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa


def demand_bills(network: pypsa.Network) -> pd.Series:
    """Return what each scenario's loads pay. PyPSA's prices already carry the scenario's probability."""
    loads = network.components["Load"]
    demand, prices = loads.dynamic["p"], network.components["Bus"].dynamic["marginal_price"]
    if not network.has_scenarios or demand.empty or prices.empty:
        return pd.Series(dtype=float)
    hours = network.snapshot_weightings["objective"]
    if network.has_periods:
        hours = hours.mul(network.investment_period_weightings["objective"], level=0)
    static, weights = loads.static.reindex(demand.columns), network.scenario_weightings["weight"]
    buses = pd.MultiIndex.from_arrays([demand.columns.get_level_values(0), static["bus"]])
    paid = demand * prices.reindex(columns=buses).to_numpy() * -static["sign"]
    bills = paid.T.groupby(level=0).sum().reindex(weights.index, fill_value=0.0).to_numpy() * hours.to_numpy()
    # Years that are alike in a snapshot can split its prices in any way, so they share its bill by weight.
    alike = _alike(network, weights.index).ravel()
    chance = np.repeat(weights.to_numpy(), len(hours))
    pooled = np.bincount(alike, bills.ravel())[alike] * chance / np.maximum(np.bincount(alike, chance)[alike], 1e-300)
    return pd.Series(pooled.reshape(bills.shape).sum(axis=1), weights.index)


def _alike(network: pypsa.Network, scenarios: pd.Index) -> np.ndarray:
    """Number the scenarios' snapshots, with one number where demand, weather and dispatch are the same."""
    generators, random = network.components["Generator"].dynamic, np.random.default_rng(0)

    def marks(table: pd.DataFrame) -> np.ndarray:
        assets, names = pd.factorize(table.columns.get_level_values(-1))
        size = table.abs().max().groupby(assets).transform("max").replace(0.0, 1.0)
        mixed = ((table / size).round(3) * random.random(len(names))[assets]).T.groupby(level=0).sum()
        return mixed.reindex(scenarios, fill_value=0.0).to_numpy()

    inputs = marks(network.components["Load"].dynamic["p"]) + marks(generators["p_max_pu"])
    # Years that are the same throughout may still be operated in different ways at the same cost.
    _, first, twin = np.unique(inputs.round(9), axis=0, return_index=True, return_inverse=True)
    states = (inputs + marks(generators["p"]))[first[twin]].round(9)
    return np.unique(states + 1j * np.arange(len(network.snapshots)), return_inverse=True)[1]

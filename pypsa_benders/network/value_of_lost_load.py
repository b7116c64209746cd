"""Read and raise the marginal costs of load shedding."""

from __future__ import annotations

import pandas as pd
import pypsa

from pypsa_benders.network.plan.solved_year import first_year


def scale_values_of_lost_load(network: pypsa.Network, factors: pd.Series) -> None:
    """Multiply the marginal costs of some generators, in all scenarios and snapshots, by these ``factors``."""
    generators = network.components["Generator"]
    static, series = generators.static, generators.dynamic["marginal_cost"]
    static["marginal_cost"] *= factors.reindex(static.index.get_level_values(-1), fill_value=1.0).to_numpy()
    if not series.empty:
        own = factors.reindex(series.columns.get_level_values(-1), fill_value=1.0).to_numpy()
        generators.dynamic["marginal_cost"] = series * own


def set_values_of_lost_load(network: pypsa.Network, values: pd.Series) -> None:
    """Scale the marginal costs of those generators that the network has to these `values_of_lost_load`."""
    names = values.index.intersection(network.components["Generator"].static.index.unique(-1))
    if len(names):
        own = values_of_lost_load(network, names)
        scale_values_of_lost_load(network, (values[names] / own)[own > 0])


def values_of_lost_load(network: pypsa.Network, names: pd.Index) -> pd.Series:
    """Return what some generators ask for a MWh, as the mean over the first scenario's snapshots."""
    year = first_year(network)
    static = year.static("Generator")
    values = year.series("Generator", "marginal_cost").mean(axis=0) / static["sign"]
    return values[names].astype(float).rename(None).rename_axis(None)

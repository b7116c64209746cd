"""Hold a network's capacities at a plan, and let demand go unserved where that is not enough."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_benders.errors import InputError
from pypsa_benders.network.plan.adequacy import SLACK
from pypsa_benders.network.plan.solved_year import SolvedYear, all_years
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.write.tables import extendable_capacities

# Times the dearest generator, so that demand goes unserved only where nothing can meet it.
_SLACK_MARKUP = 1000.0


def check_fits(network: pypsa.Network, capacities: pd.Series, year: str) -> None:
    """Raise unless the network has the plan's assets, and no other extendable ones."""
    for kind, name in extendable_capacities(network).index.difference(capacities.index)[:1]:
        raise InputError(f"Year {year!r} has the extendable {kind} {name!r}, which the plan lacks.")
    for kind, planned in capacities.groupby(level="component"):
        for name in planned.index.unique(-1).difference(network.components[kind].static.index.unique(-1))[:1]:
            raise InputError(f"Year {year!r} lacks the plan's {kind} {name!r}.")


def hold_capacities(network: pypsa.Network, capacities: pd.Series) -> dict[str, pd.DataFrame]:
    """Leave each of the plan's assets no choice but its planned capacity, and return the limits that it had.

    Its capital cost still counts.
    """
    limits = {}
    for kind, planned in capacities.groupby(level="component"):
        static, attribute = network.components[kind].static, nominal_attrs[kind]
        sizes = planned.droplevel("component").reindex(static.index.get_level_values(-1)).to_numpy()
        held = np.isfinite(sizes)
        limits[kind] = static.loc[held, [f"{attribute}_{side}" for side in ("min", "max", "set")]].copy()
        static.loc[held, f"{attribute}_extendable"] = True
        static.loc[held, f"{attribute}_set"] = np.nan
        for side in ("min", "max"):
            static.loc[held, f"{attribute}_{side}"] = sizes[held]
    return limits


def restore_limits(network: pypsa.Network, limits: Mapping[str, pd.DataFrame]) -> None:
    """Put back what `hold_capacities` returned, in the scenarios that the network still has."""
    for kind, table in limits.items():
        static = network.components[kind].static
        own = table[table.index.isin(static.index)]
        static.loc[own.index, own.columns] = own


def seeing_limits(function: Callable[..., Any] | None, limits: Mapping[str, pd.DataFrame]) -> Callable[..., Any] | None:
    """Let a function of the user's read the year's own potentials, while the model holds the plan's capacities."""
    if function is None:
        return None

    def call(network: pypsa.Network, snapshots: pd.Index) -> Any:
        restore_limits(network, limits)
        return function(network, snapshots)

    return call


def note_prices(network: pypsa.Network, prices: Mapping[str, float | pd.Series]) -> None:
    """Give each global constraint that was priced the ``mu`` that would have the same effect."""
    limits = network.components["GlobalConstraint"].static
    for name in limits.index.intersection(list(prices)):
        limits.loc[name, "mu"] = np.sum(prices[name]) * (1 if limits.at[name, "sense"] == ">=" else -1)


def add_slack_generators(network: pypsa.Network) -> None:
    """Let demand go unserved at every bus that has some."""
    buses = pd.Index(network.components["Load"].static["bus"].unique())
    years = all_years(network)
    dearest = max(np.abs(year.series("Generator", "marginal_cost")).max(initial=1.0) for year in years)
    peak = max(np.abs(year.series("Load", "p_set")).sum(axis=1).max() for year in years)
    with quiet():
        network.add("Generator", buses, SLACK, bus=buses, p_nom=peak, marginal_cost=_SLACK_MARKUP * dearest)


def slack_cost(year: SolvedYear) -> float:
    """Return what the slack generators add to a year's cost."""
    generators = year.static("Generator")
    costs = generators["marginal_cost"].where(generators.index.str.endswith(SLACK), 0.0).to_numpy(float)
    return float(year.hours("objective", "objective") @ year.series("Generator", "p") @ costs) if costs.any() else 0.0

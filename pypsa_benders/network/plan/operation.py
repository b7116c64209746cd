"""Hold a network's capacities at a plan, and let demand go unserved where that is not enough."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_benders.errors import InputError
from pypsa_benders.network.plan.adequacy import LAST_RESORT
from pypsa_benders.network.plan.solved_year import has_planned_periods
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.read.files import read_network
from pypsa_benders.network.write.tables import extendable_capacities

# Times the dearest generator, so that demand goes unserved only where nothing can meet it.
_LAST_RESORT_MARKUP = 1000.0


def planned_capacities(plan: object) -> pd.Series:
    """Return the capacities of a network that has been solved, or of one in a file."""
    network = read_network(plan) if isinstance(plan, str | os.PathLike) else plan
    if not isinstance(network, pypsa.Network):
        raise InputError(f"plan must be a Result, a solved network or a path, not {type(plan).__name__}.")
    if not network.is_solved:
        raise InputError("The plan is a network that has not been solved.")
    return extendable_capacities(network)


def hold_capacities(network: pypsa.Network, capacities: pd.Series, year: str) -> dict[str, pd.DataFrame]:
    """Leave each of the plan's assets no choice but its planned capacity, and return the limits that it had.

    Its capital cost still counts.
    """
    limits = {}
    for kind, name in extendable_capacities(network).index.difference(capacities.index)[:1]:
        raise InputError(f"Year {year!r} has the extendable {kind} {name!r}, which the plan lacks.")
    for kind, planned in capacities.groupby(level="component"):
        static, attribute = network.components[kind].static, nominal_attrs[kind]
        planned = planned.droplevel("component")
        for name in planned.index.difference(static.index)[:1]:
            raise InputError(f"Year {year!r} lacks the plan's {kind} {name!r}.")
        static.loc[planned.index, f"{attribute}_extendable"] = True
        limits[kind] = static.loc[planned.index, [f"{attribute}_{side}" for side in ("min", "max", "set")]].copy()
        static.loc[planned.index, f"{attribute}_set"] = np.nan
        for side in ("min", "max"):
            static.loc[planned.index, f"{attribute}_{side}"] = planned
    return limits


def restore_limits(network: pypsa.Network, limits: Mapping[str, pd.DataFrame]) -> None:
    """Put back what `hold_capacities` returned."""
    for kind, table in limits.items():
        network.components[kind].static.loc[table.index, table.columns] = table


def seeing_limits(function: Callable[..., Any] | None, limits: Mapping[str, pd.DataFrame]) -> Callable[..., Any] | None:
    """Let a function of the user's read the year's own potentials, while the model holds the plan's capacities."""
    if function is None:
        return None

    def call(network: pypsa.Network, snapshots: pd.Index) -> Any:
        restore_limits(network, limits)
        return function(network, snapshots)

    return call


def note_prices(network: pypsa.Network, prices: Mapping[str, float]) -> None:
    """Give each global constraint that was priced the ``mu`` that would have the same effect."""
    limits = network.components["GlobalConstraint"].static
    for name in limits.index.intersection(list(prices)):
        limits.loc[name, "mu"] = prices[name] if limits.at[name, "sense"] == ">=" else -prices[name]


def add_last_resort(network: pypsa.Network) -> None:
    """Let demand go unserved at every bus that has some."""
    buses = pd.Index(network.components["Load"].static["bus"].unique())
    dearest = network.get_switchable_as_dense("Generator", "marginal_cost").abs().to_numpy().max(initial=1.0)
    peak = network.get_switchable_as_dense("Load", "p_set").abs().sum(axis=1).max()
    with quiet():
        network.add("Generator", buses, LAST_RESORT, bus=buses, p_nom=peak, marginal_cost=_LAST_RESORT_MARKUP * dearest)


def last_resort_cost(network: pypsa.Network) -> float:
    """Return what the last resort adds to the objective."""
    generators = network.components["Generator"]
    added = generators.static[generators.static.index.str.endswith(LAST_RESORT)]
    dispatch = generators.dynamic["p"].reindex(columns=added.index).fillna(0.0)
    weights = network.snapshot_weightings["objective"]
    if has_planned_periods(network):
        weights = weights.mul(network.investment_period_weightings["objective"], level=0)
    return float((dispatch * added["marginal_cost"]).sum(axis=1) @ weights)

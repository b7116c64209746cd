"""One scenario of a network as a network of its own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_benders.arrays import Mask
from pypsa_benders.errors import InputError
from pypsa_benders.network import private
from pypsa_benders.network.origin import Origin
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.problem.model import Risk

PLAIN_NAME = "default"
WEIGHT_TOLERANCE = 1e-5  # as in PyPSA's set_scenarios


def from_network(network: pypsa.Network, origins: dict[str, Origin] | None = None) -> Scenarios:
    """The scenarios of a stochastic network, which may have been joined from years. A plain network is one."""
    origins = origins or {}
    year = partial(ordinary_year, network, origins)
    if not network.has_scenarios:
        return Scenarios([PLAIN_NAME], np.ones(1), None, year, network)
    weights = network.scenario_weightings["weight"].to_numpy(dtype=float, copy=True)
    if not ((weights >= 0).all() and abs(weights.sum() - 1) <= WEIGHT_TOLERANCE):
        raise InputError(f"Scenario weights must be at least 0 and sum to 1, but are {weights.tolist()}.")
    preference = network.risk_preference
    risk = Risk(float(preference["alpha"]), float(preference["omega"])) if preference else None
    names = [str(name) for name in network.scenarios]
    positions = {name: pd.Index(own.positions) for name, own in origins.items() if own.positions is not None}
    return Scenarios(names, weights, risk, year, network, positions or None, origins=origins)


def with_own_joint(scenarios: Scenarios) -> Scenarios:
    """The same scenarios in a copy of their network, which may be changed."""
    joint = copy_network(scenarios.joint)
    copy_attributes(scenarios.joint, joint)
    if scenarios.joint.is_solved:
        private.set_objective(joint, scenarios.joint.objective, scenarios.joint.objective_constant)
    return replace(scenarios, joint=joint, network=partial(ordinary_year, joint, scenarios.origins))


def ordinary_year(joint: pypsa.Network, origins: Mapping[str, Origin], name: str) -> pypsa.Network:
    """Copy one scenario, or a network without any, and give it back what it had of its own."""
    network = copy_network(joint, name if joint.has_scenarios else None)
    with quiet():
        return origins[name].restore(network) if name in origins else network


def attributes_of_year(joint: pypsa.Network, origins: Mapping[str, Origin], name: str) -> dict[str, Any]:
    """What the user hung on a year's network, or on the one that holds all years."""
    return origins[name].attributes if name in origins else user_attributes(joint)


def user_attributes(network: pypsa.Network) -> dict[str, Any]:
    """What workflows hang on a network, such as PyPSA-Eur's ``n.config``."""
    return {name: value for name, value in vars(network).items() if name not in _attributes_of_pypsa()}


@cache
def _attributes_of_pypsa() -> frozenset[str]:
    with quiet():
        return frozenset(vars(pypsa.Network(ignore_standard_types=True))) | private.SET_BY_A_MODEL


def copy_attributes(source: pypsa.Network, target: pypsa.Network) -> None:
    """Pass on what workflows hang on a network, such as PyPSA-Eur's ``n.config``."""
    for name, value in vars(source).items():
        vars(target).setdefault(name, value)


def copy_network(network: pypsa.Network, scenario: str | None = None, series: bool = True) -> pypsa.Network:
    """Copy the tables of a network, or of one of its scenarios, without its model and sub-networks.

    Unlike PyPSA's ``copy`` and ``get_scenario``, this works after a solve and touches no other scenario's
    data. With ``series=False`` the time series stay behind.
    """
    with quiet():
        copy = pypsa.Network(name=network.name, ignore_standard_types=True)
    private.copy_settings(network, copy, scenarios=scenario is None)
    if scenario is not None:
        scenario = network.scenarios[[str(name) for name in network.scenarios].index(scenario)]
    snapshots = copy.snapshots
    for source in network.components.values():
        target = copy.components[source.name]
        static = source.static.iloc[:0] if source.name == "SubNetwork" else source.static
        target.static = _rows_of(static, scenario)
        blank = pd.DataFrame(index=snapshots, columns=target.static.index[:0], dtype=float)
        for attribute in dict.fromkeys([*target.dynamic, *source.dynamic]):
            table = source.dynamic.get(attribute, blank)
            filled = series and len(table.columns)
            target.dynamic[attribute] = (
                _columns_of(with_constants(source, attribute), scenario) if filled else blank.copy()
            )
        for attribute, table in source.piecewise.items():
            if not table.empty:
                target.piecewise[attribute] = _columns_of(table, scenario)
    private.restore_references(copy)
    return copy


def some_years(network: pypsa.Network, names: list[str]) -> pypsa.Network:
    """Copy some scenarios of a network into one in which they are equally likely."""

    def are_chosen(labels: pd.Index) -> Mask:
        return labels.get_level_values(0).astype(str).isin(names)

    copy = copy_network(network, series=False)
    private.keep_scenarios(copy, are_chosen(network.scenarios))
    for source in network.components.values():
        target = copy.components[source.name]
        if target.static.index.nlevels > 1:
            target.static = target.static[are_chosen(target.static.index)].copy()
            target.static.index = target.static.index.remove_unused_levels()
        series = {name: with_constants(source, name) for name, table in source.dynamic.items() if len(table.columns)}
        for tables, own in ((target.dynamic, series), (target.piecewise, dict(target.piecewise))):
            for attribute, table in own.items():
                if table.columns.nlevels > 1 and not table.empty:
                    table = table.loc[:, are_chosen(table.columns)]
                    table.columns = table.columns.remove_unused_levels()
                tables[attribute] = table.copy()
    return copy


def with_constants(component: pypsa.Components, attribute: str) -> pd.DataFrame:
    """Return a series without the NaN that PyPSA's export puts where only other scenarios vary in time."""
    table = component.dynamic[attribute]
    if (
        table.columns.nlevels == 1
        or attribute not in component.defaults.index
        or not table.iloc[:1].isna().any(axis=None)
    ):
        return table
    blank = table.isna().all()
    blank &= ~blank.groupby(level=-1).transform("all")
    default = pd.Series(component.defaults.at[attribute, "default"], component.static.index)
    constants = component.static.get(attribute, default).reindex(table.columns)
    return pd.DataFrame(np.where(blank, constants.to_numpy(float), table), table.index, table.columns, copy=False)


def _rows_of(table: pd.DataFrame, scenario: str | None) -> pd.DataFrame:
    if scenario is None or table.index.nlevels == 1:
        return table.copy()
    return table.loc[table.index.get_level_values(0) == scenario].droplevel(0).rename_axis("name").copy()


def _columns_of(table: pd.DataFrame, scenario: str | None) -> pd.DataFrame:
    if scenario is None or table.columns.nlevels == 1:
        return table.copy()
    own = table.loc[:, table.columns.get_level_values(0) == scenario].copy()
    own.columns = own.columns.droplevel(0)
    return own.rename_axis(columns="name") if own.columns.nlevels == 1 else own


def model_size(scenarios: Scenarios) -> int:
    """Return snapshots times assets, over all scenarios: a guide to the size of the model."""
    joint = scenarios.joint
    assets = (component for component in joint.components if "active" in component.defaults.index)
    return len(joint.snapshots) * sum(len(component.static) for component in assets)

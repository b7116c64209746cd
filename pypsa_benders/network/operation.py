"""Hold a network's capacities at a plan, and measure the demand that then goes unserved."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_benders.errors import InputError
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.writing import extendable_capacities

_SHEDDING = re.compile(r"shed|lost.?load|unserved|\bvoll\b|^load$", re.IGNORECASE)
_LAST_RESORT = " (unserved)"
# Times the dearest generator, so that demand goes unserved only where nothing can meet it.
_LAST_RESORT_MARKUP = 1000.0


def planned_capacities(network: pypsa.Network) -> pd.Series:
    """Return the capacities of a network that has been solved."""
    if not network.is_solved:
        raise InputError("The plan is a network that has not been solved.")
    return extendable_capacities(network)


def hold_capacities(network: pypsa.Network, capacities: pd.Series, year: str) -> None:
    """Leave each of the plan's assets no choice but its planned capacity. Its capital cost still counts."""
    for kind, name in extendable_capacities(network).index.difference(capacities.index)[:1]:
        raise InputError(f"Year {year!r} has the extendable {kind} {name!r}, which the plan lacks.")
    for kind, planned in capacities.groupby(level="component"):
        static, attribute = network.components[kind].static, nominal_attrs[kind]
        planned = planned.droplevel("component")
        for name in planned.index.difference(static.index)[:1]:
            raise InputError(f"Year {year!r} lacks the plan's {kind} {name!r}.")
        static.loc[planned.index, f"{attribute}_extendable"] = True
        static.loc[planned.index, f"{attribute}_set"] = np.nan
        for side in ("min", "max"):
            static.loc[planned.index, f"{attribute}_{side}"] = planned


def add_last_resort(network: pypsa.Network) -> None:
    """Let demand go unserved at every bus that has some."""
    buses = pd.Index(network.loads["bus"].unique())
    dearest = network.get_switchable_as_dense("Generator", "marginal_cost").abs().to_numpy().max(initial=1.0)
    peak = network.get_switchable_as_dense("Load", "p_set").abs().sum(axis=1).max()
    with quiet():
        network.add(
            "Generator",
            buses,
            _LAST_RESORT,
            bus=buses,
            p_nom=peak,
            marginal_cost=_LAST_RESORT_MARKUP * dearest,
        )


def last_resort_cost(network: pypsa.Network) -> float:
    """Return what the last resort adds to the objective."""
    added = network.generators.index[network.generators.index.str.endswith(_LAST_RESORT)]
    weights = network.snapshot_weightings["objective"]
    if network.has_periods:
        weights = weights.mul(network.investment_period_weightings["objective"], level=0)
    return float((_dispatch(network, added) * network.generators.loc[added, "marginal_cost"]).sum(axis=1) @ weights)


def unserved_energy(network: pypsa.Network, shedding: Collection[str] | None) -> float:
    """Add up the last resort and the generators whose name or carrier is in ``shedding``, or sounds like it."""
    generators = network.generators
    labels = generators.index.to_series(), generators["carrier"]
    marks = [label.str.contains(_SHEDDING) if shedding is None else label.isin(shedding) for label in labels]
    names = generators.index[marks[0] | marks[1] | labels[0].str.endswith(_LAST_RESORT)]
    power = (_dispatch(network, names) * generators.loc[names, "sign"]).sum(axis=1)
    return float(power @ network.snapshot_weightings["generators"])


def _dispatch(network: pypsa.Network, names: pd.Index) -> pd.DataFrame:
    return network.generators_t.p.reindex(columns=names).fillna(0.0)

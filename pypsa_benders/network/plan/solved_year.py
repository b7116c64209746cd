"""One year of a solved network at a time, so that a table of all years needs the memory of only one."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.network import private
from pypsa_benders.network.copying import PLAIN_NAME

# A snapshot belongs to a year if any of these holds more than zeros in it.
_SIGNS_OF_USE = (
    ("Load", "p"),
    ("Generator", "p"),
    ("Bus", "marginal_price"),
    ("Store", "p"),
    ("Store", "e"),
    ("StorageUnit", "p"),
    ("StorageUnit", "state_of_charge"),
)


@dataclass(frozen=True, eq=False)
class SolvedYear:
    """A scenario of a solved network, in the snapshots at the positions ``rows``."""

    network: pypsa.Network
    name: str
    weight: float
    rows: Ints
    _statics: dict[str, pd.DataFrame] = field(default_factory=dict)
    _derived: dict[str, pd.Series] = field(default_factory=dict)

    @property
    def snapshots(self) -> pd.Index:
        return self.network.snapshots[self.rows]

    def static(self, component: str) -> pd.DataFrame:
        """Return a component's table by name, in the same order for all years."""
        if component not in self._statics:
            table = self.network.components[component].static
            if table.index.nlevels > 1:
                own = table[table.index.get_level_values(0) == self.name].droplevel(0)
                table = own.reindex(table.index.unique(-1))
            self._statics[component] = table
        return self._statics[component]

    def series(self, component: str, attribute: str) -> Floats:
        """Return an attribute by snapshot and asset. Where there is no series, its static value or zero holds."""
        static = self.static(component)
        constant = static[attribute].to_numpy(float) if attribute in static else 0.0
        values = np.full((len(self.rows), len(static)), constant)
        table = self.network.components[component].dynamic.get(attribute)
        if table is not None and not table.empty:
            if table.columns.nlevels > 1:
                scenario = table.columns.levels[0].get_indexer([self.name])[0]
                table = table.iloc[:, np.flatnonzero(table.columns.codes[0] == scenario)]
            assets = static.index.get_indexer(table.columns.get_level_values(-1))
            values[:, assets[assets >= 0]] = table.to_numpy(float)[self.rows][:, assets >= 0]
        np.copyto(values, constant, where=~np.isfinite(values))
        return values

    def has_values(self, component: str, attribute: str) -> bool:
        """Tell quickly whether `series` can hold more than zeros."""
        table, static = self.network.components[component].dynamic.get(attribute), self.static(component)
        return (table is not None and not table.empty) or (attribute in static and bool(static[attribute].any()))

    def hours(self, weighting: str, period_weighting: str | None = None) -> Floats:
        """Return a column of the snapshots' weightings, times one of their investment periods' if it is named."""
        hours = self.network.snapshot_weightings[weighting].to_numpy(float)[self.rows]
        return hours if period_weighting is None else hours * self.period_weights(period_weighting)

    def period_weights(self, weighting: str) -> Floats:
        """Return the weight of each snapshot's investment period, which is 1 without periods."""
        if not has_planned_periods(self.network):
            return np.ones(len(self.rows))
        return self.network.investment_period_weightings[weighting][self.snapshots.get_level_values(0)].to_numpy(float)

    def periods(self) -> dict[int | None, SolvedYear]:
        """Return the year's part in each investment period. Without periods, all of it is under None."""
        if not has_planned_periods(self.network):
            return {None: self}
        labels = self.snapshots.get_level_values(0)
        return {int(period): self.part(labels == period) for period in labels.unique()}

    def part(self, snapshots: Mask | slice) -> SolvedYear:
        """Return the year in only some of its snapshots."""
        return replace(self, rows=self.rows[snapshots])

    def active(self, component: str, period: int | None) -> Mask:
        """Tell which assets are in service in one of the `periods`."""
        static = self.static(component)
        active = static["active"].to_numpy(bool)
        if period is None:
            return active
        return active & ((static["build_year"] <= period) & (period < static["build_year"] + static["lifetime"])).array


def once_a_year(function: Callable[[SolvedYear], pd.Series]) -> Callable[[SolvedYear], pd.Series]:
    """Keep what a function says about a year's structure, for the year and all its parts."""

    @functools.wraps(function)
    def kept(year: SolvedYear) -> pd.Series:
        if function.__name__ not in year._derived:
            year._derived[function.__name__] = function(year)
        return year._derived[function.__name__]

    return kept


def has_planned_periods(network: pypsa.Network) -> bool:
    """Tell whether the network was solved over investment periods. Otherwise they are mere labels of snapshots."""
    return network.has_periods and private.mode(network)[0]


def first_year(network: pypsa.Network) -> SolvedYear:
    """Return the first scenario in all snapshots, to read the inputs of a network that need not be solved."""
    name = network.scenarios[0] if network.has_scenarios else PLAIN_NAME
    return SolvedYear(network, name, 1.0, np.arange(len(network.snapshots)))


def all_years(network: pypsa.Network) -> list[SolvedYear]:
    """Return each scenario in all snapshots."""
    weights = network.scenario_weightings["weight"] if network.has_scenarios else {PLAIN_NAME: 1.0}
    rows = np.arange(len(network.snapshots))
    return [SolvedYear(network, name, float(weight), rows) for name, weight in weights.items()]


def solved_years(network: pypsa.Network) -> list[SolvedYear]:
    """Return each scenario without the snapshots that it does not use, which hold zeros in all its results."""
    return [_without_unused(year) for year in all_years(network)]


def _without_unused(year: SolvedYear) -> SolvedYear:
    unused = np.ones(len(year.rows), bool)
    for component, attribute in _SIGNS_OF_USE:
        if unused.any():
            unused[unused] = ~year.part(unused).series(component, attribute).any(axis=1)
    return year if unused.all() else year.part(~unused)

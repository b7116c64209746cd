"""The duals of global and custom constraints, by name and without the years' probabilities."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import pandas as pd
import pypsa

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.network.constraint_names import public_names
from pypsa_benders.network.copying import PLAIN_NAME
from pypsa_benders.network.layout import LIMIT, SCENARIO, SNAPSHOT, Family, Layout, spans
from pypsa_benders.network.plan.prices import LIMITS_ON_CAPACITY
from pypsa_benders.network.scenarios import Scenarios

ShadowPrices = dict[str, float | pd.Series]
YEAR = "year"


class DualCollector:
    """Takes what it needs from each year's duals as they pass."""

    def __init__(self, scenarios: Scenarios) -> None:
        self._scenarios = scenarios
        self._found: dict[str, dict[str, tuple[Family, Floats, pd.Index]]] = defaultdict(dict)
        self._on_operation: set[str] = set()

    def add(self, year: str, layout: Layout, dual: Floats) -> None:
        origin, names = self._scenarios.origins.get(year), public_names(layout.rows)
        times = self._scenarios.joint.snapshots if origin is None else origin.weightings.index
        times = times if layout.snapshots is None else times[layout.snapshots]
        for family, span in spans(layout.rows):
            if family.name in names and family.name not in layout.lifted:
                self._found[names[family.name]][year] = family, dual[span].copy(), times
                if family.name not in (*layout.on_capacities, *layout.expected):
                    self._on_operation.add(names[family.name])

    def prices(self) -> ShadowPrices:
        """Return the prices. A global constraint that no row enforces has NaN."""
        limits = self._scenarios.joint.components["GlobalConstraint"].static.index.unique(-1)
        return dict.fromkeys(limits, np.nan) | {name: self._price(name) for name in self._found}

    def _price(self, name: str) -> float | pd.Series:
        found = self._found[name]
        is_one_row = all(
            not family.axes or (family.name.startswith(LIMIT) and family.count <= 1 and SNAPSHOT not in family.axes)
            for family, _, _ in found.values()
        )
        # Adding zero makes -0.0 and 0.0 the same.
        if is_one_row:
            table = pd.Series({year: dual.sum() + 0.0 for year, (_, dual, _) in found.items()}).rename_axis(YEAR)
        else:
            parts = {year: pd.Series(dual + 0.0, _labels(family, t)) for year, (family, dual, t) in found.items()}
            table = pd.concat(parts, names=[YEAR])
        if name in self._on_operation and self._scenarios.joint.has_scenarios:
            weights = pd.Series(self._scenarios.weights, self._scenarios.names).replace(0.0, np.nan)
            return (table / weights[table.index.get_level_values(0)].to_numpy()).rename(name)
        # Copies of a row on capacities can split its dual in any way, so only their sum means something.
        # The years' duals of an expected limit are its one price times their probabilities.
        levels = [place for place, level in enumerate(table.index.names) if place and level != SCENARIO]
        return table.groupby(level=levels, sort=False).sum().rename(name) if levels else float(table.sum())


def by_year(price: float | pd.Series, years: pd.Index) -> pd.Series | None:
    """Return the price of a single row in each year, or None for a constraint with more rows."""
    if not isinstance(price, pd.Series):
        return pd.Series(price, years)
    return price.reindex(years, fill_value=0.0) if price.index.names == [YEAR] else None


def expected_prices(prices: ShadowPrices, network: pypsa.Network) -> ShadowPrices:
    """Return the weighted mean over the years of each price that there is. A year of weight 0 has none."""
    means: ShadowPrices = {}
    for name, price in prices.items():
        if isinstance(price, pd.Series) and price.index.names[0] == YEAR:
            weights = network.scenario_weightings["weight"].rename(str) if network.has_scenarios else {PLAIN_NAME: 1.0}
            weighted = price * price.index.get_level_values(0).astype(str).map(weights).to_numpy(float)
            others = list(range(1, price.index.nlevels))
            price = weighted.groupby(level=others, sort=False).sum() if others else float(weighted.sum())
        if np.isfinite(price).all():
            means[name] = price
    return means


def prices_in_table(network: pypsa.Network) -> ShadowPrices:
    """Return what a solved network itself knows: the prices of its global constraints."""
    limits = network.components["GlobalConstraint"].static
    if not network.has_scenarios or limits.empty:
        return limits["mu"].astype(float).to_dict()
    weights, prices = network.scenario_weightings["weight"].replace(0.0, np.nan).rename_axis(YEAR), {}
    for name, own in limits.groupby(level=-1, sort=False):
        mu = own["mu"].droplevel(-1).reindex(weights.index)
        prices[name] = float(mu.sum()) if own["type"].iloc[0] in LIMITS_ON_CAPACITY else (mu / weights).rename(name)
    return prices


def _labels(family: Family, times: pd.Index) -> pd.Index:
    """Return the labels of the present entries, a level a dimension."""
    levels: list[pd.Index] = []
    codes: list[Ints] = []
    for (dimension, axis), places in zip(family.axes.items(), np.nonzero(np.atleast_1d(family.present)), strict=False):
        if dimension == SNAPSHOT:
            own = [times.get_level_values(level)[axis] for level in range(times.nlevels)]
            own = own if own[1:] else [own[0].rename(SNAPSHOT)]
        else:
            texts = axis.map(lambda label: ", ".join(map(str, label)) if isinstance(label, tuple) else label)
            own = [texts.rename(dimension)]
        for labels in own:
            numbers, level = labels.factorize()
            levels.append(level.rename(labels.name))
            codes.append(numbers[places])
    return (
        pd.MultiIndex(levels, codes, names=[level.name for level in levels]) if levels else pd.RangeIndex(family.count)
    )

"""The tables behind the answer, the charts and the report."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_benders.network.plan import adequacy, assets, chronology, emissions, energy, prices
from pypsa_benders.network.plan.assets import AMOUNTS, NOISE
from pypsa_benders.network.plan.bills import demand_bills
from pypsa_benders.network.plan.costs import technology_costs
from pypsa_benders.network.plan.solved_year import SolvedYear, has_planned_periods, solved_years
from pypsa_benders.network.plan.technologies import Technologies, carrier_colours, technologies
from pypsa_benders.network.write.shadow_prices import by_year
from pypsa_benders.report.text import fitting_unit
from pypsa_benders.result.record import Record

QUANTITIES = {"MW": "Power", "MWh": "Stored energy", "MVA": "Lines and transformers", "t": "Stored CO2"}
OTHER_TERMS = "other terms"
# A technology's cost or energy is noise below this share of all, and a limit's price below this value.
SMALLEST_SHARE = 1e-5
SMALLEST_PRICE = 1e-4


def has_plan(result: Record) -> bool:
    """Tell whether the run found a feasible plan."""
    return math.isfinite(result.total_cost)


def limit_duals(result: Record, years: list[SolvedYear]) -> pd.DataFrame:
    """Return by year the duals of global constraints and single custom rows, with ``mu``'s probability and sign."""
    duals, weights = prices.global_constraint_duals(years), pd.Series({year.name: year.weight for year in years})
    for name, price in result.shadow_prices.items():
        if (own := by_year(price, weights.index)) is not None:
            duals.loc[name] = (own * weights).fillna(0.0)
    return duals


class Tables:
    """A result's tables, each made when it is first needed. Only `capacities` and `years` do without a plan."""

    def __init__(self, result: Record) -> None:
        self.result = result

    @cached_property
    def solved_years(self) -> list[SolvedYear]:
        return solved_years(self.result.network)

    @property
    def has_periods(self) -> bool:
        return has_planned_periods(self.result.network)

    @cached_property
    def weights(self) -> pd.Series:
        return pd.Series({year.name: year.weight for year in self.solved_years})

    @cached_property
    def _technologies(self) -> Technologies:
        return technologies(self.solved_years[0])

    @cached_property
    def carrier_colours(self) -> dict[str, str]:
        """Each technology, with the colour that the network gives it or an empty text."""
        names = sorted({name for own in self._technologies.values() for name in own})
        return dict.fromkeys(names, "") | carrier_colours(self.solved_years[0], self._technologies)

    @cached_property
    def assets(self) -> pd.DataFrame:
        return assets.assets(self.solved_years, self._technologies, self.result.capacities)

    @cached_property
    def capacities(self) -> dict[str, pd.DataFrame]:
        """For each unit, the capacities of the technologies that have any, the largest addition first."""
        if not has_plan(self.result):
            return {}
        by_unit = self.assets[self.assets[AMOUNTS].any(axis=1)].groupby("unit")
        sums = {unit: own.groupby("technology")[AMOUNTS].sum() for unit, own in by_unit}
        order = ["new", "total"]
        return {unit: sums[unit].sort_values(order, ascending=False) for unit in QUANTITIES if unit in sums}

    @cached_property
    def unbuilt(self) -> list[str]:
        """The technologies that could be built, and of which the plan has nothing."""
        offered = self.assets["technology"][self.assets["extendable"]]
        return sorted(set(offered).difference(*(table.index for table in self.capacities.values())))

    @cached_property
    def additions(self) -> pd.DataFrame:
        """The `assets` that grow, by ``place``."""
        return assets.by_place(self.solved_years[0], self.assets[self.assets["new"] > 0])

    @cached_property
    def technology_costs(self) -> pd.DataFrame:
        """Investment and operation by technology, the dearest first. A last row fills it up to the total cost."""
        table = technology_costs(self.solved_years, self._technologies)
        table = table.loc[table.sum(axis=1).sort_values(ascending=False).index]
        table.loc[OTHER_TERMS] = 0.0, self.result.total_cost - table.sum().sum()
        sizes = table.abs().sum(axis=1)
        return table[sizes > SMALLEST_SHARE * sizes.sum()]

    @cached_property
    def years(self) -> pd.DataFrame:
        """The scenario costs with their ``total_cost`` and ``bill_share``. Empty without a plan.

        ``bill_share`` is the scenario's part of what all demand pays at the plan's marginal prices. Prices rise
        where capacity is scarce, so a share above the scenario's weight marks a year that sizes the system.
        Operating cost alone can miss it: a year may need much capacity and burn little fuel.
        """
        table = self.result.scenario_costs.reindex(columns=["weight", "investment_cost", "operating_cost"])
        table = table.astype(float).replace([np.inf, -np.inf], np.nan).dropna()
        table["total_cost"] = table["investment_cost"] + table["operating_cost"]
        table["bill_share"] = np.nan
        if len(table) > 1:
            bills = demand_bills(self.solved_years).reindex(table.index)
            if bills.sum() > 0 and (bills >= -NOISE * bills.sum()).all():
                table["bill_share"] = bills.clip(lower=0) / bills.sum()
        return table

    @cached_property
    def supply(self) -> pd.DataFrame:
        table = energy.supply(self.solved_years, self._technologies)
        return table.loc[:, table.sum() > SMALLEST_SHARE * table.sum().sum()]

    @cached_property
    def curtailment(self) -> pd.DataFrame:
        table = energy.curtailment(self.solved_years, self._technologies)
        return table.loc[:, table.sum() > SMALLEST_SHARE * self.supply.sum().sum()]

    @cached_property
    def lost_load(self) -> pd.DataFrame:
        return adequacy.on_own_axes(adequacy.lost_load(self.solved_years), self.result.network, self.result.origins)

    @cached_property
    def emissions(self) -> pd.DataFrame:
        """Each year's ``tonnes`` and their ``limit``."""
        rows = [(emissions.emissions(year), emissions.emission_limit(year)) for year in self.solved_years]
        table = pd.DataFrame(rows, self.weights.index, ["tonnes", "limit"])
        # Less than a kilogram is the rounding of a limit of zero.
        return table.round({"tonnes": 3})

    @cached_property
    def limit_prices(self) -> pd.DataFrame:
        """What one more unit of each binding limit would save, by year and without the probability."""
        duals = limit_duals(self.result, self.solved_years)
        table = -duals.reindex(columns=self.weights.index) / self.weights.where(self.weights > 0)
        table = table.mask(table.abs() < SMALLEST_PRICE, 0.0)
        return table[table.any(axis=1)]

    @cached_property
    def mean_prices(self) -> pd.Series:
        return pd.Series(map(prices.mean_price, self.solved_years), self.weights.index)

    @cached_property
    def price_durations(self) -> dict[str, pd.Series]:
        return {year.name: prices.price_duration(year) for year in self.solved_years if year.weight}

    @cached_property
    def storage_levels(self) -> dict[str, pd.DataFrame]:
        return chronology.long_term_levels(self.solved_years, self._technologies)

    @cached_property
    def hardest_week(self) -> chronology.Week:
        return chronology.hardest_week(self.solved_years, self._technologies)


def largest(table: pd.DataFrame, rows: int) -> pd.DataFrame:
    """Cut a sorted table to ``rows`` rows, of which the last sums the rest."""
    if len(table) <= rows:
        return table
    rest = table.iloc[rows - 1 :]
    return pd.concat([table.iloc[: rows - 1], rest.sum().to_frame(f"{len(rest)} others").T])


def capacity_tables(tables: Tables, rows: int) -> dict[tuple[str, str], pd.DataFrame]:
    """Return the capacities as they are shown: cut to ``rows``, and in a fitting unit, by title and that unit."""
    shown = {}
    for unit, whole in tables.capacities.items():
        table = largest(whole, rows)
        size, name = fitting_unit(table.abs().max(axis=None), unit)
        shown[QUANTITIES[unit], name] = table / size
    return shown

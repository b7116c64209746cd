"""The tables behind the answer, the charts and the report."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_benders.network.branches import Branches
from pypsa_benders.network.plan import adequacy, assets, chronology, emissions, energy, prices, sectors
from pypsa_benders.network.plan.adequacy_by_place import adequacy_by
from pypsa_benders.network.plan.assets import AMOUNTS, NOISE, OWN_UNITS
from pypsa_benders.network.plan.bills import demand_bills
from pypsa_benders.network.plan.costs import technology_costs
from pypsa_benders.network.plan.geography import Geography
from pypsa_benders.network.plan.periods import figures_by_period
from pypsa_benders.network.plan.solved_year import SolvedYear, has_planned_periods, solved_years
from pypsa_benders.network.plan.technologies import Technologies, carrier_colours, nice_names, technologies
from pypsa_benders.network.write.shadow_prices import by_year
from pypsa_benders.network.write.tables import capacities_by_scenario
from pypsa_benders.report.text import fitting_unit
from pypsa_benders.report.timeline import KEYS, Timeline
from pypsa_benders.result.record import Record

QUANTITIES = {
    "MW": "Power",
    "MWh": "Stored energy",
    "MVA": "Lines and transformers",
    "t/h": "Flow of CO2",
    "t": "Stored CO2",
    OWN_UNITS: "Other goods",
}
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
    """A result's tables, each made when it is first needed. Only `capacities` and `years` do without a plan.

    Tables for display name carriers by their ``nice`` names.
    """

    def __init__(self, result: Record, *, nice: bool = False) -> None:
        self.result, self.is_nice = result, nice

    @cached_property
    def solved_years(self) -> list[SolvedYear]:
        return solved_years(self.result.network)

    @property
    def has_periods(self) -> bool:
        return has_planned_periods(self.result.network)

    @cached_property
    def periods(self) -> list[int | None]:
        """The investment periods that were solved, or only None."""
        return list(self.solved_years[0].periods())

    @cached_property
    def weights(self) -> pd.Series:
        return pd.Series({year.name: year.weight for year in self.solved_years})

    @cached_property
    def _technologies(self) -> Technologies:
        return technologies(self.solved_years[0], nice=self.is_nice)

    @cached_property
    def carrier_colours(self) -> dict[str, str]:
        """Each technology, with the colour that the network gives it or an empty text."""
        names = sorted({name for own in self._technologies.values() for name in own})
        return dict.fromkeys(names, "") | carrier_colours(self.solved_years[0], self._technologies)

    @cached_property
    def assets(self) -> pd.DataFrame:
        return assets.assets(self.solved_years, self._technologies, self.result.capacities)

    @cached_property
    def has_sectors(self) -> bool:
        return has_plan(self.result) and sectors.has_several(self.solved_years[0], self._technologies)

    @cached_property
    def of_electricity(self) -> set[str]:
        return sectors.of_electricity(self.solved_years[0], self._technologies)

    @cached_property
    def balances(self) -> dict[str, sectors.Balance]:
        """The balance of each sector that is in use, if the network has several."""
        if not self.has_sectors:
            return {}
        found = sectors.balances(self.solved_years, self._technologies)
        largest_supply: dict[str, float] = {}
        for balance in found.values():
            largest_supply[balance.unit] = max(largest_supply.get(balance.unit, 0.0), balance.supply)
        used = {name: own for name, own in found.items() if own.supply > SMALLEST_SHARE * largest_supply[own.unit]}
        shown = nice_names(self.solved_years[0]) if self.is_nice else {}
        renamed = {shown.get(name, name): own for name, own in used.items()}
        return renamed if len(renamed) == len(used) else used

    @cached_property
    def unsized(self) -> list[str]:
        """The technologies whose capacity says nothing about a plan for several sectors, and would dwarf the others.

        Those are the ones that may have any capacity at no cost, and fixed power outside the electricity sector.
        """
        if not self.has_sectors:
            return []
        table = self.assets
        is_given = ~table["extendable"] & (table["unit"] == "MW") & ~table["technology"].isin(self.of_electricity)
        is_unsized = (table["free"] | is_given).groupby(table["technology"]).all()
        return list(is_unsized.index[is_unsized])

    @cached_property
    def sized_assets(self) -> pd.DataFrame:
        """The `assets` without the `unsized` technologies."""
        return self.assets[~self.assets["technology"].isin(self.unsized)]

    @cached_property
    def final_assets(self) -> pd.DataFrame:
        """The `assets` that exist together in the last investment period."""
        return assets.in_service(self.assets, self.periods[-1])

    @cached_property
    def capacities(self) -> dict[str, pd.DataFrame]:
        """For each unit, the capacities of the technologies that have any.

        The columns are the `AMOUNTS`, with the largest addition first. With investment periods, a sum over all assets
        would count retired ones, so each period has a column with what is in service then.
        """
        if not has_plan(self.result):
            return {}
        by_unit = self.sized_assets[self.sized_assets[AMOUNTS].any(axis=1)].groupby("unit")
        sums = {unit: _by_period(own, self.periods) if self.has_periods else _by_amount(own) for unit, own in by_unit}
        return {unit: sums[unit] for unit in QUANTITIES if unit in sums}

    @cached_property
    def timeline(self) -> Timeline:
        """Only with investment periods."""
        table, periods = self.sized_assets, [period for period in self.periods if period is not None]
        in_service = {period: assets.in_service(table, period) for period in periods}
        return Timeline.of(in_service, {period: table[table["period"] == period] for period in periods})

    @cached_property
    def by_period(self) -> pd.DataFrame:
        """Only with investment periods."""
        return figures_by_period(self.solved_years)

    @cached_property
    def branch_capacities(self) -> dict[str, pd.DataFrame]:
        """For each unit, what is in service in the last period, by technology and branch. Empty without branches."""
        branches, found = Branches.of(self.result.keywords.get("branches", {})), {}
        for group, members in branches[max(branches)].items() if branches else ():
            own = capacities_by_scenario(self.result.network)[members[0]]
            table = assets.in_service(assets.assets(self.solved_years, self._technologies, own), self.periods[-1])
            found[group] = table[~table["technology"].isin(self.unsized)].groupby(KEYS)["total"].sum()
        table = pd.DataFrame(found).fillna(0.0)
        table = table[table.any(axis=1)]
        return {unit: table.loc[unit] for unit in QUANTITIES if unit in table.index.get_level_values(0)}

    @cached_property
    def geography(self) -> Geography | None:
        """What is in service in the last period, by place."""
        return Geography.of(self.solved_years[0], assets.in_service(self.sized_assets, self.periods[-1]))

    @cached_property
    def unbuilt(self) -> list[str]:
        """The technologies that could be built, and of which the plan has nothing."""
        offered = self.sized_assets["technology"][self.sized_assets["extendable"]]
        return sorted(set(offered).difference(*(table.index for table in self.capacities.values())))

    @cached_property
    def additions(self) -> pd.DataFrame:
        """The `assets` that grow, by ``place``."""
        return assets.by_place(self.solved_years[0], self.sized_assets[self.sized_assets["new"] > 0])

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
    def countries(self) -> pd.DataFrame:
        """By country, the weighted means of its years' adequacy, and its ``worst_hours``. Empty without two of them."""
        if self.solved_years[0].static("Bus").get("country", pd.Series()).replace("", None).nunique() < 2:
            return pd.DataFrame()
        table = adequacy_by(self.solved_years, "country")
        table = table[table.index.get_level_values("year").map(self.weights) > 0]
        columns = ["mean_price", "loss_of_load_hours", "unserved_energy", "emissions"]
        means = table[columns].mul(self.weights, axis=0, level="year").groupby(level="country").sum(min_count=1)
        return means.assign(worst_hours=table["loss_of_load_hours"].groupby(level="country").max())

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


def _by_amount(own: pd.DataFrame) -> pd.DataFrame:
    return own.groupby("technology")[AMOUNTS].sum().sort_values(["new", "total"], ascending=False)


def _by_period(own: pd.DataFrame, periods: list[int | None]) -> pd.DataFrame:
    sums = {str(period): assets.in_service(own, period).groupby("technology")["total"].sum() for period in periods}
    table = pd.DataFrame(sums).fillna(0.0)
    return table.loc[table.max(axis=1).sort_values(ascending=False, kind="stable").index]


def largest(table: pd.DataFrame, rows: int) -> pd.DataFrame:
    """Cut a sorted table to ``rows`` rows, of which the last sums the rest."""
    if len(table) <= rows:
        return table
    rest = table.iloc[rows - 1 :]
    return pd.concat([table.iloc[: rows - 1], rest.sum().to_frame(f"{len(rest)} others").T])


def capacity_tables(tables: Tables, rows: int) -> dict[tuple[str, str], pd.DataFrame]:
    """Return the capacities as they are shown: cut to ``rows``, and in a fitting unit, by title and that unit."""
    shown = {}
    for unit, uncut in tables.capacities.items():
        parts = {QUANTITIES[unit]: uncut}
        if unit == "MW" and tables.has_sectors:
            is_electric = uncut.index.isin(tables.of_electricity)
            parts = {"Electricity": uncut[is_electric], "Other sectors": uncut[~is_electric]}
        for title, part in parts.items():
            if len(part):
                table = largest(part, rows)
                size, name = fitting_unit(table.abs().max(axis=None), unit)
                shown[title, name] = table / size
    return shown


def branch_tables(tables: Tables, rows: int) -> dict[tuple[str, str], pd.DataFrame]:
    """Return the `Tables.branch_capacities` as `capacity_tables` does."""
    return shown_by_unit(tables.branch_capacities, rows) if has_plan(tables.result) else {}


def shown_by_unit(by_unit: dict[str, pd.DataFrame], rows: int) -> dict[tuple[str, str], pd.DataFrame]:
    """Sort tables of technologies, cut them to ``rows``, and put each in a fitting unit, by title and that unit."""
    shown = {}
    for unit, uncut in by_unit.items():
        table = largest(uncut.loc[uncut.max(axis=1).sort_values(ascending=False, kind="stable").index], rows)
        size, name = fitting_unit(table.abs().max(axis=None), unit)
        shown[QUANTITIES[unit], name] = table / size
    return shown

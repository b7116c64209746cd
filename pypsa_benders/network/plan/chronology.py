"""A plan's operation in the order of time: long-term storage, and the hardest week."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_benders.arrays import Floats
from pypsa_benders.network.plan.adequacy import sheds_energy, shortfall
from pypsa_benders.network.plan.buses import demand, electricity_buses, peak_demand, rounding
from pypsa_benders.network.plan.commodities import carries_energy
from pypsa_benders.network.plan.energy import injections
from pypsa_benders.network.plan.prices import system_price
from pypsa_benders.network.plan.solved_year import SolvedYear
from pypsa_benders.network.plan.technologies import Technologies
from pypsa_benders.network.storages import STORAGES

WEEK = 168.0
# With coarse snapshots a week is widened to this many, or it would show no course of events.
_FEWEST_SNAPSHOTS = 5
# A cycle of long-term storage takes at least this many hours and snapshots, or else half of the time axis.
_CYCLE_HOURS, _CYCLE_SNAPSHOTS = 2 * WEEK, 12


@dataclass(frozen=True)
class Week:
    """A stretch of one year. ``supply`` and ``use`` are in MW by technology, and ``hours`` are the steps' lengths."""

    year: str
    has_lost_load: bool
    hours: Floats
    supply: pd.DataFrame
    use: pd.DataFrame
    demand: pd.Series
    price: pd.Series


def elapsed_hours(year: SolvedYear) -> Floats:
    """Return how long each snapshot lasts: its weighting for stores, or the dates' step if that was never set."""
    hours, times = year.hours("stores"), year.snapshots.get_level_values(-1)
    if (hours == 1).all() and isinstance(times, pd.DatetimeIndex) and len(times) > 1:
        return hours * max((times[1:] - times[:-1]).median() / pd.Timedelta(hours=1), 1 / 60)
    return hours


def long_term_levels(years: list[SolvedYear], names: Technologies) -> dict[str, pd.DataFrame]:
    """Return for each year the MWh in storage, by snapshot and technology, the widest swing first.

    A technology is long-term if its swing is drawn at most once a fortnight on average.
    """
    levels = {year.name: _levels(year, names) for year in years}
    # About the range of a seasonal wave, but not that of a few spikes.
    swing = pd.DataFrame([3 * table.std(ddof=0) for table in levels.values()]).mean()
    drawn = pd.DataFrame([(-table.diff()).clip(lower=0).sum() for table in levels.values()]).mean()
    cycles = max(
        2, *(min(elapsed_hours(year).sum() / _CYCLE_HOURS, len(year.rows) / _CYCLE_SNAPSHOTS) for year in years)
    )
    is_long_term = (swing > rounding(peak_demand(years))) & (drawn <= swing * cycles)
    chosen = swing[is_long_term].sort_values(ascending=False).index
    return {name: table[chosen] for name, table in levels.items()}


def hardest_week(years: list[SolvedYear], names: Technologies, shedding: Collection[str] | None = None) -> Week:
    """Return the week with the most lost load, and among equals the one in which demand pays most."""
    sheds, noise = sheds_energy(years[0], shedding), rounding(peak_demand(years))
    weeks = []
    for year in years:
        for part in year.periods().values():
            hours, market = elapsed_hours(part), system_price(part).fillna(0.0)
            starts, ends = _windows(hours)
            lost, paid = (
                (total := np.r_[0.0, np.cumsum(hours * rate)])[ends] - total[starts]
                for rate in (shortfall(part, sheds, noise).sum(axis=1), market.prod(axis=1).to_numpy())
            )
            lost = np.round(lost / noise)
            worst = np.lexsort((-paid, -lost))[0]
            weeks.append(((lost[worst], paid[worst]), part.part(slice(starts[worst], ends[worst]))))
    (most_lost, _), week = max(weeks, key=lambda candidate: candidate[0])

    power = injections(week, names).set_axis(week.snapshots)
    supply, use = (side.clip(lower=0).T.groupby(level=0, sort=False).sum().T for side in (power, -power))
    electric = week.static("Load")["bus"].isin(electricity_buses(week)).to_numpy()
    load = pd.Series(demand(week)[:, electric].sum(axis=1), week.snapshots)
    return Week(week.name, bool(most_lost), elapsed_hours(week), supply, use, load, system_price(week)["price"])


def _windows(hours: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the one-past-last snapshot of each week that fits, or of all snapshots if none does."""
    edges, starts = np.r_[0.0, np.cumsum(hours)], np.arange(len(hours))
    ends = np.maximum(np.searchsorted(edges, edges[:-1] + WEEK - 1e-6), starts + _FEWEST_SNAPSHOTS)
    fits = (ends <= len(hours)) | (starts == 0)
    return starts[fits], ends[fits].clip(max=len(hours))


def _levels(year: SolvedYear, names: Technologies) -> pd.DataFrame:
    levels = {}
    for component in [component for component in STORAGES if component in names]:
        own = names[component].where(carries_energy(year, component))
        values = year.series(component, STORAGES[component].level)
        for technology, assets in own.groupby(own).indices.items():
            levels[technology] = values[:, assets].sum(axis=1)
    return pd.DataFrame(levels, year.snapshots)

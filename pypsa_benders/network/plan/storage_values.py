"""What stored energy is worth at the end of each window of limited foresight, judged by the plan's years alone.

At a given time of the year, each of the plan's years has a level and a marginal value of stored energy. The lowest
level is given the highest of these values, and so on, which makes a concave curve.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.network.plan.chronology import elapsed_hours
from pypsa_benders.network.plan.solved_year import SolvedYear, solved_years
from pypsa_benders.network.storages import STORAGES
from pypsa_benders.validation import is_count, require

# Below the lowest level of the plan's years, energy is worth this share more, and above the highest so much less.
_MARKUP = 0.25
# A storage unit sets the price while it runs this share of its capacity away from both of its limits.
_AWAY = 1e-3
_HOURS_A_YEAR = 8760.0


@dataclass(frozen=True)
class Curves:
    """By time and storage, the ``levels`` of the plan's years from the lowest up, and their ``values`` from the top."""

    names: pd.Index
    levels: Floats
    values: Floats

    @property
    def kinks(self) -> Floats:
        """The levels at which the value changes: the lowest, those half-way between two, and the highest."""
        levels = self.levels
        return np.concatenate([levels[..., :1], (levels[..., 1:] + levels[..., :-1]) / 2, levels[..., -1:]], axis=-1)

    @property
    def slopes(self) -> Floats:
        """The value of a MWh below the first of the `kinks`, and from each on."""
        highest, lowest = self.values[..., :1], self.values[..., -1:]
        return np.concatenate([highest + _MARKUP * abs(highest), self.values, lowest - _MARKUP * abs(lowest)], axis=-1)


@dataclass(frozen=True)
class Outlook:
    """A year's windows, each as the snapshot after its last, and by component the curves at all their borders."""

    ends: Ints
    curves: dict[str, Curves]


class Horizon:
    """Windows of a ``length``: a duration, or a number of snapshots."""

    def __init__(self, length: Any, plan: pypsa.Network) -> None:
        self._length = length if is_count(length) else _duration(length)
        if plan.has_periods:
            raise UnsupportedError("horizon is not supported with investment periods.")
        self._years = [year for year in solved_years(plan) if year.weight > 0]
        kinds = [kind for kind in STORAGES if len(self._years[0].static(kind))]
        if kinds and not self._years[0].has_values("Bus", "marginal_price"):
            raise InputError("horizon values stored energy by the plan's prices, and the plan's network holds none.")
        self._levels = {kind: [year.series(kind, STORAGES[kind].level) for year in self._years] for kind in kinds}
        self._values = {kind: [_values(year, kind) for year in self._years] for kind in kinds}

    @property
    def digest(self) -> str:
        digest = hashlib.sha256(str(self._length).encode())
        for tables in (*self._levels.values(), *self._values.values()):
            for table in tables:
                digest.update(table.tobytes())
        return digest.hexdigest()

    def of(self, year: SolvedYear) -> Outlook:
        """Read only the time axis of a year."""
        if year.network.has_periods:
            raise UnsupportedError("horizon is not supported with investment periods.")
        ends = self._ends(elapsed_hours(year))
        places = [_same_times(year, np.append(0, ends), own) for own in self._years]
        curves = {}
        for kind in self._levels:
            levels, values = (
                np.sort(np.stack([table[own] for table, own in zip(tables[kind], places, strict=True)], axis=-1))
                for tables in (self._levels, self._values)
            )
            curves[kind] = Curves(self._years[0].static(kind).index, levels, values[..., ::-1])
        return Outlook(ends, curves)

    def _ends(self, hours: Floats) -> Ints:
        if isinstance(self._length, pd.Timedelta):
            window = (np.cumsum(hours) - hours + 1e-6) // (self._length / pd.Timedelta(hours=1))
        else:
            window = np.arange(len(hours)) // self._length
        return np.append(np.flatnonzero(np.diff(window)) + 1, len(hours))


def _duration(length: Any) -> pd.Timedelta:
    has_unit = isinstance(length, timedelta | np.timedelta64) or (isinstance(length, str) and not length.isdigit())
    duration = pd.to_timedelta(length, errors="coerce") if has_unit else pd.NaT
    require("horizon", length, duration > pd.Timedelta(0), "a duration such as '14D', or a number of snapshots")
    return duration


def _same_times(year: SolvedYear, borders: Ints, other: SolvedYear) -> Ints:
    """Return the snapshots of the ``other`` year that end nearest to some borders between a year's snapshots.

    Dates are matched by the time of the year, and other snapshots by their share of the time axis.
    """
    by_date = all(isinstance(each.snapshots, pd.DatetimeIndex) for each in (year, other))
    wanted, offered = (_borders(each, by_date=by_date) for each in (year, other))
    distances = np.abs((wanted[borders, None] - offered[1:] + 0.5) % 1 - 0.5)
    return distances.argmin(axis=1)


def _borders(year: SolvedYear, *, by_date: bool) -> Floats:
    """Return the time at which each snapshot starts, and at which the last ends, as a share of a year."""
    hours = elapsed_hours(year)
    if not by_date:
        return np.append(0.0, np.cumsum(hours)) / hours.sum()
    times = year.snapshots
    starts = (24 * (times.dayofyear - 1) + times.hour + times.minute / 60).to_numpy(float)
    last = min(hours[-1], np.median(np.diff(starts))) if len(starts) > 1 else hours[-1]
    return np.append(starts, starts[-1] + last) / _HOURS_A_YEAR


def _values(year: SolvedYear, kind: str) -> Floats:
    """Return the marginal value of a MWh in each storage, by snapshot, in the units of the objective."""
    static = year.static(kind)
    buses = year.static("Bus").index.get_indexer(static["bus"])
    prices = year.series("Bus", "marginal_price")[:, buses] / year.weight
    values = prices - year.series(kind, "marginal_cost")
    if kind == "StorageUnit":
        values = _where_marginal(year, values, prices)
    stored = year.hours("stores")
    return values * (year.hours("objective") / np.where(stored > 0, stored, 1.0))[:, None]


def _where_marginal(year: SolvedYear, earned: Floats, prices: Floats) -> Floats:
    """A storage unit shows the value of its energy only at part load. Other snapshots take the next such value."""
    kind = "StorageUnit"
    size = year.static(kind)["p_nom_opt"].to_numpy(float)
    values = np.full(prices.shape, np.nan)
    dispatched = earned * year.series(kind, "efficiency_dispatch")
    with np.errstate(divide="ignore", invalid="ignore"):
        stored = prices / year.series(kind, "efficiency_store")
    for power, limit, shown in (("p_store", "p_min_pu", stored), ("p_dispatch", "p_max_pu", dispatched)):
        used, most = year.series(kind, power), size * np.abs(year.series(kind, limit))
        is_marginal = (used > _AWAY * size) & (used < most - _AWAY * size)
        values[is_marginal] = shown[is_marginal]
    return pd.DataFrame(values).bfill().ffill().fillna(pd.DataFrame(dispatched).median()).to_numpy()

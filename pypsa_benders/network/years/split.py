"""Cut one long time axis into weather years."""

from __future__ import annotations

import logging
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_benders.arrays import Ints, Mask
from pypsa_benders.errors import InputError
from pypsa_benders.network.years.joining import annuitize
from pypsa_benders.network.years.year import Year

logger = logging.getLogger(__name__)

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
# Coarse steps make years unequal: 52 or 53 weeks, 12 or 13 steps of 30 days.
_COMPLETE = 0.9
_INITIAL_LEVELS = {
    "Store": ("e_initial", "e_cyclic"),
    "StorageUnit": ("state_of_charge_initial", "cyclic_state_of_charge"),
}


def start_month(split_years: Any) -> int | None:
    """Return the month in which years start, or None if no split is asked for."""
    if split_years is None or isinstance(split_years, bool | np.bool_):
        return 1 if split_years else None
    if isinstance(split_years, Integral | str):
        text = str(split_years).strip().lower()
        for number, month in enumerate(_MONTHS, start=1):
            if text in (month, month[:3], str(number), f"{number:02}"):
                return number
    raise InputError(
        f"split_years must be True, or the month in which years start, such as 7 or 'July', not {split_years!r}."
    )


def several_years_in(network: pypsa.Network, month: int, snapshots: pd.Index | None) -> Mask | None:
    """Mark the chosen snapshots on a long time axis, unless they are part of one year and so stand for each year's."""
    dates = network.snapshots
    if snapshots is None or not isinstance(dates, pd.DatetimeIndex) or not len(snapshots):
        return None
    chosen, starts = dates.get_indexer(snapshots), _start_years(dates, month)
    if (chosen < 0).any() or (len(set(starts[chosen])) == 1 and len(set(chosen)) < (starts == starts[chosen[0]]).sum()):
        return None
    return np.isin(np.arange(len(dates)), chosen)


def _start_years(dates: pd.DatetimeIndex, month: int) -> Ints:
    return np.asarray(dates.year - (dates.month < month))


def split(network: pypsa.Network, label: str, month: int, kept: Mask | None = None) -> dict[str, Year]:
    """Return the years on the ``kept`` part of the time axis, each with its part of the fixed costs and budgets."""
    if network.has_scenarios or network.has_periods:
        has = "scenarios" if network.has_scenarios else "investment periods"
        raise InputError(f"split_years needs a network with a plain time axis, but {label} has {has}.")
    dates = network.snapshots
    if not isinstance(dates, pd.DatetimeIndex) or dates.hasnans:
        raise InputError(f"split_years needs dates as snapshots, but {label} has labels like {dates[0]!r}.")
    starts, kept = _start_years(dates, month), np.ones(len(dates), bool) if kept is None else kept
    rows = {
        str(start) if month == 1 else f"{start}-{(start + 1) % 100:02}": np.flatnonzero(kept & (starts == start))
        for start in np.unique(starts[kept])
    }
    hours = {name: network.snapshot_weightings["generators"].iloc[at].sum() for name, at in rows.items()}
    _check_complete({name: dates[at] for name, at in rows.items()}, hours, label)

    horizon = Year.of(network, label)
    annuitize(horizon)
    if len(rows) > 1:
        _warn_of_initial_levels(horizon)
    all_hours, years = network.snapshot_weightings["generators"].sum(), {}
    count = len(rows) if kept.all() else len(rows) * all_hours / sum(hours.values())
    for name, at in rows.items():
        # A slice is a view, so the series are not copied.
        taken = slice(at[0], at[-1] + 1) if at[-1] - at[0] + 1 == len(at) else at
        share = hours[name] / all_hours
        years[name] = replace(
            horizon,
            label=f"year {name} of {label}",
            weightings=horizon.weightings.iloc[taken],
            static={c: _one_year_of(c, table, count, share) for c, table in horizon.static.items()},
            series={key: table.iloc[taken] for key, table in horizon.series.items()},
        )
    return years


def _one_year_of(component: str, table: pd.DataFrame, count: float, share: float) -> pd.DataFrame:
    """Scale what refers to the whole horizon. The mean cost over the years is then 1/count of the whole."""
    factors: dict[str, Any] = {"capital_cost": 1 / count, "fom_cost": 1 / count}
    if component == "Generator":
        factors |= {"e_sum_min": share, "e_sum_max": share}
    if component == "GlobalConstraint":
        by_type = {"primary_energy": share, "operational_limit": share, "transmission_expansion_cost_limit": 1 / count}
        factors["constant"] = np.array([by_type.get(kind, 1.0) for kind in table["type"]])
    return table.assign(**{c: table[c] * factor for c, factor in factors.items() if c in table})


def _check_complete(dates: dict[str, pd.DatetimeIndex], hours: dict[str, float], label: str) -> None:
    spans = {name: (each.min(), each.max()) for name, each in dates.items()}
    for name, (first, last) in spans.items():
        step = (last - first) / max(len(dates[name]) - 1, 1)
        # A few days of each year are samples. A short piece that runs on into its neighbour is a remainder.
        runs_on = any(max(start - last, first - end) <= step for other, (start, end) in spans.items() if other != name)
        is_remainder = runs_on and last - first + step < pd.Timedelta(days=365 * _COMPLETE)
        if is_remainder or hours[name] < _COMPLETE * max(hours.values()) or not hours[name] > 0:
            raise InputError(
                f"Year {name} of {label} is partial: it runs from {first} to {last} and stands for "
                f"{hours[name]:g} hours. Remove these snapshots, or give split_years another start month."
            )


def _warn_of_initial_levels(horizon: Year) -> None:
    for component, (level, cyclic) in _INITIAL_LEVELS.items():
        if (table := horizon.static.get(component)) is None:
            continue
        if len(refilled := table.index[(table[level] != 0) & ~table[cyclic]]):
            logger.warning(
                "After the split, %s %s starts every year from its full %s.",
                component,
                ", ".join(map(repr, refilled)),
                level,
            )

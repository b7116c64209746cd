"""Cut one long time axis into weather years."""

from __future__ import annotations

import logging
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_benders.errors import InputError
from pypsa_benders.network.joining import annuitize
from pypsa_benders.network.joining_year import Year

logger = logging.getLogger(__name__)

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
# Coarse steps make years unequal: 52 or 53 weeks, 12 or 13 steps of 30 days.
_WHOLE = 0.9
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


def split(network: pypsa.Network, label: str, month: int) -> dict[str, Year]:
    """Return the years on the network's time axis, each with its part of the fixed costs and budgets."""
    if network.has_scenarios or network.has_periods:
        has = "scenarios" if network.has_scenarios else "investment periods"
        raise InputError(f"split_years needs a network with a plain time axis, but {label} has {has}.")
    dates = network.snapshots
    if not isinstance(dates, pd.DatetimeIndex) or dates.hasnans:
        raise InputError(f"split_years needs dates as snapshots, but {label} has labels like {dates[0]!r}.")
    starts = np.asarray(dates.year - (dates.month < month))
    rows = {
        str(start) if month == 1 else f"{start}-{(start + 1) % 100:02}": np.flatnonzero(starts == start)
        for start in np.unique(starts)
    }
    hours = {name: network.snapshot_weightings["generators"].iloc[at].sum() for name, at in rows.items()}
    _check_whole({name: dates[at] for name, at in rows.items()}, hours, label)

    whole = Year.of(network, label)
    annuitize(whole)
    if len(rows) > 1:
        _warn_of_initial_levels(whole)
    years = {}
    for name, at in rows.items():
        # A slice is a view, so the series are not copied.
        taken = slice(at[0], at[-1] + 1) if at[-1] - at[0] + 1 == len(at) else at
        share = hours[name] / sum(hours.values())
        years[name] = replace(
            whole,
            label=f"year {name} of {label}",
            weightings=whole.weightings.iloc[taken],
            static={c: _one_year_of(c, table, len(rows), share) for c, table in whole.static.items()},
            series={key: table.iloc[taken] for key, table in whole.series.items()},
        )
    return years


def _one_year_of(component: str, table: pd.DataFrame, count: int, share: float) -> pd.DataFrame:
    """Scale what refers to the whole horizon. The mean cost over the years is then 1/count of the whole."""
    factors: dict[str, Any] = {"capital_cost": 1 / count, "fom_cost": 1 / count}
    if component == "Generator":
        factors |= {"e_sum_min": share, "e_sum_max": share}
    if component == "GlobalConstraint":
        by_type = {
            "primary_energy": share,
            "operational_limit": share,
            "transmission_expansion_cost_limit": 1 / count,
        }
        factors["constant"] = np.array([by_type.get(kind, 1.0) for kind in table["type"]])
    return table.assign(**{c: table[c] * factor for c, factor in factors.items() if c in table})


def _check_whole(dates: dict[str, pd.DatetimeIndex], hours: dict[str, float], label: str) -> None:
    spans = {name: (each.min(), each.max()) for name, each in dates.items()}
    for name, (first, last) in spans.items():
        step = (last - first) / max(len(dates[name]) - 1, 1)
        # A few days of each year are samples. A short piece that runs on into its neighbour is a remainder.
        runs_on = any(max(start - last, first - end) <= step for other, (start, end) in spans.items() if other != name)
        is_remainder = runs_on and last - first + step < pd.Timedelta(days=365 * _WHOLE)
        if is_remainder or hours[name] < _WHOLE * max(hours.values()) or not hours[name] > 0:
            raise InputError(
                f"Year {name} of {label} is partial: it runs from {first} to {last} and stands for "
                f"{hours[name]:g} hours. Remove these snapshots, or give split_years another start month."
            )


def _warn_of_initial_levels(whole: Year) -> None:
    for component, (level, cyclic) in _INITIAL_LEVELS.items():
        if (table := whole.static.get(component)) is None:
            continue
        if len(refilled := table.index[(table[level] != 0) & ~table[cyclic]]):
            logger.warning(
                "After the split, %s %s starts every year from its full %s.",
                component,
                ", ".join(map(repr, refilled)),
                level,
            )

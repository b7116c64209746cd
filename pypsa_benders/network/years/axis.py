"""One time axis that has room for years of unlike length or weightings."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_benders.arrays import Ints


def same_weightings(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Whether two tables of weightings agree row by row, whatever their dates."""
    if one.shape != other.shape or set(one.columns) != set(other.columns):
        return False
    return bool(np.allclose(one.to_numpy(float), other[one.columns].to_numpy(float), rtol=1e-12, atol=0))


def covering_axis(weightings: list[pd.DataFrame]) -> tuple[pd.DataFrame, list[Ints]]:
    """Return the weightings of a covering axis, and each year's positions on it.

    A network has one set of weightings for all scenarios, so a snapshot is placed only where the weightings
    are its own. A year that fits into no longer year gets a stretch of the axis to itself.
    """
    hosts: list[int] = []
    places: dict[int, tuple[int, Ints]] = {}
    for year in sorted(range(len(weightings)), key=lambda year: -len(weightings[year])):
        for host in hosts:
            if (positions := _fit(weightings[year], weightings[host])) is not None:
                places[year] = host, positions
                break
        else:
            hosts.append(year)
            places[year] = year, np.arange(len(weightings[year]))
    hosts.sort()
    starts = dict(zip(hosts, np.cumsum([0] + [len(weightings[host]) for host in hosts]), strict=False))
    axis = pd.concat([weightings[host] for host in hosts])
    if not axis.index.is_unique or len({weightings[host].index.dtype.kind for host in hosts}) > 1:
        axis = axis.reset_index(drop=True)
    return axis, [starts[host] + positions for _, (host, positions) in sorted(places.items())]


def _fit(year: pd.DataFrame, host: pd.DataFrame) -> Ints | None:
    for positions in (_same_dates(year.index, host.index), np.arange(len(year))):
        if positions is not None and same_weightings(year, host.iloc[positions]):
            return positions
    return None


def _same_dates(year: pd.Index, host: pd.Index) -> Ints | None:
    """Match by day and time, so that a common year skips the host's 29 February."""
    if not (isinstance(year, pd.DatetimeIndex) and isinstance(host, pd.DatetimeIndex)):
        return None
    wanted, offered = (
        pd.MultiIndex.from_arrays([dates.month, dates.day, dates.hour, dates.minute]) for dates in (year, host)
    )
    if not offered.is_unique:
        return None
    positions = offered.get_indexer(wanted)
    return positions if positions[0] >= 0 and (np.diff(positions) > 0).all() else None

"""Statistics that show how close synthetic weather comes to real years."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_benders.examples import synthetic_weather

_WINTER = np.r_[0:59, 334:365]
_SUMMER = np.r_[151:243]


def compare_weather(given: xr.Dataset, seed: int = 0) -> pd.DataFrame:
    """Return the statistics of ``given`` beside those of as many synthetic years."""
    synthetic = synthetic_weather(given.sizes["year"], seed)
    table = pd.DataFrame({"given": weather_statistics(given), "synthetic": weather_statistics(synthetic)})
    return table.rename_axis("statistic")


def weather_statistics(weather: xr.Dataset) -> pd.Series:
    """Return means, seasons and lulls of the four countries together."""
    hourly = {
        "Solar yield, %": 100 * weather.solar.mean("country"),
        "Wind yield, %": 100 * weather.wind.mean("country"),
        "Demand, GW": weather.demand.sum("country") / 1e3,
    }
    daily = {
        name: series.transpose("year", "hour").to_numpy().reshape(-1, 365, 24).mean(axis=2)
        for name, series in hourly.items()
    }
    rows = {}
    for name, days in daily.items():
        rows[f"{name}: mean"] = days.mean()
        rows[f"{name}: December to February"] = days[:, _WINTER].mean()
        rows[f"{name}: June to August"] = days[:, _SUMMER].mean()
        rows[f"{name}: standard deviation of yearly means"] = days.mean(axis=1).std()
    rows["Demand, GW: highest hour"] = float(hourly["Demand, GW"].max())

    solar, wind, _ = daily.values()
    supply = (solar + wind) / (solar + wind).mean()
    lulls = supply < 0.5
    longest = [_longest_streak(year) for year in lulls]
    weeks = np.lib.stride_tricks.sliding_window_view(supply, 7, axis=1).mean(axis=2)
    rows["Lull days a year"] = lulls.sum(axis=1).mean()
    rows["Lull days a year, December to February"] = lulls[:, _WINTER].sum(axis=1).mean()
    rows["Longest lull of a year, days: mean"] = np.mean(longest)
    rows["Longest lull of a year, days: worst"] = max(longest)
    rows["Yield in a year's worst week, % of the mean"] = 100 * weeks.min(axis=1).mean()
    return pd.Series(rows, dtype=float)


def _longest_streak(days: np.ndarray) -> int:
    breaks = np.flatnonzero(~np.r_[False, days, False])
    return int(np.diff(breaks).max() - 1)

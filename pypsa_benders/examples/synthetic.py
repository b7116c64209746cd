"""Synthetic weather: smooth seasons and days, and random spells that the four countries share.

The constants are round figures that imitate the statistics of the paper's years. Arrays follow
``COUNTRIES``: BE, DE, FR, NL.
"""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from scipy.special import expit, logit

from pypsa_benders.errors import InputError
from pypsa_benders.examples.weather_format import COUNTRIES, HOURS, YEARLY
from pypsa_benders.validation import checks_keywords

_HOUR = np.arange(HOURS)[:, None]
_CORRELATION = np.array(
    [[1.00, 0.65, 0.80, 0.89], [0.65, 1.00, 0.48, 0.80], [0.80, 0.48, 1.00, 0.61], [0.89, 0.80, 0.61, 1.00]]
)


@checks_keywords()
def synthetic_weather(years: int | Sequence[int] = 20, seed: int = 0) -> xr.Dataset:
    """Generate synthetic weather years, in the layout of `load_weather`.

    Parameters
    ----------
    years
        How many years, numbered from 1, or their numbers. A year depends only on its number and the seed.
    seed
        Another seed gives other years.

    Returns
    -------
    xarray.Dataset
        Hourly series by ``year`` and ``country``.

    Examples
    --------
    >>> pypsa_benders.examples.synthetic_weather(years=2).sizes["hour"]
    8760
    """
    numbers = list(range(1, years + 1)) if isinstance(years, int) else list(years)
    if not numbers or not all(isinstance(number, Integral) and number >= 0 for number in [*numbers, seed]):
        raise InputError(
            f"Synthetic weather needs at least one year, and whole numbers from 0 as years and seed, "
            f"not years={years!r} and seed={seed!r}."
        )
    drawn = np.array([_year(np.random.default_rng([seed, number])) for number in numbers])
    variables: dict[str, tuple] = {
        name: (("year", "hour", "country"), drawn[:, position]) for position, name in enumerate(YEARLY)
    }
    melt = _season(peak_day=np.array([50, 120, 70, 50]))
    river = np.array([0.34, 0.44, 0.35, 0.34]) * (1 + np.array([0.5, 0.33, 0.2, 0.5]) * melt)
    inflow = np.array([0, 95, 2200, 0]) * (1 + 0.25 * _season(peak_day=np.array([0, 190, 30, 0])))
    variables["run_of_river"] = ("hour", "country"), river.round(3)
    variables["reservoir_inflow"] = ("hour", "country"), inflow.round()
    coordinates = {"year": numbers, "hour": np.arange(HOURS), "country": COUNTRIES}
    return xr.Dataset(variables, coordinates, attrs={"source": "synthetic", "seed": seed})


def _year(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    windiness = 0.99 * _spells(random, hours=30) + 0.14 * _spells(random, hours=1500)
    sunniness = _spells(random, hours=26)
    # Calm winter days tend to be cold, which is what makes a lull expensive.
    cold = 0.95 * _spells(random, hours=170) - 0.3 * windiness
    return _solar(sunniness).round(4), _wind(windiness).round(4), _demand(cold, random.integers(7)).round()


def _spells(random: np.random.Generator, hours: float) -> np.ndarray:
    """Draw standard normal noise that is correlated between countries and fades over ``hours``."""
    memory = np.exp(-1 / hours)
    shocks = random.standard_normal((HOURS, len(COUNTRIES))) @ np.linalg.cholesky(_CORRELATION).T
    shocks[1:] *= np.sqrt(1 - memory**2)
    return lfilter([1.0], [1.0, -memory], shocks, axis=0)


def _season(peak_day: float | np.ndarray) -> np.ndarray:
    return np.cos(2 * np.pi * (_HOUR / 24 - peak_day) / 365)


def _day(peak_hour: float, peaks: int = 1) -> np.ndarray:
    return np.cos(2 * np.pi * peaks * (_HOUR - peak_hour) / 24)


def _share(mean: np.ndarray, spread: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Map normal noise to values between 0 and 1 that average about ``mean``."""
    return expit(logit(mean) * np.sqrt(1 + np.pi * spread**2 / 8) + spread * noise)


def _wind(windiness: np.ndarray) -> np.ndarray:
    by_day = 1 + np.array([0.15, 0.25, 0.28, 0.14]) * _day(peak_hour=12)
    mean = np.array([0.425, 0.36, 0.32, 0.463]) * (1 + 0.29 * _season(peak_day=15)) * by_day
    return _share(mean, np.array([2.1, 1.75, 1.55, 2.15]), windiness)


def _solar(sunniness: np.ndarray) -> np.ndarray:
    latitude = np.radians([50.8, 50.5, 46.5, 52.2])
    declination = np.radians(23.44) * _season(peak_day=171)
    height = np.sin(latitude) * np.sin(declination)
    height = height + np.cos(latitude) * np.cos(declination) * _day(peak_hour=11)
    clear_sky = np.maximum(height, 0) ** 1.3
    clearness = np.array([0.138, 0.14, 0.157, 0.136]) / clear_sky.mean(axis=0)
    return clear_sky * _share(clearness, np.array([1.4, 1.1, 0.95, 1.45]), sunniness)


def _demand(cold: np.ndarray, first_weekday: np.integer) -> np.ndarray:
    winter = _season(peak_day=22)
    heating = np.array([0.085, 0.055, 0.23, 0.06]) * winter
    heating = heating + np.array([0.035, 0.02, 0.1, 0.025]) * cold * (1.2 + winter) / 2
    weekend = (_HOUR // 24 + first_weekday) % 7 >= 5
    week = np.array([0.12, 0.18, 0.12, 0.15]) * (2 / 7 - weekend)
    day = np.array([0.11, 0.17, 0.08, 0.17]) * _day(peak_hour=12.5) + 0.055 * _day(peak_hour=7.5, peaks=2)
    return np.array([10_000, 55_800, 55_000, 13_100]) * (1 + heating) * (1 + week) * (1 + day)

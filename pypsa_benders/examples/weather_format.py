"""The layout of a weather dataset."""

from __future__ import annotations

import numpy as np
import xarray as xr

from pypsa_benders.errors import InputError

COUNTRIES = ["BE", "DE", "FR", "NL"]
HOURS = 8760
YEARLY = ("solar", "wind", "demand")
HYDRO = ("run_of_river", "reservoir_inflow")
_PER_UNIT = ("solar", "wind", "run_of_river")


def checked(weather: xr.Dataset, origin: str) -> xr.Dataset:
    """Return ``weather`` with its dimensions in our order, or raise an `InputError` that names the fault."""
    for name in (*YEARLY, *HYDRO):
        if name not in weather:
            raise InputError(f"{origin} has no variable {name!r}.")
        wanted = {"year", "hour", "country"} if name in YEARLY else {"hour", "country"}
        _check_dimensions(weather[name], wanted, origin)
    if weather.sizes["hour"] != HOURS:
        raise InputError(f"{origin} has {weather.sizes['hour']} hours a year, not {HOURS}.")
    for label in ("year", "country"):
        if label not in weather.indexes or not weather.indexes[label].is_unique:
            raise InputError(f"{origin} needs a coordinate {label!r} without repeated labels.")
    if weather.year.dtype.kind not in "iu":
        raise InputError(f"The years in {origin} must be whole numbers.")
    if missing := [country for country in COUNTRIES if country not in weather.indexes["country"]]:
        raise InputError(f"{origin} has no data for {', '.join(missing)}.")

    weather = weather.sel(country=COUNTRIES)
    if "hour" in weather.indexes and not weather.indexes["hour"].is_monotonic_increasing:
        weather = weather.sortby("hour")
    for name in (*YEARLY, *HYDRO):
        _check_values(weather[name], 1.0 if name in _PER_UNIT else np.inf, origin)
    if "probability" in weather:
        _check_dimensions(weather.probability, {"n_scenarios", "year"}, origin)
        _check_values(weather.probability, 1.0, origin)
        if ((weather.probability > 0).sum("year") != weather.n_scenarios).any():
            raise InputError(f"Each set of 'probability' in {origin} must weight n_scenarios years.")
    return weather.transpose(..., "year", "hour", "country")


def _check_dimensions(variable: xr.DataArray, wanted: set[str], origin: str) -> None:
    if set(variable.dims) != wanted:
        raise InputError(
            f"{variable.name!r} in {origin} has the dimensions {sorted(variable.dims)}, not {sorted(wanted)}."
        )


def _check_values(variable: xr.DataArray, highest: float, origin: str) -> None:
    values = variable.to_numpy()
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise InputError(f"{variable.name!r} in {origin} has values that are missing or not numbers.")
    if (values < 0).any() or (values > highest + 1e-6).any():
        raise InputError(
            f"{variable.name!r} in {origin} must lie between 0 and {highest:g}, "
            f"but spans {values.min():g} to {values.max():g}."
        )

"""Weather years from a netCDF file, or from a clone of the paper's repository."""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_benders.errors import InputError
from pypsa_benders.examples.weather_format import COUNTRIES, HOURS, YEARLY, checked
from pypsa_benders.files.netcdf_lock import NETCDF_LOCK
from pypsa_benders.validation import checks_keywords

_NAMES_IN_FILES = {"BE": "belgium", "DE": "germany", "FR": "france", "NL": "netherlands"}
_MW_PER_GW = 1e3


@checks_keywords()
def load_weather(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read and check weather years.

    Parameters
    ----------
    path
        A netCDF file in the layout of ``docs/case-study.md``, or the folder of a clone of
        ``github.com/yuwh2333/EuSysMod``.

    Returns
    -------
    xarray.Dataset
        Hourly series by ``year`` and ``country``, to pass to `case_study`.

    Examples
    --------
    >>> pypsa_benders.examples.synthetic_weather(years=1).to_netcdf("weather.nc")
    >>> pypsa_benders.examples.load_weather("weather.nc").sizes["year"]
    1
    """
    path = Path(path)
    if path.is_dir():
        return checked(_read_clone(path), str(path))
    if not path.exists():
        raise InputError(f"There is no weather file or folder {path}.")
    try:
        with NETCDF_LOCK:
            weather = xr.load_dataset(path, engine="netcdf4")
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is not a readable netCDF file: {error}") from error
    return checked(weather, str(path))


def _read_clone(clone: Path) -> xr.Dataset:
    tables = clone / "timeSeries"
    sets = {
        int(match[1]): folder
        for folder in tables.glob("8760hours_s*")
        if (match := re.fullmatch(r"8760hours_s(\d+)", folder.name))
    }
    if not sets:
        raise InputError(
            f"{clone} has no folder timeSeries/8760hours_s<number>. "
            "Give a clone of github.com/yuwh2333/EuSysMod on its branch benchmarkMethods_bd."
        )
    probability = pd.DataFrame({size: _read_probabilities(sets[size]) for size in sorted(sets)})
    probability = probability.sort_index().fillna(0.0)

    # The sets overlap, so each year is read once, from the largest set that has it.
    homes = {year: sets[row[row > 0].index.max()] for year, row in probability.iterrows() if row.any()}
    weather = xr.Dataset(coords={"year": list(homes), "hour": np.arange(HOURS), "country": COUNTRIES})
    for name in YEARLY:
        years = [_read_year(folder, name, year) for year, folder in homes.items()]
        weather[name] = ("year", "hour", "country"), np.stack(years)
    weather["demand"] *= _MW_PER_GW
    hydro = tables / "8760hours_det"
    weather["run_of_river"] = ("hour", "country"), _read_hydro(hydro / "par_runOfRiver.csv")
    weather["reservoir_inflow"] = ("hour", "country"), _MW_PER_GW * _read_hydro(hydro / "par_reservoir.csv")
    weather["probability"] = xr.DataArray(probability.loc[list(homes)].T, dims=("n_scenarios", "year"))
    return weather


def _read_table(path: Path, labels: list[str]) -> pd.DataFrame:
    try:
        table = pd.read_csv(path)
    except FileNotFoundError:
        raise InputError(f"The weather table {path} is missing.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not a readable CSV table: {str(error).strip()}") from error
    if missing := [column for column in (*labels, "value") if column not in table]:
        raise InputError(f"{path} has no column {', '.join(missing)}. It must be comma-separated.")
    table["value"] = pd.to_numeric(table["value"], errors="coerce")
    if table["value"].isna().any():
        raise InputError(f"Row {table['value'].isna().argmax() + 1} of {path} has no number as its value.")
    return table


def _numbers_in(labels: pd.Series, path: Path) -> pd.Series:
    """Turn labels such as ``h0001`` and ``s1980`` into their numbers."""
    try:
        return labels.astype(str).str[1:].astype(int)
    except (ValueError, TypeError):
        raise InputError(f"The labels in {labels.name} of {path} must be a letter and a number.") from None


def _read_probabilities(folder: Path) -> pd.Series:
    path = folder / "par_scenarioProbability.csv"
    table = _read_table(path, ["scenario_1"])
    probabilities = table["value"].set_axis(_numbers_in(table["scenario_1"], path))
    if probabilities.empty or not probabilities.index.is_unique:
        raise InputError(f"{path} must list each of its years once.")
    return probabilities


def _hourly(table: pd.DataFrame, path: Path) -> np.ndarray:
    """Return one value an hour. Technologies that share a profile repeat its rows."""
    by_hour = table["value"].groupby(_numbers_in(table["timestep_3"], path))
    series = by_hour.first()
    if series.index.tolist() != list(range(1, HOURS + 1)):
        raise InputError(f"{path} must hold the hours h0001 to h{HOURS}, but has {len(series)} hours.")
    if (by_hour.nunique() > 1).any():
        raise InputError(f"{path} has several different values for one hour and country.")
    return series.to_numpy(dtype=float)


def _read_year(folder: Path, name: str, year: int) -> np.ndarray:
    paths = [folder / f"par_{name}_{_NAMES_IN_FILES[country]}_s{year}.csv" for country in COUNTRIES]
    return np.column_stack([_hourly(_read_table(path, ["timestep_3"]), path) for path in paths])


def _read_hydro(path: Path) -> np.ndarray:
    table = _read_table(path, ["timestep_3", "region_1"])
    regions = table["region_1"].astype(str).str.lower()
    rows = [table[regions.isin([country.lower(), _NAMES_IN_FILES[country]])] for country in COUNTRIES]
    if all(own.empty for own in rows):
        raise InputError(f"{path} has no rows for any of {', '.join(COUNTRIES)}.")
    # A country without such plants has no rows.
    return np.column_stack([np.zeros(HOURS) if own.empty else _hourly(own, path) for own in rows])

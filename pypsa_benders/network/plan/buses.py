"""What a bus carries, where it lies, and what is demanded at it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError
from pypsa_benders.network.plan.commodities import ELECTRICITY, ENERGY, carries_energy, commodities
from pypsa_benders.network.plan.solved_year import SolvedYear

# The solvers' rounding of a power stays below this share of peak demand, and below this many MW.
_ROUNDING_SHARE, _MOST_ROUNDING = 1e-5, 1.0


def ports(static: pd.DataFrame) -> pd.DataFrame:
    """Return the buses of a component's assets, with a column for each port."""
    return static.filter(regex=r"^bus\d*$")


def electricity_buses(year: SolvedYear) -> pd.Index:
    """Return the buses that carry electricity, or all that carry energy if none does."""
    buses = year.static("Bus")[commodities(year) == ENERGY]
    electric = [bool(ELECTRICITY.fullmatch(str(carrier))) for carrier in buses["carrier"]]
    return buses.index[electric] if any(electric) else buses.index


def demand(year: SolvedYear) -> Floats:
    """Return what each load draws, by snapshot. It is negative for one that feeds in."""
    return year.series("Load", "p") * -year.static("Load")["sign"].to_numpy(float)


def peak_demand(years: Sequence[SolvedYear]) -> float:
    """Return the most MW that all loads draw at once, as a measure of the system's size."""
    of_energy = carries_energy(years[0], "Load")
    return max(float(demand(year)[:, of_energy].clip(min=0).sum(axis=1).max()) for year in years)


def rounding(peak: float) -> float:
    """Return the power below which a result is noise, in a system with this `peak_demand`."""
    return min(_ROUNDING_SHARE * (peak or 1.0), _MOST_ROUNDING)


def places(year: SolvedYear) -> pd.Series:
    """Return each bus's country, or its electricity bus if there are not several countries.

    A bus without either, such as a battery's, lies where its neighbours do. One that serves several places has none.
    """
    buses, place = year.static("Bus"), _countries(year)
    if place.nunique() < 2:
        location = buses["location"].where(buses["location"].isin(buses.index), buses.index)
        place = location.astype(object).where(buses.index.isin(electricity_buses(year)))
    return with_neighbours(year, place)


def places_by(year: SolvedYear, by: str) -> pd.Series:
    """Return for each bus the ``"system"``, its ``"country"`` or the ``"bus"`` itself.

    A bus without a country lies where its neighbours do. One that serves several countries is a place of its own.
    """
    names = year.static("Bus").index.to_series().astype(object)
    if by != "country":
        return names if by == "bus" else pd.Series(by, names.index, object)
    countries = _countries(year)
    if countries.isna().all():
        raise InputError("No bus has a country. Give the buses a column 'country', or go by 'bus'.")
    return with_neighbours(year, countries).fillna(names)


def _countries(year: SolvedYear) -> pd.Series:
    buses = year.static("Bus")
    return pd.Series(buses.get("country"), buses.index, object, copy=True).mask(lambda country: country == "")


def with_neighbours(year: SolvedYear, place: pd.Series) -> pd.Series:
    """Fill in the places of buses that have none, from the buses that links join them to."""
    branches = pd.concat([ports(year.static(component)) for component in ("Link", "Process")], ignore_index=True)
    _spread(place, branches[["bus0", "bus1"]])
    # Further ports come second, since a pipeline's compressor draws power in another place than its far end.
    _spread(place, branches)
    return place


def _spread(place: pd.Series, branches: pd.DataFrame) -> None:
    """Give each bus without a place that of its neighbours, as long as they agree on one."""
    pairs = [branches[list(pair)].to_numpy(object) for pair in itertools.permutations(branches.columns, 2)]
    one, other = np.concatenate(pairs).T
    while True:
        neighbours = pd.Series(place.reindex(other).to_numpy(), one).dropna().groupby(level=0)
        found = neighbours.first()[neighbours.nunique() == 1].reindex(place.index[place.isna()]).dropna()
        if found.empty:
            return
        place[found.index] = found

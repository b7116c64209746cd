"""What a bus carries, where it lies, and what is demanded at it."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.network.plan.solved_year import SolvedYear

_ELECTRICITY = re.compile(r"AC|DC|electricity|elec|power|(low|medium|high) voltage", re.IGNORECASE)
_CO2 = re.compile(r"co2(?![a-z])", re.IGNORECASE)
# The solvers' rounding of a power stays below this share of peak demand, and below this many MW.
_ROUNDING_SHARE, _MOST_ROUNDING = 1e-5, 1.0


def ports(static: pd.DataFrame) -> pd.DataFrame:
    """Return the buses of a component's assets, with a column for each port."""
    return static.filter(regex=r"^bus\d*$")


def electricity_buses(year: SolvedYear) -> pd.Index:
    """Return the buses that carry electricity, or all if none does."""
    buses = year.static("Bus")
    electric = [bool(_ELECTRICITY.fullmatch(str(carrier))) for carrier in buses["carrier"]]
    return buses.index[electric] if any(electric) else buses.index


def holds_co2(year: SolvedYear, component: str) -> Mask:
    """Tell which assets of a component with one port are at a bus whose unit is tonnes of CO2."""
    carriers = year.static(component)["bus"].map(year.static("Bus")["carrier"])
    return np.array([bool(_CO2.match(str(carrier))) for carrier in carriers], bool)


def demand(year: SolvedYear) -> Floats:
    """Return what each load draws, by snapshot. It is negative for one that feeds in."""
    return year.series("Load", "p") * -year.static("Load")["sign"].to_numpy(float)


def peak_demand(years: Sequence[SolvedYear]) -> float:
    """Return the most that all loads draw at once, as a measure of the system's size."""
    return max(float(demand(year).clip(min=0).sum(axis=1).max()) for year in years)


def rounding(peak: float) -> float:
    """Return the power below which a result is noise, in a system with this `peak_demand`."""
    return min(_ROUNDING_SHARE * (peak or 1.0), _MOST_ROUNDING)


def places(year: SolvedYear) -> pd.Series:
    """Return each bus's country, or its electricity bus if there are not several countries.

    A bus without either, such as a battery's, lies where its neighbours do. One that serves several places has none.
    """
    buses = year.static("Bus")
    place = pd.Series(buses.get("country"), buses.index, object).mask(lambda country: country == "")
    if place.nunique() < 2:
        location = buses["location"].where(buses["location"].isin(buses.index), buses.index)
        place = location.astype(object).where(buses.index.isin(electricity_buses(year)))
    ends = pd.concat([year.static(component)[["bus0", "bus1"]] for component in ("Link", "Process")]).to_numpy()
    one, other = np.concatenate([ends, ends[:, ::-1]]).T
    while True:
        neighbours = pd.Series(place.reindex(other).to_numpy(), one).dropna().groupby(level=0)
        found = neighbours.first()[neighbours.nunique() == 1].reindex(place.index[place.isna()]).dropna()
        if found.empty:
            return place
        place[found.index] = found

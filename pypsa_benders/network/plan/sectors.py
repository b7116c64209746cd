"""What each technology supplies to each sector, and what it draws from it."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_benders.network.plan.buses import ports
from pypsa_benders.network.plan.commodities import CO2, ELECTRICITY, ENERGY, commodities, holds_atmosphere
from pypsa_benders.network.plan.solved_year import SolvedYear, once_a_year
from pypsa_benders.network.plan.technologies import LOST_LOAD, SHORTFALL, Technologies

POWER_SECTOR = "electricity"
DEMAND = "demand"


@dataclass(frozen=True)
class Balance:
    """A sector's net ``flows`` in the mean year, by technology, from the largest supply down to the largest use.

    They add up to zero. ``demand`` is what its loads draw, and ``unit`` is "MWh", "t" or that of its buses.
    """

    commodity: str
    unit: str
    flows: pd.Series
    demand: float

    @property
    def supply(self) -> float:
        return float(self.flows.clip(lower=0).sum())


@once_a_year
def sector_of_buses(year: SolvedYear) -> pd.Series:
    """Name each bus's sector: its carrier, with all carriers of electricity as one. A sector has one commodity."""
    buses = year.static("Bus")
    carried = commodities(year)
    carriers = buses["carrier"].map(str).astype(object)
    is_electric = carriers.map(lambda carrier: bool(ELECTRICITY.fullmatch(carrier))).astype(bool)
    # A bus that was given no carrier has "AC".
    names = carriers.mask(is_electric | (carriers == ""), buses.index.to_series())
    names = names.mask(is_electric & (carried == ENERGY), POWER_SECTOR)
    is_mixed = carried.groupby(names).transform("nunique") > 1
    return names.mask(is_mixed & (carried != ENERGY), names + " (" + carried + ")")


def has_several(year: SolvedYear, names: Technologies) -> bool:
    """Tell whether there would be more than one of the `balances`."""
    return sector_of_buses(year).nunique() - len(_served_by_storage(year, names)) > 1


def of_electricity(year: SolvedYear, names: Technologies) -> set[str]:
    """Return the technologies that make, store or move electricity, going by each asset's main output."""
    sectors = sector_of_buses(year)
    sectors = sectors.map(_served_by_storage(year, names)).astype(object).fillna(sectors)
    found: set[str] = set()
    for component, own in names.items():
        static = year.static(component)
        outputs = static["bus" if "bus" in static else "bus1"]
        if component == "Link":
            runs_backwards = static["p_max_pu"] <= 0
            outputs = outputs.mask(runs_backwards, static["bus0"])
        found |= set(own[outputs.map(sectors) == POWER_SECTOR])
    return found


def balances(years: list[SolvedYear], names: Technologies) -> dict[str, Balance]:
    """Return the balance of each sector: electricity, other energy by size, and then CO2 and other goods.

    Buses that only store for one other sector, such as a battery's, count towards that one. So storage and
    transmission appear with their losses only. An investment period counts as often as it has years.
    """
    first = years[0]
    own_sectors = sector_of_buses(first)
    served = _served_by_storage(first, names)
    flows = pd.concat([_flows(year, names, served) for year in years])

    found = {}
    for sector, own in flows.groupby("sector", sort=False):
        bus = own_sectors.index[own_sectors == sector][0]
        commodity = commodities(first)[bus]
        unit = {ENERGY: "MWh", CO2: "t"}.get(commodity, first.static("Bus").at[bus, "unit"])
        net = own.groupby("technology")["amount"].sum().sort_values(ascending=False)
        demand = -own["amount"][own["is_load"]].clip(upper=0).sum()
        found[str(sector)] = Balance(commodity, unit, net, demand)

    def rank(sector: str) -> tuple[bool, bool, bool, float]:
        commodity = found[sector].commodity
        return sector != POWER_SECTOR, commodity != ENERGY, commodity != CO2, -found[sector].supply

    return {sector: found[sector] for sector in sorted(found, key=rank)}


def _served_by_storage(year: SolvedYear, names: Technologies) -> dict[str, str]:
    """Return the sectors that have only storage, and links to a single other sector, each with that other."""
    sectors = sector_of_buses(year)
    carried = commodities(year).groupby(sectors).first()
    active = {POWER_SECTOR, *sectors[holds_atmosphere(year)], *year.static("Load")["bus"].map(sectors)}
    if "Generator" in names:
        produces = ~names["Generator"].isin([LOST_LOAD, SHORTFALL])
        active |= set(year.static("Generator")["bus"][produces].map(sectors))
    stored = {*year.static("Store")["bus"].map(sectors), *year.static("StorageUnit")["bus"].map(sectors)}

    neighbours: dict[str, set[str]] = defaultdict(set)
    by_bus = sectors.to_dict()
    for component in ("Link", "Process"):
        for buses in ports(year.static(component)).itertuples(index=False):
            joined = {by_bus[bus] for bus in buses if bus in by_bus}
            for sector in joined:
                neighbours[sector] |= joined - {sector}
    served = {sector: next(iter(neighbours[sector])) for sector in stored - active if len(neighbours[sector]) == 1}
    return {own: other for own, other in served.items() if carried[own] == carried[other] and other not in served}


def _flows(year: SolvedYear, names: Technologies, served: dict[str, str]) -> pd.DataFrame:
    """Return a row for each port of each asset, with the ``amount`` that it feeds in, times the year's weight."""
    sectors = sector_of_buses(year)
    hours = year.weight * year.hours("generators", "years")
    parts = []
    for component, technologies in (names | {"Load": _kinds_of_demand(year)}).items():
        static = year.static(component)
        at_ports = {port: buses.map(sectors).astype(object) for port, buses in ports(static).items()}
        labels = technologies.astype(object)
        for own in at_ports.values():
            is_storage = own.isin(list(served)) & ~technologies.isin([LOST_LOAD, SHORTFALL])
            labels = labels.mask(is_storage, own.map(str).astype(object) + " (storage)")
        for port, own in at_ports.items():
            sign = static["sign"].to_numpy(float) if port == "bus" else -1.0
            amounts = hours @ year.series(component, str(port).replace("bus", "p")) * sign
            part = {"sector": own.map(served).astype(object).fillna(own), "technology": labels, "amount": amounts}
            parts.append(pd.DataFrame(part).assign(is_load=component == "Load").dropna())
    return pd.concat(parts)


def _kinds_of_demand(year: SolvedYear) -> pd.Series:
    """Name each load by its carrier, if that says more than its bus's."""
    loads = year.static("Load")
    carriers = loads["carrier"].to_numpy(object)
    is_plain = (carriers == "") | (carriers == loads["bus"].map(year.static("Bus")["carrier"]).to_numpy(object))
    return pd.Series(np.where(is_plain, DEMAND, carriers + " (load)"), loads.index, object)

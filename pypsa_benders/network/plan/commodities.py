"""Whether a bus carries energy, CO2 or another good, so that tonnes are never added to MWh."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_benders.arrays import Mask
from pypsa_benders.network.plan.solved_year import SolvedYear, once_a_year

ENERGY = "energy"
CO2 = "CO2"
OTHER_GOOD = "other good"

ELECTRICITY = re.compile(r"AC|DC|electricity|elec|power|(low|medium|high) voltage", re.IGNORECASE)
_ENERGY_UNIT = re.compile(r"[kMGTP]?(Wh?|J|VA)(?![a-z])|[kMGT]Wh", re.IGNORECASE)
_TONNES = re.compile(r"(t|tons?|tonnes?)(?![a-z])|tco2", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"([kMG](t|tons?|tonnes?)|kg|N?m\^?[3³]|l|litres?|liters?|[ptv]?km)((?![a-z])|co2)", re.I)
_CO2 = re.compile(r"co2(?![a-z]|.(free|neutral))", re.IGNORECASE)

Rates = dict[str, float]  # by bus, what a link or a process feeds in for one unit of its dispatch


@once_a_year
def commodities(year: SolvedYear) -> pd.Series:
    """Return `ENERGY`, `CO2` or `OTHER_GOOD` for each bus.

    A bus's ``unit`` decides where it is telling. Otherwise a bus carries CO2 if it holds the atmosphere, if its
    carrier starts with "co2", or if it closes the carbon balance of a link to such a bus.
    """
    buses = year.static("Bus")
    units = buses["unit"].map(str).str.strip()
    carriers = buses["carrier"].map(str)
    is_energy = _matches(units, _ENERGY_UNIT)
    in_tonnes = _matches(units, _TONNES)
    in_other_unit = _matches(units, _OTHER_UNIT)
    is_named = _matches(carriers, _CO2) | (in_tonnes & units.str.contains("co2", case=False).to_numpy(bool))

    possible = ~is_energy & ~in_other_unit
    known = set(buses.index[possible & (is_named | holds_atmosphere(year))])
    is_electric = _matches(carriers, ELECTRICITY)
    if known:
        # "AC" is also the carrier of a bus that was given none, so only its loads and lines tell that it is electric.
        in_grid = [*year.static("Load")["bus"], *year.static("Line")["bus0"], *year.static("Line")["bus1"]]
        candidates = set(buses.index[possible & ~(is_electric & buses.index.isin(in_grid))])
        conversions = _conversions(year)
        while found := (set(_closing_buses(conversions, known)) & candidates) - known:
            known |= found
    is_co2 = buses.index.isin(known)
    is_co2 |= possible & carriers.isin(carriers[is_co2 & ~is_electric & (carriers != "")]).to_numpy()
    return pd.Series(np.select([is_co2, in_tonnes | in_other_unit], [CO2, OTHER_GOOD], ENERGY), buses.index, object)


def commodity_of(year: SolvedYear, component: str) -> pd.Series:
    """Return what each asset's first bus carries."""
    static = year.static(component)
    return static["bus" if "bus" in static else "bus0"].map(commodities(year))


def carries_energy(year: SolvedYear, component: str) -> Mask:
    """Tell which assets have energy at their first bus."""
    return (commodity_of(year, component) == ENERGY).to_numpy(bool)


def holds_atmosphere(year: SolvedYear) -> Mask:
    """Tell which buses have a store that emits a tonne for each unit that it takes in."""
    intensities = year.static("Carrier")["co2_emissions"]
    emitting = intensities.index[intensities == -1]
    stores = year.static("Store")
    buses = year.static("Bus")
    counts = stores["carrier"].isin(emitting) | stores["bus"].map(buses["carrier"]).isin(emitting)
    return buses.index.isin(stores["bus"][counts])


def _matches(texts: pd.Series, pattern: re.Pattern[str]) -> Mask:
    return np.array([bool(pattern.match(text)) for text in texts], bool)


def _conversions(year: SolvedYear) -> list[tuple[str, Rates]]:
    """Return the first bus and the rates of each link and process, in the year's first snapshot."""
    start = year.part(slice(0, 1))
    conversions: list[tuple[str, Rates]] = []
    for component in ("Link", "Process"):
        ports = year.static(component).filter(regex=r"^bus\d+$")
        rates: list[Rates] = [defaultdict(float) for _ in ports.index]
        for port, buses in ports.items():
            for own, bus, rate in zip(rates, buses, _port_rates(start, component, str(port)), strict=True):
                if isinstance(bus, str) and bus:
                    own[bus] += rate
        conversions += zip(ports["bus0"], rates, strict=True)
    return conversions


def _port_rates(start: SolvedYear, component: str, port: str) -> np.ndarray:
    number = port.removeprefix("bus")
    if component == "Process":
        return start.series(component, f"rate{number}")[0]
    if number == "0":
        return np.full(len(start.static(component)), -1.0)
    return start.series(component, "efficiency" if number == "1" else f"efficiency{number}")[0]


def _closing_buses(conversions: list[tuple[str, Rates]], known: set[str]) -> Iterator[str]:
    """Yield each bus whose rate closes the carbon balance of a link to the ``known`` buses of CO2.

    A link either only moves CO2, so that its rates add up to zero, or it gives off as much as another link that burns
    the same fuel. The first finds direct air capture and sequestration, and the second capture at a plant.
    """
    released = [sum(rate for bus, rate in rates.items() if bus in known) for _, rates in conversions]
    intensities: dict[str, set[float]] = defaultdict(lambda: {0.0})
    for (fuel, _), tonnes in zip(conversions, released, strict=True):
        intensities[fuel].add(tonnes)
    for (fuel, rates), tonnes in zip(conversions, released, strict=True):
        if known.isdisjoint(rates):
            continue
        others = {bus: rate for bus, rate in rates.items() if bus not in known and rate != 0}
        if any(rate > 0 for rate in others.values()):
            # A fuel may give off exactly one tonne for each MWh.
            others.pop(fuel, None)
        for bus, rate in others.items():
            if any(abs(tonnes + rate - total) < 1e-9 * abs(rate) for total in intensities[fuel]):
                yield bus

"""Where the electricity comes from, and what is left unused."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_benders.network.plan.buses import electricity_buses, ports
from pypsa_benders.network.plan.solved_year import SolvedYear
from pypsa_benders.network.plan.technologies import LOST_LOAD, Technologies


def injections(year: SolvedYear, names: Technologies) -> pd.DataFrame:
    """Return what each asset feeds into the electricity buses in all, by snapshot, under its technology's name.

    So a line or a link between two of them supplies nothing, and draws its losses.
    """
    buses, parts = electricity_buses(year), []
    for component, own in names.items():
        static = year.static(component)
        electric = ports(static).isin(buses.tolist())
        power = np.zeros((len(year.rows), len(static)))
        for port in electric.columns[electric.any()]:
            sign = static["sign"] if port == "bus" else -1.0
            power += year.series(component, port.replace("bus", "p")) * (sign * electric[port]).to_numpy(float)
        connected = electric.any(axis=1).to_numpy()
        parts.append(pd.DataFrame(power[:, connected], columns=own.to_numpy()[connected]))
    return pd.concat(parts, axis=1)


def supply(years: list[SolvedYear], names: Technologies) -> pd.DataFrame:
    """Return the MWh that each technology feeds in, by ``year`` and investment ``period``. Storage counts too."""
    rows = {}
    for year in years:
        for period, part in year.periods().items():
            power = injections(part, names)
            rows[year.name, period] = pd.Series(part.hours("generators") @ power.to_numpy().clip(min=0), power.columns)
    return _by_technology(rows)


def curtailment(years: list[SolvedYear], names: Technologies) -> pd.DataFrame:
    """Return the MWh that generators whose availability varies could have fed in and did not, in `supply`'s shape."""
    generators = years[0].static("Generator")
    labels = names.get("Generator", pd.Series(dtype=object)).to_numpy()
    rows, usual = {}, years[0].series("Generator", "p_max_pu")[0]
    varies = np.zeros(len(generators), bool)
    for year in years:
        size = (year.static("Generator")["p_nom_opt"] * generators["sign"]).to_numpy(float)
        size = np.nan_to_num(size, posinf=0.0).clip(min=0)
        for period, part in year.periods().items():
            available = part.series("Generator", "p_max_pu")
            varies |= (available != usual).any(axis=0)
            unused = (available * size - part.series("Generator", "p") * generators["sign"].to_numpy(float)).clip(min=0)
            energy = part.hours("generators") @ unused * year.active("Generator", period) * (size > 0)
            rows[year.name, period] = pd.Series(energy, labels)
    counts = varies & generators["bus"].isin(electricity_buses(years[0])).to_numpy() & (labels != LOST_LOAD)
    return _by_technology({key: energy[counts] for key, energy in rows.items()})


def _by_technology(rows: dict[tuple[str, int | None], pd.Series]) -> pd.DataFrame:
    sums = [energy.groupby(level=0, sort=False).sum() for energy in rows.values()]
    return pd.DataFrame(sums).set_axis(pd.MultiIndex.from_tuples(list(rows), names=["year", "period"]))

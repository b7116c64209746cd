"""How well a solved network serves demand in each year, with what emissions, and at what price."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.network.origin import Origin
from pypsa_benders.network.plan.buses import peak_demand, rounding
from pypsa_benders.network.plan.commodities import carries_energy
from pypsa_benders.network.plan.emissions import emissions
from pypsa_benders.network.plan.prices import mean_price
from pypsa_benders.network.plan.solved_year import SolvedYear, solved_years

SLACK = " (unserved)"
COLUMNS = [
    *("unserved_energy", "loss_of_load_hours", "peak_shortfall", "peak_shortfall_bus", "peak_shortfall_time"),
    *("emissions", "mean_price"),
]
_SHEDDING = re.compile(r"shed|lost.?load|unserved|\bvoll\b|^load$", re.IGNORECASE)
_NO_SHEDDING = re.compile(r"[a-z]shed\b", re.IGNORECASE)


def adequacy(network: pypsa.Network, shedding: Collection[str] | None = None) -> pd.DataFrame:
    """Return a row for each ``year``. In its sums, an investment period counts as often as it has years.

    Parameters
    ----------
    network
        A solved network.
    shedding
        The names or carriers of the generators that stand for load shedding. By default, those that sound like it.
        Only those at buses of energy count.

    Returns
    -------
    pandas.DataFrame
        ``unserved_energy`` in MWh and ``loss_of_load_hours``; the ``peak_shortfall`` in MW, with its
        ``peak_shortfall_bus`` and ``peak_shortfall_time``, which are missing if all demand is served;
        ``emissions`` in tonnes; and the ``mean_price`` of electricity, which is NaN for a year of weight 0.
    """
    years = solved_years(network)
    table = lost_load(years, shedding)
    return table.assign(emissions=list(map(emissions, years)), mean_price=list(map(mean_price, years)))


def on_own_axes(table: pd.DataFrame, network: pypsa.Network, origins: Mapping[str, Origin]) -> pd.DataFrame:
    """Return a table of `adequacy` with each time as its year had it, before the years were joined."""
    years = table.index.get_level_values(0)
    times = [
        origins[year].snapshot(network.snapshots.get_loc(time)) if peak > 0 and year in origins else time
        for year, time, peak in zip(years, table["peak_shortfall_time"], table["peak_shortfall"], strict=True)
    ]
    own = pd.Series(times, table.index, object)
    is_dated = all(isinstance(time, pd.Timestamp) or time is pd.NaT for time in times)
    return table.assign(peak_shortfall_time=pd.to_datetime(own) if is_dated else own)


def lost_load(years: list[SolvedYear], shedding: Collection[str] | None = None) -> pd.DataFrame:
    """Return the columns of `adequacy` that are about unserved demand."""
    sheds, noise = sheds_energy(years[0], shedding), rounding(peak_demand(years))
    rows = [lost_load_of(year, sheds, noise) for year in years]
    return lost_load_table(rows, pd.Index([year.name for year in years], name="year"), years[0].snapshots)


def lost_load_table(rows: list[dict[str, Any]], index: pd.Index, snapshots: pd.Index) -> pd.DataFrame:
    """Put rows of `lost_load_of` together."""
    table = pd.DataFrame(rows, index, COLUMNS[:5], dtype=object)
    # Beside a missing one, a snapshot's number would become a float.
    times = snapshots.dtype if isinstance(snapshots, pd.DatetimeIndex) else object
    amounts = dict.fromkeys(["unserved_energy", "loss_of_load_hours", "peak_shortfall"], float)
    return table.astype({**amounts, "peak_shortfall_time": times})


def has_lost_load(network: pypsa.Network) -> bool:
    """Tell whether any year of a solved network leaves demand unserved."""
    can_shed = is_shedding(network.components["Generator"].static).any()
    return bool(can_shed and lost_load(solved_years(network))["unserved_energy"].any())


def is_shedding(generators: pd.DataFrame, shedding: Collection[str] | None = None) -> Mask:
    """Mark the slack generators, and those whose name or carrier is in ``shedding``, or without it sounds like it."""
    names = pd.Series(generators.index.get_level_values(-1), generators.index, dtype=object)
    marked = names.str.endswith(SLACK).astype(bool)
    for label in (names, generators["carrier"].astype(object)):
        sounds_like = label.str.contains(_SHEDDING) & ~label.str.contains(_NO_SHEDDING)
        marked |= sounds_like.astype(bool) if shedding is None else label.isin(shedding)
    return marked.to_numpy(bool)


def sheds_energy(year: SolvedYear, shedding: Collection[str] | None = None) -> Mask:
    """Mark the generators whose output is lost load. Those that stand in for CO2 or other goods are not among them."""
    return is_shedding(year.static("Generator"), shedding) & carries_energy(year, "Generator")


def shedding_generators(year: SolvedYear) -> pd.DataFrame:
    """Return the static table of the active generators that feed in lost load."""
    generators = year.static("Generator")
    return generators[sheds_energy(year) & generators["active"].to_numpy(bool) & (generators["sign"].to_numpy() > 0)]


def buses_short_of_goods(years: list[SolvedYear], shedding: Collection[str] | None = None) -> list[str]:
    """Return the buses at which load shedding supplies something other than energy, in any year."""
    generators = years[0].static("Generator")
    sheds = is_shedding(generators, shedding) & ~carries_energy(years[0], "Generator")
    noise = rounding(peak_demand(years))
    is_used = np.any([(shortfall(year, sheds, noise) > noise).any(axis=0) for year in years], axis=0)
    return list(generators["bus"][sheds][is_used].unique())


def shortfall(year: SolvedYear, sheds: Mask, noise: float) -> Floats:
    """Return the `unserved_power` of the generators ``sheds``. It is zero where all together stay within ``noise``."""
    sign = year.static("Generator")["sign"].to_numpy(float)
    power = (year.series("Generator", "p")[:, sheds] * sign[sheds]).clip(min=0)
    return power * (power.sum(axis=1, keepdims=True) > noise)


def unserved_power(network: pypsa.Network, shedding: Collection[str] | None = None) -> pd.DataFrame:
    """Return what each generator that `sheds_energy` feeds in. Power that one dumps does not count."""
    year = solved_years(network)[0]
    names = year.static("Generator").index[sheds_energy(year, shedding)]
    generators = network.components["Generator"]
    static = generators.static[generators.static.index.get_level_values(-1).isin(names)]
    dispatch = generators.dynamic["p"].reindex(columns=static.index).fillna(0.0)
    return (dispatch * static["sign"]).clip(lower=0.0)


def unserved_energy(network: pypsa.Network, shedding: Collection[str] | None = None) -> pd.Series:
    """Add `unserved_power` up over time, for each generator."""
    return unserved_power(network, shedding).mul(network.snapshot_weightings["generators"], axis=0).sum()


def lost_load_of(year: SolvedYear, sheds: Mask, noise: float, period_weighting: str | None = "years") -> dict[str, Any]:
    """Return a row of `lost_load` for the generators ``sheds``."""
    power, hours = shortfall(year, sheds, noise), year.hours("generators", period_weighting)
    total = power.sum(axis=1)
    peak, bus, time = int(np.argmax(total)), None, None
    if total.any():
        buses = year.static("Generator")["bus"].to_numpy()[sheds]
        bus, time = pd.Series(power[peak]).groupby(buses).sum().idxmax(), year.snapshots[peak]
    return {
        "unserved_energy": hours @ total,
        "loss_of_load_hours": hours[total > 0].sum(),
        "peak_shortfall": total[peak],
        "peak_shortfall_bus": bus,
        "peak_shortfall_time": time,
    }

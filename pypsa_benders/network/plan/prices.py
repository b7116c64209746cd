"""The prices of electricity and of limits. Those that a network holds carry their scenario's probability."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.network.plan.buses import demand, electricity_buses
from pypsa_benders.network.plan.commodities import carries_energy
from pypsa_benders.network.plan.solved_year import SolvedYear

LIMITS_ON_CAPACITY = [
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
    "tech_capacity_expansion_limit",
]


def prices_at_loads(year: SolvedYear) -> Floats:
    """Return the price at each load's bus by snapshot, with the probability."""
    buses = year.static("Bus").index.get_indexer(year.static("Load")["bus"])
    return year.series("Bus", "marginal_price")[:, buses]


def system_price(year: SolvedYear, at: Mask | None = None) -> pd.DataFrame:
    """Return by snapshot the ``demand`` for electricity, and the mean ``price`` that it pays.

    If no load is at an electricity bus, all that draw energy count. The price is without the probability, and NaN
    if that is zero. ``at`` marks the loads to count, if not all are to.
    """
    buses = electricity_buses(year)
    drawn, electric = demand(year).clip(min=0), year.static("Load")["bus"].isin(buses).to_numpy()
    drawn *= electric if electric.any() else carries_energy(year, "Load")
    if at is not None:
        drawn *= at
    total = drawn.sum(axis=1)
    price = (drawn * prices_at_loads(year)).sum(axis=1) / np.where(total > 0, total, 1.0)
    if (idle := total == 0).any():
        at_buses = year.part(idle).series("Bus", "marginal_price")
        price[idle] = at_buses[:, year.static("Bus").index.isin(buses)].mean(axis=1)
    return pd.DataFrame({"demand": total, "price": price / (year.weight or np.nan)}, year.snapshots)


def mean_price(year: SolvedYear, at: Mask | None = None) -> float:
    """Return what demand, or that of some loads, pays for a MWh on average."""
    table = system_price(year, at)
    energy = table["demand"].to_numpy() * year.hours("objective", "years")
    return float(energy @ table["price"].to_numpy() / energy.sum()) if energy.any() else np.nan


def price_duration(year: SolvedYear) -> pd.Series:
    """Return the `system_price` from the highest down, by the share of the time in which it is at least that high."""
    hours, price = year.hours("objective", "years"), system_price(year)["price"].to_numpy()
    order = np.argsort(-price, kind="stable")
    order = order[hours[order] > 0]
    return pd.Series(price[order], hours[order].cumsum() / hours.sum()).dropna()


def global_constraint_duals(years: Sequence[SolvedYear]) -> pd.DataFrame:
    """Return ``mu`` by limit and year, with the probability.

    A limit on capacities is the same row in all years, among which its dual can be split in any way. So they share it
    by weight.
    """
    duals = pd.DataFrame({year.name: year.static("GlobalConstraint")["mu"] for year in years}, dtype=float).fillna(0.0)
    shared = years[0].static("GlobalConstraint")["type"].isin(LIMITS_ON_CAPACITY)
    if shared.any():
        duals.loc[shared] = np.outer(duals[shared].sum(axis=1), [year.weight for year in years])
    return duals

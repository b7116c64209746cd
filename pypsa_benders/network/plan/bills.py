"""What demand pays at a plan's marginal prices."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_benders.arrays import Floats
from pypsa_benders.network.plan.buses import demand
from pypsa_benders.network.plan.prices import prices_at_loads
from pypsa_benders.network.plan.solved_year import SolvedYear


def demand_bills(years: list[SolvedYear]) -> pd.Series:
    """Return what each scenario's loads pay. PyPSA's prices already carry the scenario's probability."""
    bills = np.zeros((len(years), len(years[0].network.snapshots)))
    for bill, year in zip(bills, years, strict=True):
        bill[year.rows] = (demand(year) * prices_at_loads(year)).sum(axis=1) * year.hours("objective", "objective")
    # Years that are alike in a snapshot can split its prices in any way, so they share its bill by weight.
    alike = _alike(years).ravel()
    chance = np.repeat([year.weight for year in years], bills.shape[1])
    pooled = np.bincount(alike, bills.ravel())[alike] * chance / np.maximum(np.bincount(alike, chance)[alike], 1e-300)
    return pd.Series(pooled.reshape(bills.shape).sum(axis=1), [year.name for year in years])


def _alike(years: list[SolvedYear]) -> np.ndarray:
    """Number the scenarios' snapshots, with one number where demand, weather and dispatch are the same."""
    random, snapshots = np.random.default_rng(0), len(years[0].network.snapshots)

    def marks(component: str, attribute: str) -> Floats:
        size = np.max([np.abs(year.series(component, attribute)).max(axis=0) for year in years], axis=0)
        size, mixture, mixed = (
            np.where(size > 0, size, 1.0),
            random.random(len(size)),
            np.zeros((len(years), snapshots)),
        )
        for mark, year in zip(mixed, years, strict=True):
            mark[year.rows] = (year.series(component, attribute) / size).round(3) @ mixture
        return mixed

    inputs = marks("Load", "p") + marks("Generator", "p_max_pu")
    # Years that are the same throughout may still be operated in different ways at the same cost.
    _, first, twin = np.unique(inputs.round(9), axis=0, return_index=True, return_inverse=True)
    states = (inputs + marks("Generator", "p"))[first[twin]].round(9)
    return np.unique(states + 1j * np.arange(snapshots), return_inverse=True)[1]

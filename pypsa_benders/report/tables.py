"""The two tables behind the answer: what to build, and what each year costs."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_benders.network.plan.adequacy import unserved_energy
from pypsa_benders.network.plan.assets import AMOUNTS, NOISE, assets
from pypsa_benders.network.plan.bills import demand_bills
from pypsa_benders.report.record import Record

QUANTITIES = {"MW": "Power", "MWh": "Stored energy", "MVA": "Lines and transformers"}


def technologies(result: Record) -> dict[str, pd.DataFrame]:
    """Return for each unit the capacities by component and carrier, the largest addition first."""
    table, tables = assets(result.network, result.capacities), {}
    for unit in QUANTITIES:
        sums = table[table["unit"] == unit].groupby(["technology", "component"], as_index=False)[AMOUNTS].sum()
        if not sums.empty:
            ambiguous = sums["technology"].duplicated(keep=False)
            sums.loc[ambiguous, "technology"] += " (" + sums.loc[ambiguous, "component"] + ")"
            sums = sums.set_index("technology")[AMOUNTS]
            tables[unit] = sums.sort_values(["new", "total"], ascending=False, kind="stable")
    return tables


def largest(table: pd.DataFrame, rows: int) -> pd.DataFrame:
    """Cut a table of `technologies` to ``rows`` rows, of which the last sums the rest."""
    if len(table) <= rows:
        return table
    rest = table.iloc[rows - 1 :]
    return pd.concat([table.iloc[: rows - 1], rest.sum().to_frame(f"{len(rest)} others").T])


def years(result: Record) -> pd.DataFrame:
    """Return the scenario costs with their ``total_cost`` and ``bill_share``. Empty without a plan.

    ``bill_share`` is the scenario's part of what all demand pays at the plan's marginal prices. Prices rise
    where capacity is scarce, so a share above the scenario's weight marks a year that sizes the system.
    Operating cost alone can miss it: a year may need much capacity and burn little fuel.
    """
    table = result.scenario_costs.reindex(columns=["weight", "investment_cost", "operating_cost"])
    table = table.astype(float).replace([np.inf, -np.inf], np.nan).dropna()
    table["total_cost"] = table["investment_cost"] + table["operating_cost"]
    table["bill_share"] = np.nan
    if len(table) > 1:
        bills = demand_bills(result.network).reindex(table.index)
        if bills.sum() > 0 and (bills >= -NOISE * bills.sum()).all():
            table["bill_share"] = bills.clip(lower=0) / bills.sum()
    return table


def lost_load(result: Record) -> pd.Series:
    """Return the unserved energy of each year that has more than rounding, the worst first."""
    network = result.network
    energy = unserved_energy(network)
    by_year = (
        energy.groupby(level=0).sum()
        if network.has_scenarios
        else pd.Series(energy.sum(), result.scenario_costs.index[:1])
    )
    demand = network.components["Load"].dynamic["p"].abs().to_numpy().max(initial=0.0)
    return by_year[by_year > 100 * NOISE * demand].sort_values(ascending=False)

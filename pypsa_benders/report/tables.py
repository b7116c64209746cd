"""The two tables behind the answer: what to build, and what each year costs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pypsa.descriptors import nominal_attrs

if TYPE_CHECKING:
    import pypsa

    from pypsa_benders.result import Result

UNITS = {"p_nom": "MW", "s_nom": "MVA", "e_nom": "MWh"}
QUANTITIES = {"MW": "Power", "MWh": "Stored energy", "MVA": "Lines and transformers"}
AMOUNTS = ["existing", "new", "total"]
# Below this share of the largest capacity of its unit, a change is the solver's rounding.
NOISE = 1e-7


def assets(result: Result) -> pd.DataFrame:
    """Return a row for each extendable asset, and for each fixed one of the same component and carrier.

    ``existing`` is the nominal capacity before the run, as in PyPSA's statistics, so ``new`` is negative
    where the plan keeps less. A storage unit has a second row, for the energy that it holds.
    """
    parts = []
    for component, planned in result.capacities.groupby(level=0):
        nominal = nominal_attrs[str(component)]
        planned = planned.droplevel(0)
        static = result.network.components[component].static
        static = static.set_axis(static.index.get_level_values(-1).rename(None))
        static = static[~static.index.duplicated()]
        static = static.reindex(static.index.union(planned.index, sort=False))
        carrier = static.get("carrier", pd.Series("", index=static.index)).fillna("")
        extendable = static.index.isin(planned.index)
        akin = carrier.isin(carrier[extendable]) & (carrier != "") & static["active"].eq(True)
        existing = static[nominal].fillna(0.0)
        part = pd.DataFrame(
            {
                "unit": UNITS[nominal],
                "component": component,
                "technology": carrier.where(carrier != "", static.index),
                "name": static.index,
                "extendable": extendable,
                "existing": existing,
                "total": planned.reindex(static.index).fillna(existing),
            }
        )[extendable | (akin & np.isfinite(existing))]
        parts.append(part)
        if component == "StorageUnit":
            energy = part[["existing", "total"]].mul(static.loc[part.index, "max_hours"], axis=0)
            parts.append(part.assign(unit="MWh", **energy))
    if not parts:
        return pd.DataFrame(columns=["unit", "component", "technology", "name", "extendable", *AMOUNTS])
    table = pd.concat(parts, ignore_index=True)
    new = table["total"] - table["existing"]
    table["new"] = new.where(new.abs() > NOISE * table.groupby("unit")["total"].transform("max"), 0.0)
    table["total"] = table["existing"] + table["new"]
    return table.sort_values(["new", "total"], ascending=False, kind="stable")


def technologies(result: Result) -> dict[str, pd.DataFrame]:
    """Return for each unit the capacities by component and carrier, the largest addition first."""
    table, tables = assets(result), {}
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


def years(result: Result) -> pd.DataFrame:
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
        bills = _demand_bills(result.network).reindex(table.index)
        if bills.sum() > 0 and (bills >= -NOISE * bills.sum()).all():
            table["bill_share"] = bills.clip(lower=0) / bills.sum()
    return table


def _demand_bills(network: pypsa.Network) -> pd.Series:
    """Return what each scenario's loads pay. PyPSA's prices already carry the scenario's probability."""
    loads = network.components["Load"]
    demand, prices = loads.dynamic["p"], network.components["Bus"].dynamic["marginal_price"]
    if not network.has_scenarios or demand.empty or prices.empty:
        return pd.Series(dtype=float)
    hours = network.snapshot_weightings["objective"]
    if network.has_periods:
        hours = hours.mul(network.investment_period_weightings["objective"], level=0)
    bills = {}
    for scenario in demand.columns.unique(0).intersection(prices.columns.unique(0)):
        static = loads.static.loc[scenario].reindex(demand[scenario].columns)
        paid = demand[scenario].to_numpy() * prices[scenario].reindex(columns=static["bus"]).to_numpy()
        bills[scenario] = float(hours.to_numpy() @ np.nansum(paid * -static["sign"].to_numpy(), axis=1))
    return pd.Series(bills, dtype=float)

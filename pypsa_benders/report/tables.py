"""The two tables behind the answer: what to build, and what each year costs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pypsa.descriptors import nominal_attrs

from pypsa_benders.network.adequacy import unserved_energy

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
    static, weights = loads.static.reindex(demand.columns), network.scenario_weightings["weight"]
    buses = pd.MultiIndex.from_arrays([demand.columns.get_level_values(0), static["bus"]])
    paid = demand * prices.reindex(columns=buses).to_numpy() * -static["sign"]
    bills = paid.T.groupby(level=0).sum().reindex(weights.index, fill_value=0.0).to_numpy() * hours.to_numpy()
    # Years that are alike in a snapshot can split its prices in any way, so they share its bill by weight.
    alike = _alike(network, weights.index).ravel()
    chance = np.repeat(weights.to_numpy(), len(hours))
    pooled = np.bincount(alike, bills.ravel())[alike] * chance / np.maximum(np.bincount(alike, chance)[alike], 1e-300)
    return pd.Series(pooled.reshape(bills.shape).sum(axis=1), weights.index)


def _alike(network: pypsa.Network, scenarios: pd.Index) -> np.ndarray:
    """Number the scenarios' snapshots, with one number where demand, weather and dispatch are the same."""
    generators, random = network.components["Generator"].dynamic, np.random.default_rng(0)

    def marks(table: pd.DataFrame) -> np.ndarray:
        assets, names = pd.factorize(table.columns.get_level_values(-1))
        size = table.abs().max().groupby(assets).transform("max").replace(0.0, 1.0)
        mixed = ((table / size).round(3) * random.random(len(names))[assets]).T.groupby(level=0).sum()
        return mixed.reindex(scenarios, fill_value=0.0).to_numpy()

    inputs = marks(network.components["Load"].dynamic["p"]) + marks(generators["p_max_pu"])
    # Years that are the same throughout may still be operated in different ways at the same cost.
    _, first, twin = np.unique(inputs.round(9), axis=0, return_index=True, return_inverse=True)
    states = (inputs + marks(generators["p"]))[first[twin]].round(9)
    return np.unique(states + 1j * np.arange(len(network.snapshots)), return_inverse=True)[1]


def lost_load(result: Result) -> pd.Series:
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

"""What a plan builds, asset by asset."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pypsa.descriptors import nominal_attrs

from pypsa_benders.network.plan.buses import peak_demand, places, ports, rounding
from pypsa_benders.network.plan.commodities import CO2, ENERGY, OTHER_GOOD, commodity_of
from pypsa_benders.network.plan.costs import capacity_costs
from pypsa_benders.network.plan.solved_year import SolvedYear
from pypsa_benders.network.plan.technologies import LOST_LOAD, SHORTFALL, Technologies, is_vintage

OWN_UNITS = "own units"
UNITS = {
    "p_nom": {ENERGY: "MW", CO2: "t/h", OTHER_GOOD: OWN_UNITS},
    "s_nom": {ENERGY: "MVA", CO2: "t/h", OTHER_GOOD: OWN_UNITS},
    "e_nom": {ENERGY: "MWh", CO2: "t", OTHER_GOOD: OWN_UNITS},
}
SHARED = "shared"  # the place of an asset whose buses serve several
AMOUNTS = ["existing", "new", "total"]
# Below this share of the largest value of its kind, a number is the solver's rounding.
NOISE = 1e-7
# A fixed capacity of this many times peak demand stands for "no limit".
_UNLIMITED = {"MW": 100, "MVA": 100, "MWh": 1e4, "t/h": 100, "t": 1e4, OWN_UNITS: np.inf}


def assets(years: list[SolvedYear], names: Technologies, capacities: pd.Series) -> pd.DataFrame:
    """Return a row for each active asset, but for fixed ones that stand for load shedding or for "no limit".

    ``existing`` is the nominal capacity before the run, as in PyPSA's statistics, so ``new`` is negative
    where the plan keeps less. A storage unit has a second row, for the energy that it holds. The asset is in
    service from the investment ``period`` to the ``last_period``. Its ``unit`` is that of its first bus. It
    is ``free`` if it may have any capacity at no cost, or is a vintage of such an asset.
    """
    planned = {component: own.droplevel(0) for component, own in capacities.groupby(level=0)}
    parts = [_of_component(years[0], component, own, planned.get(component)) for component, own in names.items()]
    if not parts:
        labels = ["unit", "component", "technology", "name", "extendable", "free", "period", "last_period"]
        return pd.DataFrame(columns=[*labels, *AMOUNTS])
    table, peak = pd.concat(parts, ignore_index=True), peak_demand(years)
    is_limited = table["existing"] < (peak or np.inf) * table["unit"].map(_UNLIMITED)
    table = table[table["extendable"] | (is_limited & ~table["technology"].isin([LOST_LOAD, SHORTFALL]))]
    largest = table["total"].where(table["extendable"], 0.0).groupby(table["unit"]).transform("max")
    noise = np.maximum(NOISE * largest, rounding(peak))
    existing, total = (table[amount].where(table[amount].abs() > noise, 0.0) for amount in ("existing", "total"))
    new = (total - existing).where((total - existing).abs() > noise, 0.0)
    table = table.assign(existing=existing, new=new, total=existing + new)
    return table.sort_values(["new", "total"], ascending=False, kind="stable")


def in_service(table: pd.DataFrame, period: int | None) -> pd.DataFrame:
    """Return the rows of `assets` that exist together in an investment period, or all if there are no periods."""
    if period is None:
        return table
    return table[(table["period"] <= period) & (period <= table["last_period"])]


def by_place(year: SolvedYear, table: pd.DataFrame) -> pd.DataFrame:
    """Give the rows of `assets` a ``place``. One that joins several has a row and an equal share in each."""
    place, found = places(year).dropna().to_dict(), {}
    for component in table["component"].unique():
        for name, *buses in ports(year.static(component)).itertuples():
            found[component, name] = sorted({place[bus] for bus in buses if bus in place}) or [SHARED]
    own = pd.Series([found[key] for key in zip(table["component"], table["name"], strict=True)], table.index, object)
    return table.assign(**table[AMOUNTS].div(own.map(len), axis=0), place=own).explode("place", ignore_index=True)


def _of_component(year: SolvedYear, component: str, names: pd.Series, planned: pd.Series | None) -> pd.DataFrame:
    static, nominal = year.static(component), nominal_attrs[component]
    existing = static[nominal].fillna(0.0)
    total = pd.Series(planned, dtype=float).reindex(static.index)
    active = pd.DataFrame({period: year.active(component, period) for period in year.periods()}, static.index)
    carried, costs_nothing = commodity_of(year, component), capacity_costs(year, component) == 0
    table = pd.DataFrame(
        {
            "unit": carried.map(UNITS[nominal]),
            "component": component,
            "technology": names,
            "name": static.index,
            "extendable": total.notna(),
            "free": (total.notna() | is_vintage(static)) & costs_nothing & np.isinf(static[f"{nominal}_max"]),
            "period": active.columns[active.to_numpy().argmax(axis=1)],
            "last_period": active.columns[-1 - active.to_numpy()[:, ::-1].argmax(axis=1)],
            "existing": existing,
            "total": total.fillna(existing),
        }
    )[active.any(axis=1)]
    if component != "StorageUnit":
        return table
    energy = table[["existing", "total"]].mul(static.loc[table.index, "max_hours"], axis=0)
    stored = table.assign(unit=carried.map(UNITS["e_nom"]), **energy)
    return pd.concat([table, stored[stored["unit"] != OWN_UNITS]])

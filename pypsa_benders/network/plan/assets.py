"""What a plan builds, asset by asset."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

UNITS = {"p_nom": "MW", "s_nom": "MVA", "e_nom": "MWh"}
AMOUNTS = ["existing", "new", "total"]
# Below this share of the largest capacity of its unit, a change is the solver's rounding.
NOISE = 1e-7


def assets(network: pypsa.Network, capacities: pd.Series) -> pd.DataFrame:
    """Return a row for each extendable asset, and for each fixed one of the same component and carrier.

    ``existing`` is the nominal capacity before the run, as in PyPSA's statistics, so ``new`` is negative
    where the plan keeps less. A storage unit has a second row, for the energy that it holds.
    """
    parts = []
    for component, planned in capacities.groupby(level=0):
        nominal = nominal_attrs[str(component)]
        planned = planned.droplevel(0)
        static = network.components[component].static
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

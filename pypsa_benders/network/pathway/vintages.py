"""The assets that a horizon has built, and that a later one still has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pypsa.descriptors import nominal_attrs

from pypsa_benders.network.plan.buses import peak_demand, rounding
from pypsa_benders.network.plan.costs import capacity_costs
from pypsa_benders.network.plan.solved_year import SolvedYear, all_years, first_year
from pypsa_benders.network.scenarios import Network

# A capacity below this share of the solvers' rounding of a power is no asset.
_NOTHING = 0.01


@dataclass(frozen=True)
class Vintage:
    """The assets of one ``component`` that a ``horizon`` has built, by their names in its solved ``network``.

    Attributes
    ----------
    sizes
        What was built of each.
    successors
        The name under which the later horizon offers each of them again, or NaN.
    """

    horizon: int
    network: Network
    component: str
    sizes: pd.Series
    successors: pd.Series

    @property
    def names(self) -> pd.Index:
        """The names of the fixed assets, which end in their build year."""
        suffix = f"-{self.horizon}"
        return pd.Index([name.removesuffix(suffix) + suffix for name in self.sizes.index], dtype=object)


def vintages(built: int, solved: Network, horizon: int, later: Network) -> list[Vintage]:
    """Return what the horizon ``built`` has added, and is in service in a later ``horizon``. Grids are left out."""
    old, new, found = first_year(solved), first_year(later), []
    least = _NOTHING * rounding(peak_demand([old]))
    for component, nominal in nominal_attrs.items():
        static = extendable(old, component)
        names = successors(static.index, built, horizon, new.static(component).index)
        # What must stay of an existing capacity is no addition. The later network states it again.
        sizes = static[f"{nominal}_opt"] - existing_minimum(static, nominal).where(names.notna(), 0.0)
        stays = (sizes > least) & (built + static["lifetime"] > horizon)
        stays &= ~(has_no_vintages(old, component)[static.index] & names.notna())
        if stays.any():
            found.append(Vintage(built, solved, component, sizes[stays], names[stays]))
    return found


def extendable(year: SolvedYear, component: str) -> pd.DataFrame:
    """Return the static table of the active extendable assets."""
    static = year.static(component)
    return static[static[f"{nominal_attrs[component]}_extendable"].astype(bool) & static["active"].astype(bool)]


def successors(names: pd.Index, built: int, horizon: int, offered: pd.Index) -> pd.Series:
    """Find each asset among those that are ``offered``: with the later year in place of its own, or by its name."""
    own = names.to_series().astype(object)
    renamed = own.map(lambda name: name.replace(str(built), str(horizon))).astype(object)
    return renamed.where(renamed.isin(offered), own.where(own.isin(offered)))


def existing_minimum(static: pd.DataFrame, nominal: str) -> pd.Series:
    """Return the part of each extendable asset's existing capacity that it has to keep."""
    return np.minimum(static[nominal], static[f"{nominal}_min"]).fillna(0.0).clip(lower=0)


def is_grid(static: pd.DataFrame, component: str) -> pd.Series:
    """Mark lines, transformers and DC links."""
    if component == "Link":
        return static["carrier"] == "DC"
    return pd.Series(component in ("Line", "Transformer"), static.index)


def has_no_vintages(year: SolvedYear, component: str) -> pd.Series:
    """Mark the grid, and free generators and free stores that are not cyclic, which stand for fuel or the air."""
    static, is_free = year.static(component), capacity_costs(year, component) == 0
    is_supply = ~static["e_cyclic"].astype(bool) if component == "Store" else component == "Generator"
    return is_grid(static, component) | (is_free & is_supply)


def annuities(solved: Network, earlier: dict[int, Network]) -> float:
    """Return the expected capital cost of the fixed assets whose build year is one of the ``earlier`` horizons."""
    total = 0.0
    for component, nominal in nominal_attrs.items():
        for year in all_years(solved):
            static = year.static(component)
            is_paid = static["build_year"].isin(earlier) & static["active"].astype(bool)
            is_paid &= ~static[f"{nominal}_extendable"].astype(bool)
            if is_paid.any():
                is_paid &= ~static.index.isin(_given(component, earlier))
                total += year.weight * (capacity_costs(year, component) * static[nominal])[is_paid].sum()
    return float(total)


def _given(component: str, earlier: dict[int, Network]) -> list[str]:
    """Name the assets that were fixed already in the horizon of their build year, and so were not built by it."""
    names: list[str] = []
    for horizon, network in earlier.items():
        static = first_year(network).static(component)
        is_fixed = ~static[f"{nominal_attrs[component]}_extendable"].astype(bool)
        names += list(static.index[is_fixed & (static["build_year"] == horizon)])
    return names

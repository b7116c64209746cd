"""Put a price on limits, or lift them, instead of enforcing them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError
from pypsa_benders.network.build.draft import Draft
from pypsa_benders.network.constraint_names import constraint_named, public_names
from pypsa_benders.network.layout import LIMIT, SNAPSHOT, Family, of_families, spans

# By constraint, a number for all its rows, or one for each by its label.
Prices = Mapping[str, float | pd.Series]


def priced(draft: Draft, prices: Prices) -> Draft:
    """Replace the named constraints by a cost for each unit that operation uses of them."""
    rows, gone = draft.rows, []
    duals = np.zeros(len(rows.lower))
    for name, price in prices.items():
        family, span = constraint_named(rows.families, name, "prices")
        if family.count and family.name in draft.on_capacities():
            raise InputError(f"prices names {name!r}, which limits only capacities, and the plan has fixed those.")
        # Under a lower limit, the price is a reward.
        duals[span] = np.where(np.isfinite(rows.upper[span]), 1.0, -1.0) * of_rows(family, price)
        gone.append(family.name)
    charges = np.where(draft.shared, 0.0, rows.matrix.T @ duals)
    return replace(_lifted(draft, tuple(gone)), cost=draft.cost + charges, charges=charges)


def prices_from_duals(draft: Draft, duals: Prices) -> dict[str, float | pd.Series]:
    """Return the prices that act as these duals do, for the limits on operation that have one."""
    return {
        name: duals[name] * (-1.0 if np.isfinite(draft.rows.upper[span]).all() else 1.0)
        for name, (_, span) in limits_on_operation(draft).items()
        if name in duals
    }


def of_rows(family: Family, price: float | pd.Series) -> Floats:
    """Return a price for each row of a constraint. A row whose label a series lacks has none."""
    if not isinstance(price, pd.Series):
        return np.full(family.count, price)
    labels = [", ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in price.index]
    return price.set_axis(labels).reindex(family.label(np.arange(family.count)), fill_value=0.0).to_numpy(float)


def limits_on_operation(draft: Draft) -> dict[str, tuple[Family, slice]]:
    """Return the global and custom constraints that limit a whole year's operation, by the user's names."""
    rows, names, on_capacities = draft.rows, public_names(draft.rows.families), draft.on_capacities()
    limits = {}
    for family, span in spans(rows.families):
        # A custom equation defines something, such as a yearly sum.
        is_bound = family.name.startswith(LIMIT) or bool((rows.lower[span] != rows.upper[span]).all())
        if family.name in names and family.name not in on_capacities and SNAPSHOT not in family.axes and is_bound:
            limits[names[family.name]] = family, span
    return limits


def without_limits(draft: Draft, *, on_operation: bool) -> Draft:
    """Lift the global and custom constraints on capacities, and if asked the others without snapshots too."""
    names = public_names(draft.rows.families)
    lifted = [name for name in draft.on_capacities() if name in names]
    if on_operation:
        lifted += [family.name for family, _ in limits_on_operation(draft).values()]
    return _lifted(draft, tuple(lifted))


def _lifted(draft: Draft, names: tuple[str, ...]) -> Draft:
    return replace(draft.without_rows(of_families(draft.rows.families, names)), lifted=draft.lifted + names)

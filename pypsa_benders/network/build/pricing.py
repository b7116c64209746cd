"""Put a price on limits, or lift them, instead of enforcing them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pypsa_benders.errors import InputError
from pypsa_benders.network.build.draft import Draft
from pypsa_benders.network.constraint_names import public_names
from pypsa_benders.network.layout import LIMIT, SNAPSHOT, Family, listing, of_families, spans


def priced(draft: Draft, prices: Mapping[str, float]) -> Draft:
    """Replace the named constraints by a cost for each unit that operation uses of them."""
    rows, names = draft.rows, public_names(draft.rows.families)
    places = {names[family.name]: (family.name, span) for family, span in spans(rows.families) if family.name in names}
    duals = np.zeros(len(rows.lower))
    for name, price in prices.items():
        if name not in places:
            known = f"It has {listing([repr(each) for each in places], 8)}." if places else "It has none."
            raise InputError(f"prices names {name!r}, which is no global or custom constraint of the model. {known}")
        family, span = places[name]
        if span.stop > span.start and family in draft.on_capacities():
            raise InputError(f"prices names {name!r}, which limits only capacities, and the plan has fixed those.")
        # Under a lower limit, the price is a reward.
        duals[span] = np.where(np.isfinite(rows.upper[span]), price, -price)
    charges = np.where(draft.shared, 0.0, rows.matrix.T @ duals)
    gone = tuple(places[name][0] for name in prices)
    return replace(_lifted(draft, gone), cost=draft.cost + charges, charges=charges)


def without_limits(draft: Draft, *, on_operation: bool) -> Draft:
    """Lift the global and custom constraints on capacities, and if asked the others without snapshots too."""
    rows, names, on_capacities = draft.rows, public_names(draft.rows.families), draft.on_capacities()

    def is_limit(family: Family, span: slice) -> bool:
        # A custom equation defines something, such as a yearly sum.
        is_bound = family.name.startswith(LIMIT) or bool((rows.lower[span] != rows.upper[span]).all())
        return family.name in on_capacities or (on_operation and SNAPSHOT not in family.axes and is_bound)

    return _lifted(draft, tuple(f.name for f, span in spans(rows.families) if f.name in names and is_limit(f, span)))


def _lifted(draft: Draft, names: tuple[str, ...]) -> Draft:
    return replace(draft.without_rows(of_families(draft.rows.families, names)), lifted=draft.lifted + names)

"""Storage levels that pass from each year to the next.

A cyclic storage's first balance starts from its level in the last snapshot. Here it starts from a first-stage column,
the level that the year before has left, and the year's own last level is another such column.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
from scipy.sparse import csr_array

from pypsa_benders.arrays import Ints
from pypsa_benders.errors import InputError
from pypsa_benders.network.build.draft import Draft
from pypsa_benders.network.build.extraction import ModelRows
from pypsa_benders.network.layout import SHARE, Family, by_snapshot, listing
from pypsa_benders.network.plan.solved_year import first_year
from pypsa_benders.network.storages import STORAGES

Carried = Mapping[str, pd.Index]  # the names of storages, by component


def carried_storages(network: pypsa.Network, carry_over: bool | tuple[str, ...]) -> Carried:
    """Return the active storages of the named carriers, or for True all that are cyclic."""
    year, found, offered = first_year(network), {}, set[str]()
    for component, storage in STORAGES.items():
        static = year.static(component)
        static = static[static["active"].astype(bool)]
        carriers = static["carrier"].mask(static["carrier"] == "", static["bus"].map(year.static("Bus")["carrier"]))
        offered |= set(carriers)
        is_chosen = carriers.isin(carry_over) if isinstance(carry_over, tuple) else static[storage.cyclic].astype(bool)
        if is_chosen.any():
            found[component] = static.index[is_chosen]
    known = f"The storages have {listing(sorted(map(repr, offered)), 8)}." if offered else "There is no storage."
    for carrier in set(carry_over) - offered if isinstance(carry_over, tuple) else ():
        raise InputError(f"carry_over names {carrier!r}, which is no carrier of a store or a storage unit. {known}")
    if not found:
        raise InputError(f"carry_over=True takes the cyclic storages, and there are none. Name carriers. {known}")
    return found


def make_cyclic(network: pypsa.Network, carried: Carried) -> None:
    """Have PyPSA start these storages from their last level."""
    for component, names in carried.items():
        static = network.components[component].static
        static.loc[static.index.get_level_values(-1).isin(names), STORAGES[component].cyclic] = True


def with_carried_levels(draft: Draft, carried: Carried, year: str, previous: str) -> Draft:
    """Start cyclic storages from the levels of the ``previous`` year."""
    for component, names in carried.items():
        storage = STORAGES[component]
        last_levels = by_snapshot(draft.columns.families, f"{component}-{storage.level}")[names].to_numpy()[-1]
        first_balances = by_snapshot(draft.rows.families, f"{component}-energy_balance")[names].to_numpy()[0]
        left, taken = (len(draft.cost) + start + np.arange(len(names)) for start in (0, len(names)))
        labels = pd.Index([f"{name}, {each}" for each in (year, previous) for name in names])
        levels = Family.of(f"last level of a {component}", {SHARE: labels}, np.ones(len(labels), bool))
        draft = draft.with_first_stage(levels)
        draft.columns.lower[left] = draft.columns.lower[last_levels]
        draft.columns.upper[left] = draft.columns.upper[last_levels]

        # The last level's limits thus become rows of the first stage, which keeps the master within them.
        matrix = _with_columns_replaced(draft.rows.matrix, last_levels, left, first_balances, taken)
        draft = replace(draft, rows=replace(draft.rows, matrix=matrix))
        draft = draft.with_rows(_equations(levels, last_levels, left, len(draft.cost)))
    return draft


def _with_columns_replaced(matrix: csr_array, old: Ints, new: Ints, rows: Ints, new_in_rows: Ints) -> csr_array:
    """Move the entries of the ``old`` columns to the ``new`` ones, but in some ``rows`` to others."""
    entries = matrix.tocoo()
    usual, special = np.arange(matrix.shape[1]), np.arange(matrix.shape[1])
    usual[old], special[old] = new, new_in_rows
    columns = np.where(np.isin(entries.row, rows), special[entries.col], usual[entries.col])
    return csr_array((entries.data, (entries.row, columns.astype(entries.col.dtype))), shape=matrix.shape)


def _equations(levels: Family, last_levels: Ints, left: Ints, width: int) -> ModelRows:
    """Return the rows that make the year's own first-stage levels equal to those of its last snapshot."""
    count = len(left)
    family = Family.of(levels.name, {SHARE: levels.axes[SHARE][:count]}, np.ones(count, bool))
    places = np.tile(np.arange(count, dtype=np.int32), 2), np.append(last_levels, left).astype(np.int32)
    matrix = csr_array((np.repeat([1.0, -1.0], count), places), shape=(count, width))
    return ModelRows([family], matrix, np.zeros(count), np.zeros(count))

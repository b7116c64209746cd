"""Limits that hold for the weighted mean of the years.

A year's row ``lower <= a'v <= upper`` becomes ``lower <= a'v - s <= upper``, where the first-stage column ``s`` is that
year's excess. The `Problem` adds ``Σ probability s = 0``, so a year's model knows of no other year and no probability.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.network.build.draft import Draft
from pypsa_benders.network.constraint_names import constraint_named
from pypsa_benders.network.layout import SHARE, SNAPSHOT, Family, series_name
from pypsa_benders.problem.model import Excess


def with_expected_limits(draft: Draft, names: Collection[str], year: str) -> Draft:
    """Let a year exceed the named constraints by as much as the other years leave over."""
    for name in names:
        family, span = constraint_named(draft.rows.families, name, "expected")
        if SNAPSHOT in family.axes:
            raise UnsupportedError(f"expected names {name!r}, which holds in each snapshot. It takes yearly limits.")
        if not family.count:
            raise InputError(f"expected names {name!r}, in which nothing of year {year!r} takes part.")
        draft = _with_excesses(draft, family, span, year)
    return draft


def _with_excesses(draft: Draft, family: Family, span: slice, year: str) -> Draft:
    rows, labels = np.arange(span.start, span.stop), family.label(np.arange(family.count))
    own_labels = pd.Index([f"{label}, {year}" if label else year for label in labels])
    columns = Family.of(f"excess over {family.name}", {SHARE: own_labels}, np.ones(len(rows), bool))
    units, first = _units(draft, draft.rows.matrix[rows]), len(draft.cost)
    wider = draft.with_first_stage(columns)
    entries = csr_array((-units, (rows, first + np.arange(len(rows)))), shape=wider.rows.matrix.shape)
    excesses = (
        Excess((columns.name, own_label), series_name(family, label), float(unit))
        for own_label, label, unit in zip(own_labels, labels, units, strict=True)
    )
    return replace(
        wider,
        rows=replace(wider.rows, matrix=csr_array(wider.rows.matrix + entries)),
        excesses=(*draft.excesses, *excesses),
        expected=(*draft.expected, family.name),
    )


def _units(draft: Draft, rows: csr_array) -> Floats:
    """Count an excess as a steady flow of the row's weightiest asset, so that it is about as large as a capacity."""
    times = np.concatenate([family.times() for family in draft.columns.families])
    steps = [len(np.unique(times[columns])) for columns in np.split(rows.indices, rows.indptr[1:-1])]
    return abs(rows).max(axis=1).toarray().ravel() * steps

"""The user's function for one year as an ordinary network."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.network import private
from pypsa_benders.network.build.draft import Draft
from pypsa_benders.network.build.extraction import ABSENT, OBJECTIVE_CONSTANT, ModelColumns, ModelRows
from pypsa_benders.network.layout import Family, describe, of_families, spans
from pypsa_benders.network.quiet import in_turn

_BESIDE = (
    "The years are also built as one model here, for extra_functionality or since their data interact. "
    "each_year may then add to PyPSA's model, but it {}."
)


def call_each_year(function: Callable[..., Any], network: pypsa.Network, year: str | None = None) -> None:
    """Call the function on a network with its model. Its own warnings and log lines are the user's to see."""
    try:
        with in_turn():
            function(network, private.model_snapshots(network))
    except Exception as error:
        place = "" if year is None else f" for year {year!r}"
        raise InputError(f"each_year raised {type(error).__name__}{place}: {error}") from error


def grafted(base: Draft, before: Draft, after: Draft) -> Draft:
    """Do to a year's part of the joint model what `each_year` did to that year's own model."""
    old = _places(after.columns.families, before.columns.families)
    was_there = old != ABSENT
    if was_there.sum() < len(before.cost):
        raise UnsupportedError(_BESIDE.format("removes variables"))
    is_new_row = _new_rows(before, after, old)
    # The joint model has a constant of its own.
    is_new = ~was_there | of_families(after.columns.families, (OBJECTIVE_CONSTANT,))
    added, width = after.columns.keep(is_new), len(base.cost)
    place = _places(after.columns.families, base.columns.families)
    place[is_new] = width + np.arange(is_new.sum())

    def change(later: Floats | None, earlier: Floats | None) -> Floats:
        own = np.zeros(len(old)) if later is None else later
        return own if earlier is None else own - np.where(is_new, 0.0, earlier[old])

    rows = after.without_rows(~is_new_row).rows
    cost, quadratic = change(after.cost, before.cost), change(after.quadratic, before.quadratic)
    moved = {
        side: ~is_new & (getattr(after.columns, side) != getattr(before.columns, side)[old])
        for side in ("lower", "upper", "integer")
    }
    used = (cost != 0) | (quadratic != 0) | np.any(list(moved.values()), axis=0)
    used[rows.matrix.indices] = True
    if (lost := used & (place == ABSENT)).any():
        raise UnsupportedError(_BESIDE.format(f"uses {describe(after.columns.families, lost)}, which that one lacks"))

    sides = {side: np.append(getattr(base.columns, side), getattr(added, side)) for side in moved}
    for side, tighter in (("lower", np.maximum), ("upper", np.minimum), ("integer", np.maximum)):
        at, wanted = place[moved[side]], getattr(after.columns, side)[moved[side]]
        untouched = sides[side][at] == getattr(before.columns, side)[old[moved[side]]]
        sides[side][at] = np.where(untouched, wanted, tighter(sides[side][at], wanted))
    size = len(sides["lower"])
    cost, quadratic = (np.bincount(place[used], each[used], size).astype(float) for each in (cost, quadratic))
    cost[:width] += base.cost
    quadratic[:width] += 0.0 if base.quadratic is None else base.quadratic
    limits = [table for table in (base.added_constraints, after.added_constraints) if table is not None]
    wider = replace(
        base,
        columns=ModelColumns(base.columns.families + _filled(added.families), **sides, position=added.position),
        rows=replace(base.rows, matrix=_renumbered(base.rows.matrix, np.arange(width), size)),
        cost=cost,
        quadratic=quadratic if quadratic.any() else None,
        shared=np.append(base.shared, after.shared[is_new]),
        added_constraints=pd.concat(limits) if limits else None,
        added_variables=after.added_variables,
    )
    _check_distinct(base, added, rows)
    return wider.with_rows(
        ModelRows(_filled(rows.families), _renumbered(rows.matrix, place, size), rows.lower, rows.upper)
    )


def _new_rows(before: Draft, after: Draft, old: Ints) -> Mask:
    names = tuple(family.name for family in before.rows.families)
    is_new = ~of_families(after.rows.families, names)
    earlier, later = before.rows, after.without_rows(is_new).rows
    same = (
        np.array_equal([later.lower, later.upper], [earlier.lower, earlier.upper])
        and np.array_equal(later.matrix.data, earlier.matrix.data)
        and np.array_equal(old[later.matrix.indices], earlier.matrix.indices)
    )
    if not same:
        raise UnsupportedError(_BESIDE.format("changes or removes PyPSA's constraints"))
    return is_new


def _check_distinct(base: Draft, columns: ModelColumns, rows: ModelRows) -> None:
    for own, added in ((base.columns.families, columns.families), (base.rows.families, rows.families)):
        for name in {f.name for f in _filled(own)} & {f.name for f in _filled(added)} - {OBJECTIVE_CONSTANT}:
            raise InputError(f"each_year and extra_functionality both add {name!r}. Each needs a name of its own.")


def _filled(families: list[Family]) -> list[Family]:
    return [family for family in families if family.count]


def _renumbered(matrix: csr_array, place: Ints, width: int) -> csr_array:
    return csr_array((matrix.data, place[matrix.indices].astype(np.int32), matrix.indptr), (matrix.shape[0], width))


def _places(families: list[Family], others: list[Family]) -> Ints:
    """Return where each entry stands among the ``others``, or ``ABSENT``."""
    known = {family.name: (family, span) for family, span in spans(others)}
    parts = []
    for family in families:
        other, span = known.get(family.name, (None, slice(0)))
        if other is None or set(other.axes) != set(family.axes):
            parts.append(np.full(family.count, ABSENT))
            continue
        grid = np.nan_to_num(other.spread(np.arange(span.start, span.stop, dtype=float)), nan=ABSENT)
        grid = grid.transpose([list(other.axes).index(name) for name in family.axes])
        if family.axes:
            # The spare last entry answers for labels that the other lacks.
            picks = [other.axes[name].get_indexer(axis) for name, axis in family.axes.items()]
            grid = np.pad(grid, (0, 1), constant_values=ABSENT)[np.ix_(*picks)]
        parts.append(grid[family.present])
    return np.concatenate(parts).astype(np.int64)

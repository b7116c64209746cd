"""Limits on columns: from rows with a single column, and from what rows imply."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats, Ints, Mask

NO_ROW = -1
# Limits that cross by less, in the user's units, are equal: `n.optimize()` solves to this tolerance.
_CROSSING = 1e-7


@dataclass
class Side:
    """One bound for each operating column: ``constant + slope * z[source]``.

    ``row`` is the row that it came from, and ``coefficient`` the column's coefficient there.
    """

    constant: Floats
    slope: Floats
    source: Ints
    row: Ints
    coefficient: Floats

    @classmethod
    def declared(cls, constant: Floats) -> Side:
        size = len(constant)
        rows = np.full(size, NO_ROW, np.int32)
        return cls(constant.astype(float), np.zeros(size), np.zeros(size, np.int32), rows, np.ones(size))


def implied_bounds(
    matrix: csr_array, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Return column bounds, tightened by the rows that have one column."""
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    columns, coefficient = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    ends = np.sort([row_lower[rows] / coefficient, row_upper[rows] / coefficient], axis=0)
    lower, upper = lower.astype(float), upper.astype(float)
    np.maximum.at(lower, columns, ends[0])
    np.minimum.at(upper, columns, ends[1])
    return lower, upper


def least(slope: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the lowest value of each ``slope * z`` for ``z`` between its bounds."""
    return slope * np.where(slope > 0, lower, np.where(slope < 0, upper, 0.0))


def crossing(lower: Floats, upper: Floats) -> Mask:
    """Mark the bounds that contradict each other by more than rounding."""
    return (lower > upper) & ~np.isclose(lower, upper, rtol=1e-9, atol=_CROSSING)


def uncrossed(lower: Floats, upper: Floats) -> Floats:
    """Return the upper limits, raised to the lower ones where only rounding has put them below."""
    return np.where(crossing(lower, upper), upper, np.maximum(lower, upper))


def activity_range(matrix: csr_array, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the least and the most that each row can add up to, within the columns' limits."""
    entries = matrix.tocoo()
    lowest, highest = (
        sign
        * np.bincount(entries.row, least(sign * entries.data, lower[entries.col], upper[entries.col]), matrix.shape[0])
        for sign in (1.0, -1.0)
    )
    return lowest, highest


def propagated(
    matrix: csr_array, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Return the columns' limits, tightened by what each row leaves for one column, given the others' limits."""
    entries = sparse.vstack([matrix, -matrix]).tocoo()
    row, column, value = entries.row, entries.col, entries.data
    most = np.concatenate([row_upper, -row_lower])[row]
    lower, upper = lower.copy(), upper.copy()
    for _ in range(3):
        own = least(value, lower[column], upper[column])
        endless, own = np.isinf(own), np.where(np.isinf(own), 0.0, own)
        known = (np.bincount(row, endless)[row] == endless) & np.isfinite(most)
        limit = (most - np.bincount(row, own)[row] + own) / value
        np.minimum.at(upper, column[known & (value > 0)], limit[known & (value > 0)])
        np.maximum.at(lower, column[known & (value < 0)], limit[known & (value < 0)])
    return lower, upper


def rows_to_bounds(
    operating: csr_array,
    coupling: csr_array,
    row_bounds: tuple[Floats, Floats],
    column_bounds: tuple[Floats, Floats],
    master_bounds: tuple[Floats, Floats],
    allowed: Mask,
) -> tuple[Side, Side, Mask]:
    """Return the lower and upper bounds of the operating columns, and which rows they replace.

    A row that also has one master column becomes a moving bound, but only if it is the column's only bound
    on that side and can never cross the other side. Whatever the master tries, slack on the remaining rows
    then makes the block feasible.
    """
    coupled = np.diff(coupling.indptr)
    rows = np.flatnonzero((np.diff(operating.indptr) == 1) & (coupled <= 1) & allowed)
    column, coefficient = operating.indices[operating.indptr[rows]], operating.data[operating.indptr[rows]]
    first, second = row_bounds[0][rows] / coefficient, row_bounds[1][rows] / coefficient
    ends = np.minimum(first, second), np.maximum(first, second)
    fixed = coupled[rows] == 0
    replaced = np.zeros(operating.shape[0], bool)
    replaced[rows[fixed]] = True
    sides = Side.declared(column_bounds[0]), Side.declared(column_bounds[1])
    for side, end, other, tighten in zip(sides, ends, ends[::-1], (np.maximum, np.minimum), strict=True):
        offered = np.flatnonzero(fixed & np.isfinite(end))
        tighten.at(side.constant, column[offered], end[offered])
        tightest = offered[side.constant[column[offered]] == end[offered]]
        moving = np.flatnonzero(~fixed & np.isfinite(end) & np.isinf(other) & np.isinf(side.constant[column]))
        moving = moving[np.unique(column[moving], return_index=True)[1]]
        entry = coupling.indptr[rows[moving]]
        side.slope[column[moving]] = -coupling.data[entry] / coefficient[moving]
        side.source[column[moving]] = coupling.indices[entry]
        for chosen in (tightest, moving):
            side.constant[column[chosen]] = end[chosen]
            side.row[column[chosen]] = rows[chosen]
            side.coefficient[column[chosen]] = coefficient[chosen]
    held = (sides[0].slope == 0) & (sides[1].slope == 0)
    sides[1].constant[held] = uncrossed(sides[0].constant, sides[1].constant)[held]
    risky = _may_cross(*sides, *master_bounds)
    for side, unbounded in zip(sides, (-np.inf, np.inf), strict=True):
        dropped = risky & (side.slope != 0)
        side.constant[dropped], side.slope[dropped], side.row[dropped] = unbounded, 0.0, NO_ROW
        replaced[side.row[side.slope != 0]] = True
    return sides[0], sides[1], replaced


def _may_cross(lower: Side, upper: Side, master_lower: Floats, master_upper: Floats) -> Mask:
    if not len(master_lower):
        return np.zeros(len(lower.slope), bool)
    same = lower.source == upper.source
    rise = np.where(same, upper.slope - lower.slope, upper.slope)
    fall = np.where(same, 0.0, -lower.slope)
    with np.errstate(invalid="ignore"):
        room = (
            upper.constant
            - lower.constant
            + least(rise, master_lower[upper.source], master_upper[upper.source])
            + least(fall, master_lower[lower.source], master_upper[lower.source])
        )
    return room < 0

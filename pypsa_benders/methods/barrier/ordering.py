"""Cut a year into stretches of time, and order each one's rows so that they can be eliminated step by step.

The structure is read from the matrix. A row is eliminated at the step of its last column. One that has columns in
several stretches, or over a long time, belongs to the year's border instead: a cyclic level, or a sum such as CO2.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Ints, Mask

# A row is carried along for at most this share of the year. Carrying takes memory, and the border takes time.
_LONGEST_CARRY = 1 / 16
# Up to this many rows, a step is one stage of the chain. Above, the rows that touch no other step go first.
_SMALL_STEP = 24
# The border's entries are ordered by the part of the stretch in which they first appear, of so many.
_PARTS = 8


@dataclass(frozen=True)
class Staging:
    """Each row's ``stage`` in the chain of the whole year, or -1 on the border, and each row's and column's stretch."""

    stage: Ints
    row_stretch: Ints
    column_stretch: Ints

    @property
    def width(self) -> int:
        """The rows that are dense together: those of the border, and of the largest stage."""
        counts = np.bincount(self.stage + 1, minlength=2)
        return int(counts[0] + counts[1:].max())


def stretch_starts(steps: int, stretches: int) -> Ints:
    """Return each stretch's first step, and the end of the last."""
    return np.arange(stretches + 1) * steps // stretches


def staged(
    matrix: csc_array, column_time: Ints, row_time: Ints, steps: int, stretches: int, *, chained: bool
) -> Staging:
    """Return where each row of a year is eliminated. Step ``t`` has the stages ``2 t`` and ``2 t + 1``."""
    by_row, own = csr_array(matrix), np.clip(row_time, 0, steps - 1)
    first, last = (_over_entries(pick, by_row, column_time, own) for pick in (np.minimum, np.maximum))
    stretch_of = np.searchsorted(stretch_starts(steps, stretches), np.arange(steps), "right") - 1
    border = (stretch_of[first] != stretch_of[last]) | (last - first > max(2, _LONGEST_CARRY * steps)) | (not chained)
    column_last = _over_entries(np.maximum, matrix, np.where(border, -1, last), column_time)
    local = (first == last) & (_over_entries(np.maximum, by_row, column_last, own) == last)
    local &= (np.bincount(last[~border], minlength=steps) > _SMALL_STEP)[last]
    return Staging(np.where(border, -1, 2 * last + ~local), stretch_of[last], stretch_of[column_time])


def _over_entries(pick: np.ufunc, matrix: csr_array | csc_array, values: Ints, default: Ints) -> Ints:
    """Return the least or the largest of the values at each compressed line's entries."""
    found, filled = default.copy(), np.diff(matrix.indptr) > 0
    if filled.any():
        found[filled] = pick.reduceat(values[matrix.indices], matrix.indptr[:-1][filled])
    return found


@dataclass(frozen=True)
class Ordering:
    """A stretch's rows and columns, stage by stage. A column goes with the first of its rows.

    Attributes
    ----------
    border, owned
        The year's border rows that it has a share in, and those of them whose sides it looks after.
    row_starts, column_starts
        Where each stage begins. Columns with no row in the chain come after the last.
    local
        Marks the stages of rows that touch no other step.
    """

    rows: Ints
    border: Ints
    owned: Mask
    first: bool
    columns: Ints
    row_starts: Ints
    column_starts: Ints
    local: Mask


def order(matrix: csc_array, staging: Staging, stretch: int) -> Ordering:
    """Return the order of one stretch."""
    rows = np.flatnonzero((staging.row_stretch == stretch) & (staging.stage >= 0))
    rows = rows[np.argsort(staging.stage[rows], kind="stable")]
    stages, row_starts = np.unique(staging.stage[rows], return_index=True)
    columns = np.flatnonzero(staging.column_stretch == stretch)
    own, never = matrix[:, columns], np.iinfo(np.int32).max
    first = _over_entries(
        np.minimum, own, np.where(staging.stage < 0, never, staging.stage), np.full(len(columns), never)
    )
    by_stage = np.argsort(first, kind="stable")
    touched = staging.row_stretch == stretch
    touched[own.indices] = True
    border = np.flatnonzero(touched & (staging.stage < 0))
    return Ordering(
        rows,
        border,
        staging.row_stretch[border] == stretch,
        stretch == 0,
        columns[by_stage],
        np.append(row_starts, len(rows)).astype(np.int32),
        np.searchsorted(first[by_stage], np.append(stages, never)).astype(np.int32),
        stages % 2 == 0,
    )


def border_places(ordering: Ordering, stages: Ints, entries: Ints, size: int) -> Ints:
    """Return a place for each of the border's ``size`` entries, given the ``stages`` in which they stand.

    A stage works on the border up to the last entry that it touches, so early entries and those of local rows go first.
    """
    count = len(ordering.local)
    first = np.full(size, count)
    np.minimum.at(first, entries, stages)
    is_local = np.bincount(entries, np.append(ordering.local, False)[stages], size) > 0
    return np.argsort(np.lexsort((~is_local, first * _PARTS // max(count, 1)))).astype(np.int32)

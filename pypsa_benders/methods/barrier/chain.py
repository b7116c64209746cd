"""The normal equations of a stretch: a chain of dense stages, each factorized by LAPACK, beside a border.

Eliminating the chain leaves a small dense matrix over the border, which is all that the master needs to know. While a
row waits for its stage, it has a slot in that same matrix, so ramps, delays and daily sums need no rule of their own.
Of each stage only its own packed factor is kept, and its sparse entries in later rows.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.errors import InterruptError
from pypsa_benders.methods.barrier.compiled import cholesky, compiled, eliminate
from pypsa_benders.methods.barrier.ordering import Ordering
from pypsa_benders.methods.barrier.storage import Storage

# Each pivot gets this share of its row's size, and a hundred times as much whenever its stage is not positive.
_SHIFT = 1e-15
# Fill fades along the chain, and some processors are very slow with numbers near underflow.
_FADED = 1e-100
_WORK_BETWEEN_POLLS = 1e10


class Entries(NamedTuple):
    """Sparse entries of the chain's ``rows``, grouped by stage. Each has a later row or a border place as ``other``."""

    starts: Ints
    rows: Ints
    others: Ints
    values: Floats

    def among(self, places: Ints, width: int) -> Entries:
        """Return the entries at some of a border's ``width`` places, which are numbered anew."""
        numbers = np.full(width, -1, np.int32)
        numbers[places] = np.arange(len(places))
        others = numbers[self.others]
        kept = np.flatnonzero(others >= 0)
        return Entries(np.searchsorted(kept, self.starts), self.rows[kept], others[kept], self.values[kept])


class Stages(NamedTuple):
    """Where each stage's rows, columns and factor begin, and each row's slot, or -1 if it never waits."""

    row_starts: Ints
    column_starts: Ints
    factor_starts: Ints
    slot_of: Ints
    slots: int
    largest: int


class Front(NamedTuple):
    """The ``rest`` of the matrix over the slots and the border, each slot's row and width, and the rows' own sizes."""

    rest: Floats
    holder: Ints
    reach: Ints
    row_sizes: Floats


class Chain:
    """The factors of ``matrix @ diag(theta) @ matrix.T`` over the chain's rows, which are the matrix's first."""

    def __init__(self, matrix: csc_array, ordering: Ordering, storage: Storage) -> None:
        sizes, self.size = np.diff(ordering.row_starts).astype(np.int64), len(ordering.rows)
        self._matrix, slot_of = matrix, np.full(self.size, -1, np.int32)
        slots, most = _assign_slots(matrix.indptr, matrix.indices, ordering.row_starts, ordering.column_starts, slot_of)
        factor_starts = np.cumsum(np.append(0, sizes * (sizes + 1) // 2))
        self._stages = Stages(
            ordering.row_starts, ordering.column_starts, factor_starts, slot_of, slots, int(sizes.max(initial=1))
        )
        self._factors = storage.empty(int(factor_starts[-1]))
        self._onward = Entries(
            np.zeros(len(sizes) + 1, np.int64), *(storage.empty(most, kind) for kind in (np.int32, np.int32, float))
        )

    def factorize(
        self, theta: Floats, shift: float, border: Entries, corner: Floats, stop: Callable[[], bool]
    ) -> Floats:
        """Return the upper triangle of ``corner - border' chain^-1 border``. ``shift`` is added to each pivot."""
        matrix, slots = self._matrix, self._stages.slots
        rest = np.zeros((slots + len(corner),) * 2)
        rest[slots:, slots:] = corner
        columns = matrix.indptr, matrix.indices, matrix.data, theta
        front = Front(rest, np.full(slots, -1), np.full(slots, slots), np.zeros(self.size))
        count, largest = len(self._stages.row_starts) - 1, self._stages.largest
        at_once = max(1, int(_WORK_BETWEEN_POLLS / (largest * (largest + len(rest)) ** 2)))
        for first in range(0, count, at_once):
            if stop():
                raise InterruptError
            some = first, min(first + at_once, count)
            if not _factorize(*columns, shift, self._stages, *some, border, front, self._factors, self._onward):
                raise np.linalg.LinAlgError("A stage of the chain has no factor.")
        return rest[slots:, slots:]

    def solve(self, side: Floats) -> None:
        """Overwrite the chain's part of ``side`` with the solution."""
        _solve(self._stages, self._factors, self._onward, side)


@compiled
def _assign_slots(starts: Ints, rows: Ints, row_starts: Ints, column_starts: Ints, slot_of: Ints) -> tuple[int, int]:
    """Give each row a slot from the first stage that touches it. Return their number, and a limit on onward entries."""
    size, free, spare, slots, entries = len(slot_of), np.empty(len(slot_of), np.int32), 0, 0, 0
    for stage in range(len(row_starts) - 1):
        end, arriving, pairs = row_starts[stage + 1], 0, 0
        for row in range(end - 1, row_starts[stage] - 1, -1):
            if slot_of[row] >= 0:
                free[spare] = slot_of[row]
                spare, arriving = spare + 1, arriving + 1
        fill = arriving * (slots - spare)
        for column in range(column_starts[stage], column_starts[stage + 1]):
            inside = later = 0
            for entry in range(starts[column], starts[column + 1]):
                row = rows[entry]
                inside, later = inside + (row < end), later + (end <= row < size)
                if end <= row < size and slot_of[row] < 0:
                    if spare:
                        spare -= 1
                        slot_of[row] = free[spare]
                    else:
                        slot_of[row] = slots
                        slots += 1
            pairs += inside * later
        entries += min(pairs + fill, (end - row_starts[stage]) * (slots - spare))
    return slots, entries


@compiled
def _factorize(
    starts: Ints,
    rows: Ints,
    values: Floats,
    theta: Floats,
    shift: float,
    stages: Stages,
    first_stage: int,
    end_stage: int,
    border: Entries,
    front: Front,
    factors: Floats,
    onward: Entries,
) -> bool:
    slots, slot_of, total = stages.slots, stages.slot_of, len(stages.slot_of)
    rest, holder, reach, row_sizes = front
    square, factor = np.zeros((stages.largest, stages.largest)), np.zeros((stages.largest, stages.largest))
    panel, info, count = np.zeros((stages.largest, len(rest))), np.zeros(1, np.int32), onward.starts[first_stage]
    for stage in range(first_stage, end_stage):
        first, end = stages.row_starts[stage], stages.row_starts[stage + 1]
        size, width = end - first, slots
        for entry in range(border.starts[stage], border.starts[stage + 1]):
            if border.rows[entry] < end:
                width = max(width, slots + border.others[entry] + 1)
        for row in range(first, end):
            if slot_of[row] >= 0:
                width = max(width, reach[slot_of[row]])
        _leave_slots(rest, slot_of[first:end], holder, reach, width, square, panel)
        for column in range(stages.column_starts[stage], stages.column_starts[stage + 1]):
            for entry in range(starts[column], starts[column + 1]):
                row, weighted = rows[entry], theta[column] * values[entry]
                if row >= total:
                    break
                row_sizes[row] += weighted * values[entry]
                if row >= end:
                    holder[slot_of[row]] = row
                for later in range(entry, starts[column + 1]):
                    other, product = rows[later], weighted * values[later]
                    if other < end:
                        square[row - first, other - first] += product
                    elif other >= total:
                        break
                    elif row < end:
                        panel[row - first, slot_of[other]] += product
                    else:
                        rest[min(slot_of[row], slot_of[other]), max(slot_of[row], slot_of[other])] += product
        for entry in range(border.starts[stage], border.starts[stage + 1]):
            row, place = border.rows[entry], slots + border.others[entry]
            if row < end:
                panel[row - first, place] += border.values[entry]
            else:
                rest[slot_of[row], place] += border.values[entry]
                reach[slot_of[row]] = max(reach[slot_of[row]], place + 1)
        for i in range(size):
            for slot in range(slots):
                if panel[i, slot] != 0:
                    onward.rows[count], onward.others[count] = first + i, holder[slot]
                    onward.values[count], reach[slot] = panel[i, slot], max(reach[slot], width)
                    count += 1
        onward.starts[stage + 1] = count
        if not _factorize_stage(
            square, row_sizes[first:end], shift, factor, factors[stages.factor_starts[stage] :], info
        ):
            return False
        if width:
            eliminate(factor, panel, rest, size, width)
    return True


@compiled
def _leave_slots(rest: Floats, own: Ints, holder: Ints, reach: Ints, width: int, square: Floats, panel: Floats) -> None:
    """Begin a stage's ``square`` and ``panel`` with what earlier stages have left in the slots of its rows."""
    slots = len(holder)
    for i in range(len(own)):
        slot, line = own[i], panel[i]
        for j in range(i, len(own)):
            square[i, j] = 0.0
        if slot < 0:
            for j in range(width):
                line[j] = 0.0
            continue
        kept = rest[slot]
        for j in range(slot):
            line[j], rest[j, slot] = rest[j, slot], 0.0
        tail, source = line[slot:width], kept[slot:width]
        for j in range(len(tail)):
            tail[j] = source[j] if abs(source[j]) > _FADED else 0.0
            source[j] = 0.0
        for j in range(i, len(own)):
            if own[j] >= 0:
                square[i, j], line[own[j]] = line[own[j]], 0.0
        holder[slot], reach[slot] = -1, slots


@compiled
def _factorize_stage(square: Floats, sizes: Floats, shift: float, factor: Floats, packed: Floats, info: Ints) -> bool:
    """Factorize ``square`` into ``factor``, and pack its rows, with each diagonal entry as its reciprocal."""
    size, share = len(sizes), _SHIFT
    while True:
        for i in range(size):
            for j in range(i, size):
                factor[i, j] = square[i, j]
            factor[i, i] += share * sizes[i] + shift
        if cholesky(factor, size, info):
            break
        share *= 100
        if share > 1:
            return False
    place = 0
    for i in range(size):
        line, target = factor[i, i:size], packed[place : place + size - i]
        for j in range(len(line)):
            target[j] = line[j]
        target[0] = 1 / line[0]
        place += size - i
    return True


@compiled
def _solve(stages: Stages, factors: Floats, onward: Entries, side: Floats) -> None:
    row_starts, count = stages.row_starts, len(stages.row_starts) - 1
    work = np.empty(stages.largest)
    for stage in range(count):
        first, end = row_starts[stage], row_starts[stage + 1]
        for row in range(first, end):
            work[row - first] = side[row]
        _solve_stage(factors, stages.factor_starts[stage], work, end - first)
        for entry in range(onward.starts[stage], onward.starts[stage + 1]):
            side[onward.others[entry]] -= onward.values[entry] * work[onward.rows[entry] - first]
    for stage in range(count - 1, -1, -1):
        first, end = row_starts[stage], row_starts[stage + 1]
        for entry in range(onward.starts[stage], onward.starts[stage + 1]):
            side[onward.rows[entry]] -= onward.values[entry] * side[onward.others[entry]]
        _solve_stage(factors, stages.factor_starts[stage], side[first:end], end - first)


@compiled
def _solve_stage(factors: Floats, place: int, x: Floats, size: int) -> None:
    # Unsigned positions spare the test for negative ones, which would keep the loops from being vectorised.
    at, end, one = np.uint64(place), np.uint64(size), np.uint64(1)
    for i in range(end):
        x[i] = value = x[i] * factors[at]
        for j in range(one, end - i):
            x[i + j] -= value * factors[at + j]
        at += end - i
    for k in range(end):
        row = end - one - k
        at -= k + one
        value = x[row]
        for j in range(one, k + one):
            value -= factors[at + j] * x[row + j]
        x[row] = value * factors[at]

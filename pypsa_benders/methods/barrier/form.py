"""A block in the barrier's standard form, and the way back."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.problem.block import Block

# Scaled bounds that lie closer than this leave no interior.
_NARROW = 1e-9


@dataclass(frozen=True)
class Limit:
    """One bound for each column: ``constant + slope * z[source]``."""

    constant: Floats
    slope: Floats
    source: Ints

    @classmethod
    def of(cls, constant: Floats, slopes: csc_array, more: Floats) -> Limit:
        """Return a block's bounds, followed by ``more`` that do not move."""
        entries, size = slopes.tocoo(), len(constant) + len(more)
        slope, source = np.zeros(size), np.zeros(size, np.int32)
        slope[entries.row], source[entries.row] = entries.data, entries.col
        return cls(np.append(constant, more), slope, source)

    def __getitem__(self, chosen: Ints) -> Limit:
        return Limit(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def at(self, z: Floats) -> Floats:
        return self.constant + self.slope * z[self.source] if len(z) else self.constant


@dataclass(frozen=True)
class Mergers:
    """Free columns that are solved for: ``columns[k]`` has ``coefficients[k]`` in the equation ``pivots[k]``.

    A store's flow is such a column. Without it, the store's bus and its level are one row.
    """

    columns: Ints
    pivots: Ints
    coefficients: Floats

    @classmethod
    def of(cls, block: Block) -> Mergers:
        free = np.isinf(block.lower) & np.isinf(block.upper) & (np.diff(block.matrix.indptr) <= 2)
        columns = np.flatnonzero(free if block.quadratic is None else free & (block.quadratic == 0))
        entries = block.matrix[:, columns].tocoo()
        # A pivot row holds no other such column, so that the order of the mergers does not matter.
        alone = np.bincount(entries.row, minlength=len(block.row_lower)) == 1
        usable = np.flatnonzero((alone & (block.row_lower == block.row_upper))[entries.row])
        chosen = usable[np.unique(entries.col[usable], return_index=True)[1]]
        return cls(columns[entries.col[chosen]], entries.row[chosen], entries.data[chosen])

    def complete(self, block: Block, z: Floats, y: Floats, dual: Floats) -> None:
        """Fill in these columns' values, and the duals of their pivots."""
        y[self.columns] = dual[self.pivots] = 0.0
        y[self.columns] = (block.row_lower - block.coupling @ z - block.matrix @ y)[self.pivots] / self.coefficients
        dual[self.pivots] = (block.cost[self.columns] - dual @ block.matrix[:, self.columns]) / self.coefficients


@dataclass(frozen=True)
class Form:
    """Minimise ``constant + input_cost @ z + cost @ y + quadratic @ y**2 / 2``.

    The rows are ``matrix @ y + coupling @ z = side``. Every column has room between ``lower`` and ``upper``.

    Attributes
    ----------
    columns, rows
        Their places in the block. A row's slack is numbered as that row, after the block's own columns.
    column_time, row_time
        Every column has a step.
    """

    matrix: csc_array
    coupling: csr_array
    side: Floats
    cost: Floats
    quadratic: Floats | None
    lower: Limit
    upper: Limit
    constant: float
    input_cost: Floats
    columns: Ints
    rows: Ints
    column_time: Ints
    row_time: Ints


def standard_form(block: Block) -> Form:
    """Give each inequality a slack column, and take out the columns that are fixed or can be solved for."""
    rows, own = block.matrix.shape
    loose = np.flatnonzero(block.row_lower != block.row_upper)
    slack = csc_array((-np.ones(len(loose)), loose, np.arange(len(loose) + 1)), shape=(rows, len(loose)))
    matrix = csc_array(sparse.hstack([block.matrix, slack], "csc"))
    lower = Limit.of(block.lower, block.lower_slopes, block.row_lower[loose])
    upper = Limit.of(block.upper, block.upper_slopes, block.row_upper[loose])
    cost, quadratic = np.pad(block.cost, (0, len(loose))), block.quadratic
    quadratic = None if quadratic is None else np.pad(quadratic, (0, len(loose)))

    mergers = Mergers.of(block)
    pivot_duals = np.zeros(rows)
    pivot_duals[mergers.pivots] = cost[mergers.columns] / mergers.coefficients
    side = np.where(block.row_lower == block.row_upper, block.row_lower, 0.0)
    cost, constant, input_cost = cost - pivot_duals @ matrix, pivot_duals @ side, -pivot_duals @ block.coupling

    fixed = _fixed(lower, upper)
    values = np.where(fixed, lower.constant, 0.0)
    moving = np.flatnonzero(fixed & (lower.slope != 0))
    follow = csr_array((lower.slope[moving], (moving, lower.source[moving])), shape=(len(cost), len(input_cost)))
    constant += cost @ values + (0.0 if quadratic is None else quadratic @ values**2 / 2)
    side, coupling = side - matrix @ values, block.coupling + matrix @ follow

    fixed[mergers.columns] = True
    columns = np.flatnonzero(~fixed).astype(np.int32)
    merge = _merging(block, mergers)
    matrix, coupling = csr_array(merge @ matrix[:, columns]), csr_array(merge @ coupling)
    kept = np.flatnonzero((np.diff(matrix.indptr) > 0) | (np.diff(coupling.indptr) > 0)).astype(np.int32)
    form = Form(
        *(csc_array(matrix[kept]), coupling[kept], (merge @ side)[kept]),
        cost=cost[columns],
        quadratic=None if quadratic is None else quadratic[columns],
        lower=lower[columns],
        upper=upper[columns],
        constant=float(constant),
        input_cost=input_cost + cost @ follow,
        columns=np.append(np.arange(own), own + loose)[columns].astype(np.int32),
        rows=kept,
        column_time=np.append(block.column_time, block.row_time[loose])[columns],
        row_time=block.row_time[kept],
    )
    return replace(form, column_time=column_steps(form.matrix, form.column_time, form.row_time))


def _fixed(lower: Limit, upper: Limit) -> Mask:
    together = (lower.slope == upper.slope) & ((lower.source == upper.source) | (lower.slope == 0))
    return together & (upper.constant - lower.constant <= _NARROW)


def _merging(block: Block, mergers: Mergers) -> csr_array:
    """Return the row operations that cancel the merged columns. They leave each pivot row empty."""
    size, entries = len(block.row_lower), block.matrix[:, mergers.columns].tocoo()
    shares = entries.data / mergers.coefficients[entries.col], (entries.row, mergers.pivots[entries.col])
    merge = csr_array(sparse.eye_array(size) - csr_array(shares, shape=(size, size)))
    merge.eliminate_zeros()
    return merge


def column_steps(matrix: csc_array, column_time: Ints, row_time: Ints) -> Ints:
    """Give a column without a snapshot that of its first row which has one."""
    steps, timeless = column_time.copy(), np.flatnonzero(column_time < 0)
    entries, never = matrix[:, timeless].tocoo(), np.iinfo(np.int32).max
    first = np.full(len(timeless), never)
    np.minimum.at(first, entries.col, np.where(row_time < 0, never, row_time)[entries.row])
    steps[timeless] = np.where(first == never, 0, first)
    return steps

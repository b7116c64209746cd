"""Cut a scenario into blocks of time, and find what links them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.problem.model import TIMELESS, ScenarioModel
from pypsa_benders.problem.timing import first_steps, rests

MASTER = -1
# A row with more columns than this outside its own block is cheaper to split into budgets.
_MOST_FOREIGN = 8


@dataclass(frozen=True)
class Linked:
    """A scenario's rows, rewritten so that each has operating columns of one block at most.

    Budget columns and their rows follow the model's own.

    Attributes
    ----------
    starts
        Each block's first step.
    column_block
        Each column's block; ``MASTER`` for capacities and budgets.
    links
        The columns that the master decides for this scenario alone: those that two blocks use, then budgets.
    parents
        For each budget, the row that it is a share of.
    """

    matrix: csr_array
    row_lower: Floats
    row_upper: Floats
    starts: Ints
    column_block: Ints
    links: Ints
    parents: Ints

    @property
    def budgets(self) -> int:
        return len(self.parents)


def link(model: ScenarioModel, blocks: int) -> Linked:
    """Move columns that two blocks use to the master, and split sums over time into budgets."""
    starts = _block_starts(model, blocks) if blocks > 1 else np.zeros(1, int)
    column_block = np.searchsorted(starts, np.maximum(model.column_time, 0), "right") - 1
    column_block[model.shared] = MASTER
    matrix = model.matrix
    linking = np.zeros(matrix.shape[1], bool)
    sums = []
    for row in _spanning_rows(matrix, column_block):
        columns = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
        columns = columns[column_block[columns] != MASTER]
        if model.row_time[row] == TIMELESS:
            foreign, limit = columns[column_block[columns] != column_block[columns].max()], 1
        else:
            home = np.searchsorted(starts, model.row_time[row], "right") - 1
            foreign, limit = columns[column_block[columns] != home], _MOST_FOREIGN
        if len(foreign) <= limit:
            linking[foreign] = True
        else:
            sums.append(row)
    links, parents = np.flatnonzero(linking), np.empty(0, int)
    linked = Linked(matrix, model.row_lower, model.row_upper, starts, column_block, links, parents)
    return _with_budgets(linked, np.array(sums)) if sums else linked


def separate_starts(model: ScenarioModel) -> Ints:
    """Return the first step of each run of investment periods that no row of the operation links to another."""
    starts = np.array([0, *model.period_starts])
    if len(starts) == 1:
        return starts
    period = np.searchsorted(starts, np.maximum(model.column_time, 0), "right") - 1
    period[model.shared] = MASTER
    is_separate = np.ones(len(starts), bool)
    for row in _spanning_rows(model.matrix, period):
        linked = period[model.matrix.indices[model.matrix.indptr[row] : model.matrix.indptr[row + 1]]]
        is_separate[linked[linked != MASTER].min() + 1 : linked.max() + 1] = False
    return starts[is_separate]


def _block_starts(model: ScenarioModel, blocks: int) -> Ints:
    """Share the blocks among the periods that nothing links, if they can be, and cut each of those on its own."""
    borders, preferred = np.append(separate_starts(model), model.steps), _rests(model)
    counts = np.diff(np.arange(len(borders)) * blocks // (len(borders) - 1))
    if (counts < 1).any() or (counts > np.diff(borders)).any():
        return first_steps(model.steps, blocks, preferred)
    return np.concatenate(
        [
            first + first_steps(end - first, count, preferred[(first < preferred) & (preferred < end)] - first)
            for first, end, count in zip(borders[:-1], borders[1:], counts, strict=True)
        ]
    )


def _rests(model: ScenarioModel) -> Ints:
    """PyPSA writes most bounds as rows, so those with a single entry count too."""
    matrix, lower, upper = model.matrix, model.lower.copy(), model.upper.copy()
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    rows = rows[matrix.data[matrix.indptr[rows]] > 0]
    columns, coefficients = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    np.maximum.at(lower, columns, model.row_lower[rows] / coefficients)
    np.minimum.at(upper, columns, model.row_upper[rows] / coefficients)
    return rests(matrix, model.row_time, model.column_time, lower == upper)


def _spanning_rows(matrix: csr_array, column_block: Ints) -> Ints:
    filled = np.flatnonzero(np.diff(matrix.indptr))
    if not len(filled):
        return filled
    entry_block = column_block[matrix.indices]
    last = np.maximum.reduceat(entry_block, matrix.indptr[filled])
    first = np.minimum.reduceat(np.where(entry_block == MASTER, last.max(), entry_block), matrix.indptr[filled])
    return filled[first < last]


def _with_budgets(linked: Linked, sums: Ints) -> Linked:
    """Give each block's share of a sum a row and a budget column; the sum's own row adds the budgets."""
    rows, columns = linked.matrix.shape
    entries = linked.matrix.tocoo()
    block = linked.column_block[entries.col]
    moved = np.isin(entries.row, sums) & (block != MASTER) & ~np.isin(entries.col, linked.links)
    stride = int(block.max()) + 1
    keys, budget = np.unique(entries.row[moved].astype(np.int64) * stride + block[moved], return_inverse=True)
    parent, new = keys // stride, np.arange(len(keys))
    # A budget is counted in units of its largest coefficient, so that it is about as large as other columns.
    unit = np.zeros(len(sums))
    np.maximum.at(unit, np.searchsorted(sums, entries.row[moved]), np.abs(entries.data[moved]))
    unit = unit[np.searchsorted(sums, parent)]
    row = entries.row.copy()
    row[moved] = rows + budget
    matrix = sparse.csr_array(
        (
            np.concatenate([entries.data, -unit, unit]),
            (np.concatenate([row, rows + new, parent]), np.concatenate([entries.col, columns + new, columns + new])),
        ),
        shape=(rows + len(new), columns + len(new)),
    )
    return Linked(
        matrix,
        np.concatenate([linked.row_lower, np.where(np.isfinite(linked.row_lower[parent]), 0, -np.inf)]),
        np.concatenate([linked.row_upper, np.where(np.isfinite(linked.row_upper[parent]), 0, np.inf)]),
        linked.starts,
        np.concatenate([linked.column_block, np.full(len(new), MASTER)]),
        np.concatenate([linked.links, columns + new]),
        parent,
    )

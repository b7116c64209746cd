"""Symbolic analysis of ``M = A Θ A'``: the order of its rows, its supernodes, and the rows of each front.

It depends only on which rows share a column of ``A``, so weather years usually have the same.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.ipm.compiled import compiled, unsigned
from pypsa_benders.ipm.kkt.ordering import nested_dissection

# What other work costs beside a flop of LAPACK: moving an entry of an update matrix, the calls for one front, and
# reading an entry of the factor in all the solves of an iteration.
_MOVE_COST = 30.0
_CALL_COST = 4e4
_SOLVE_COST = 250.0


class Supernodes(NamedTuple):
    """The assembly tree, in postorder.

    Supernode ``s`` has the pivots from ``first_pivot[s]`` up to ``first_pivot[s + 1]``. Its front also holds the later
    rows ``rows[row_start[s]:row_start[s + 1]]``. Its children and its part of the factor are listed in the same way.
    """

    first_pivot: Ints
    row_start: Ints
    rows: Ints
    child_start: Ints
    children: Ints
    factor_start: Ints


class Border(NamedTuple):
    """The columns of ``B`` that each front holds: ``columns[start[s]:start[s + 1]]``."""

    start: Ints
    columns: Ints


@dataclass(frozen=True)
class Analysis:
    """The rows in the ``order`` of their elimination, the ``supernodes``, and each one's ``parent`` or -1."""

    order: Ints
    supernodes: Supernodes
    parent: Ints

    @property
    def pivots(self) -> Ints:
        return np.diff(self.supernodes.first_pivot).astype(np.int64)

    @property
    def later_rows(self) -> Ints:
        return np.diff(self.supernodes.row_start)


def pattern_key(matrix: csc_array) -> bytes:
    """Return what is equal for matrices with the same pattern of ``M``. Columns with one entry do not affect it."""
    counts = np.diff(matrix.indptr)
    digest = hashlib.sha1(np.int64(matrix.shape[0]).tobytes(), usedforsecurity=False)
    digest.update(unsigned(counts[counts > 1]).data)
    digest.update(unsigned(matrix.indices[np.repeat(counts > 1, counts)]).data)
    return digest.digest()


def analyse(matrix: csc_array, coupling: csr_array) -> Analysis:
    """Analyse ``M`` for this ``A``. The pattern of ``B``, the ``coupling``, only guides the amalgamation."""
    entries = csc_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), shape=matrix.shape)
    graph = csr_array(entries @ entries.T)
    order = nested_dissection(graph)
    graph = _permuted(graph, order)

    parent = _elimination_tree(unsigned(graph.indptr), unsigned(graph.indices))
    later_rows = _column_counts(graph, parent, np.arange(len(order)))
    border = _column_counts(csc_array(coupling[order]), parent, np.full(coupling.shape[1], len(order)))
    postorder, first_pivot, supernode_parent = _in_postorder(parent, _amalgamated(parent, later_rows, border))

    graph = _permuted(graph, postorder)
    children = np.argsort(supernode_parent, kind="stable")[np.count_nonzero(supernode_parent < 0) :]
    child_start = np.searchsorted(supernode_parent[children], np.arange(len(first_pivot)))
    row_start, rows = _front_indices(first_pivot, supernode_parent, graph, square=True)
    pivots = np.diff(first_pivot)
    factor_start = np.append(0, np.cumsum(pivots * (pivots + 1) // 2 + pivots * np.diff(row_start)))
    supernodes = Supernodes(first_pivot, row_start, rows, child_start, children, factor_start)
    return Analysis(order[postorder], supernodes, supernode_parent)


def border_of(analysis: Analysis, coupling: csr_array) -> Border:
    """Return the columns of ``B`` in each front, from its pattern with the rows in their order of elimination."""
    return Border(*_front_indices(analysis.supernodes.first_pivot, analysis.parent, csc_array(coupling), square=False))


def flops(pivots: Floats | Ints, width: Floats | Ints) -> Floats:
    """Return the work of eliminating so many pivots from fronts that have ``width`` further rows and columns."""
    return pivots**3 / 3 + pivots**2 * width + pivots * width**2


def _permuted(graph: csr_array, order: Ints) -> csr_array:
    rows = graph[order]
    position = np.argsort(order).astype(rows.indices.dtype)
    return csr_array((rows.data, position[rows.indices], rows.indptr), shape=rows.shape)


@compiled
def _elimination_tree(indptr: Ints, indices: Ints) -> Ints:
    """Return each row's parent, the first later row in its column of the factor, or -1 (Liu's algorithm)."""
    size = len(indptr) - 1
    parent = np.empty(size, np.int64)
    ancestor = np.empty(size, np.int64)
    for row in range(size):
        parent[row] = ancestor[row] = -1
        for entry in range(indptr[row], indptr[row + 1]):
            node = np.int64(indices[entry])
            while 0 <= node < row:
                following = ancestor[node]
                ancestor[node] = row
                if following < 0:
                    parent[node] = row
                node = following
    return parent


def _column_counts(pattern: csc_array | csr_array, parent: Ints, ends: Ints) -> Ints:
    """Count for each node of the tree the columns of a pattern that reach it."""
    counts = np.zeros(len(parent), np.int64)
    _list_columns(unsigned(pattern.indptr), unsigned(pattern.indices), parent, ends, counts, np.empty(0, np.uint32))
    return counts


@compiled
def _amalgamated(parent: Ints, later_rows: Ints, border: Ints) -> Ints:
    """Merge nodes into their parents where zeros cost less than a front. Return each one's supernode's last pivot."""
    size = len(parent)
    merged_pivots = np.zeros(size, np.int64)
    last_pivot = np.empty(size, np.int64)
    for node in range(size):
        last_pivot[node] = node
        above = parent[node]
        if above < 0:
            continue
        pivots = 1.0 + merged_pivots[node]
        width = later_rows[node] + border[node]
        rows_above = 1.0 + merged_pivots[above] + later_rows[above]
        width_above = rows_above + border[above]
        more_flops = pivots * (width_above - width) * (width_above + width + pivots)
        more_entries = pivots * (rows_above - later_rows[node])
        if more_flops + _SOLVE_COST * more_entries < _MOVE_COST * width * width / 2 + _CALL_COST:
            merged_pivots[above] += 1 + merged_pivots[node]
            last_pivot[node] = above
    for node in range(size - 1, -1, -1):
        last_pivot[node] = last_pivot[last_pivot[node]]
    return last_pivot


def _in_postorder(parent: Ints, last_pivot: Ints) -> tuple[Ints, Ints, Ints]:
    """Return an order of the rows in which every subtree is one range, each supernode's first pivot, and its parent."""
    tops, supernode_of = np.unique(last_pivot, return_inverse=True)
    supernode_parent = np.where(parent[tops] < 0, -1, supernode_of[parent[tops]])
    place = _postorder(supernode_parent)
    placed_parent = np.empty(len(tops), np.int64)
    placed_parent[place] = np.where(supernode_parent < 0, -1, place[supernode_parent])
    first_pivot = np.append(0, np.cumsum(np.bincount(place[supernode_of])))
    return np.argsort(place[supernode_of], kind="stable"), first_pivot, placed_parent


@compiled
def subtree_sums(parent: Ints, values: Floats) -> Floats:
    """Add up values over each subtree of a forest whose parents come after their children."""
    sums = np.zeros(len(parent))
    for node in range(len(parent)):
        sums[node] += values[node]
        if parent[node] >= 0:
            sums[parent[node]] += sums[node]
    return sums


def _postorder(parent: Ints) -> Ints:
    return _places(parent, subtree_sums(parent, np.ones(len(parent))).astype(np.int64))


@compiled
def _places(parent: Ints, subtree_size: Ints) -> Ints:
    """Hand out places from the last to the first: each node takes the end of what is left of its parent's range."""
    place = np.empty(len(parent), np.int64)
    unused_end = np.empty(len(parent) + 1, np.int64)
    unused_end[-1] = len(parent)
    for node in range(len(parent) - 1, -1, -1):
        place[node] = unused_end[node] = unused_end[parent[node]] - 1
        unused_end[parent[node]] -= subtree_size[node]
    return place


def _front_indices(
    first_pivot: Ints, parent: Ints, pattern: csc_array | csr_array, *, square: bool
) -> tuple[Ints, Ints]:
    """Return for each supernode the columns of a pattern that reach it, in rising order."""
    supernode_of = np.repeat(np.arange(len(parent)), np.diff(first_pivot))
    ends = supernode_of if square else np.full(pattern.shape[1], len(parent))
    indptr, nodes = unsigned(pattern.indptr), unsigned(supernode_of[pattern.indices])
    counts = np.zeros(len(parent), np.int64)
    _list_columns(indptr, nodes, parent, ends, counts, np.empty(0, np.uint32))
    start = np.append(0, np.cumsum(counts))
    columns = np.empty(start[-1], np.uint32)
    _list_columns(indptr, nodes, parent, ends, start[:-1].copy(), columns)
    return start, columns


@compiled
def _list_columns(indptr: Ints, nodes: Ints, parent: Ints, ends: Ints, cursor: Ints, columns: Ints) -> None:
    """Advance each node's ``cursor`` for every column that reaches it, and note that in ``columns`` unless it is empty.

    A column reaches the ``nodes`` of its entries and their ancestors, as far as they come before its end.
    """
    reached_by = np.zeros(len(parent), np.int64)
    for column in range(len(indptr) - 1):
        for entry in range(indptr[column], indptr[column + 1]):
            node = np.int64(nodes[entry])
            while 0 <= node < ends[column] and reached_by[node] <= column:
                reached_by[node] = column + 1
                if len(columns):
                    columns[cursor[node]] = column
                cursor[node] += 1
                node = parent[node]

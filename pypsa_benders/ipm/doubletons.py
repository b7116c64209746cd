"""Solve equations with one or two unknowns for all but one unknown of each connected set.

Such equations are the edges of a graph, whose nodes are the unknowns. Along a spanning forest, every unknown follows
from the root of its tree. Presolve uses this for tied capacities and, transposed, for free columns.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, csgraph, csr_array
from scipy.sparse.linalg import splu

from pypsa_benders.arrays import Floats, Ints, Mask

# A tree in which one unknown is this many times another would lose too many digits, and is left alone.
_LARGEST_RATIO = 1e6


class Doubletons:
    """The solutions of some of the equations ``matrix @ x = rhs`` are ``x = particular(rhs) + basis @ x[roots]``.

    Attributes
    ----------
    equations
        The rows of the matrix that are solved, from among the ``candidates``.
    pivots
        The unknowns that they are solved for. All others are ``roots``.
    basis
        Has at most one entry in each row. An unknown has none if an equation with one unknown fixes its tree.
    """

    def __init__(self, matrix: csr_array, candidates: Mask) -> None:
        counts = np.diff(matrix.indptr)
        usable = np.flatnonzero(candidates & (counts >= 1) & (counts <= 2))
        self._choose(matrix, usable)
        unstable = self._unstable()
        if unstable.any():
            self._choose(matrix, usable[~unstable[matrix.indices[matrix.indptr[usable]]]])

        root_number = np.full(self._tree_of.max() + 1, -1)
        root_number[self._tree_of[self.roots]] = np.arange(len(self.roots))
        root_of = root_number[self._tree_of[:-1]]
        rooted = np.flatnonzero(root_of >= 0)
        shape = matrix.shape[1], len(self.roots)
        self.basis = csr_array((self._ratios[rooted], (rooted, root_of[rooted])), shape=shape)

    def particular(self, rhs: Floats) -> Floats:
        """Return the solution in which all roots are 0, given a side for each row of the matrix."""
        x = np.zeros(len(self._tree_of) - 1)
        if len(self.pivots):
            x[self.pivots] = self._factor.solve(rhs[self.equations])
        return x

    def multipliers(self, target: Floats) -> Floats:
        """Return the weights with which the solved equations add up to ``target`` in all pivots."""
        return self._factor.solve(target[self.pivots], trans="T") if len(self.pivots) else np.empty(0)

    def _choose(self, matrix: csr_array, candidates: Ints) -> None:
        """Find a spanning forest. An equation with one unknown is an edge to one more node, the ground."""
        ground = matrix.shape[1]
        first = matrix.indices[matrix.indptr[candidates]].astype(np.int64)
        last = matrix.indices[matrix.indptr[candidates + 1] - 1].astype(np.int64)
        ends = np.sort([first, np.where(first == last, ground, last)], axis=0)
        distinct = np.unique(ends[0] * (ground + 1) + ends[1], return_index=True)[1]
        places = ends[0, distinct].astype(np.int32), ends[1, distinct].astype(np.int32)
        # Each edge's weight is its equation's number, which the forest hands back.
        graph = csr_array((candidates[distinct] + 1.0, places), shape=(ground + 1, ground + 1))
        self.equations = np.sort(csgraph.minimum_spanning_tree(graph).data.astype(int) - 1)
        self._tree_of = csgraph.connected_components(graph, directed=False)[1]

        is_root = np.zeros(ground + 1, bool)
        is_root[np.unique(self._tree_of, return_index=True)[1]] = True
        is_root[self._tree_of == self._tree_of[ground]] = False
        self.roots = np.flatnonzero(is_root[:-1])
        self.pivots = np.flatnonzero(~is_root[:-1])
        if len(self.pivots):
            self._factor = splu(csc_array(matrix[self.equations][:, self.pivots]), relax=1, panel_size=1)
        ones = is_root[:-1].astype(float)
        self._ratios = ones - self.particular(matrix @ ones)

    def _unstable(self) -> Mask:
        """Mark the unknowns of the trees whose ratios are too far apart."""
        sizes, tree_of = np.abs(self._ratios), self._tree_of[:-1]
        odd = ~((sizes < _LARGEST_RATIO) & (sizes > 1 / _LARGEST_RATIO)) & (tree_of != self._tree_of[-1])
        return np.isin(tree_of, tree_of[odd])

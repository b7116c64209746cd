"""Presolve of the first stage: take out the capacities that are fixed, tied to others, or free of cost.

The work of a factorization grows with about the square of the number of capacities that remain.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.ipm.doubletons import Doubletons
from pypsa_benders.ipm.presolve import product_without_noise
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.scaling import row_scales

_NARROW = 1e-12


class FirstStage:
    """The problem's first-stage columns as ``base + basis @ z``, with ``z`` in units of the problem's quantity.

    Equations between two columns join them in a group, which one variable stands for. A group that costs nothing and
    only ever relaxes the years (none of its columns is ``tightening``) is best at its upper limit.

    Attributes
    ----------
    lower, upper, matrix, row_lower, row_upper
        The bounds and the scaled rows that remain for ``z``.
    free
        The columns of those groups. ``base`` has them at their upper limits, but for the ``unlimited`` ones, whose
        bounds the years must drop.
    highest
        Each column's upper limit, with those of its group.
    """

    def __init__(self, problem: Problem, cost: Floats, limits: tuple[Floats, Floats], tightening: Mask) -> None:
        self._problem, self._limits, quantity = problem, limits, problem.units.quantity
        distinct, self._copy_of = np.unique(problem.constraints.first_copies(), return_inverse=True)
        self._constraints = constraints = problem.constraints[distinct]
        self._tied = tied = Doubletons(constraints.matrix, constraints.lower == constraints.upper)
        self._offset = tied.particular(constraints.lower)
        # Each group is counted in its largest member.
        self._groups = groups = (
            csr_array(tied.basis / abs(tied.basis).max(axis=0).toarray()) if problem.size else tied.basis
        )
        self._group_of, self._ratio = groups.indices, groups.data
        self._least, self._most = np.sort((np.array(limits) - self._offset) / self._ratio, axis=0)
        lower, upper = self._group_maximum(self._least), -self._group_maximum(-self._most)

        others = np.setdiff1d(np.arange(len(constraints.lower)), tied.equations)
        rows = product_without_noise(constraints.matrix[others], groups)
        restricted = self._group_maximum(tightening | (self._ratio < 0)) > 0
        restricted[rows.indices] = True
        free = (abs(cost) @ abs(groups) == 0) & np.isfinite(lower) & ~restricted
        free &= self._group_maximum(problem.integer) == 0
        fixed = free | (np.isfinite(lower) & (upper - lower <= _NARROW * np.maximum(np.abs(lower), quantity)))
        self.free, self.unlimited = free[self._group_of], (free & np.isinf(upper))[self._group_of]
        self._lowest = np.where(free, lower, 0.0)
        self.highest = (
            np.where(self._ratio > 0, upper[self._group_of], lower[self._group_of]) * self._ratio + self._offset
        )

        values = np.where(free & np.isfinite(upper), upper, lower)
        self.base = self._offset + groups @ np.where(fixed, values, 0.0)
        self.basis = csr_array(groups[:, ~fixed] * quantity)
        self.lower, self.upper = lower[~fixed] / quantity, upper[~fixed] / quantity
        self._representatives = tied.roots[~fixed]

        rows = csr_array(rows[:, ~fixed] * quantity)
        filled = np.diff(rows.indptr) > 0
        self._remaining, self._scales = others[filled], row_scales(rows[filled])
        shift = constraints.matrix[self._remaining] @ self.base
        self.matrix = csr_array(rows[filled] * self._scales[:, None])
        self.row_lower = (constraints.lower[self._remaining] - shift) * self._scales
        self.row_upper = (constraints.upper[self._remaining] - shift) * self._scales

    def columns(self, z: Floats) -> Floats:
        """Return the problem's columns, in the user's units."""
        return np.clip(self.base + self.basis @ z[: self.basis.shape[1]], *self._limits)

    def variables(self, columns: Floats) -> Floats:
        """Return the ``z`` of some values of the problem's columns."""
        chosen = self._representatives
        return (columns - self.base)[chosen] / self.basis[chosen].data

    def with_free_lowest(self, columns: Floats) -> Floats:
        """Return the columns with the free groups at their lower limits."""
        return np.clip(np.where(self.free, self._offset + self._groups @ self._lowest, columns), *self._limits)

    def with_free_groups_even(self, columns: Floats) -> Floats:
        """Return the columns with each free group at the least size in which no member is below its value here."""
        sizes = np.maximum(self._group_maximum((columns - self._offset) / self._ratio), self._lowest)
        return np.clip(np.where(self.free, self._offset + self._groups @ sizes, columns), *self._limits)

    def constraint_duals(self, dual: Floats, reduced: Floats, weights: Floats) -> Floats:
        """Return the duals of the first-stage constraints, from those of the remaining rows, in the user's money.

        ``reduced`` are the columns' reduced costs without any constraints. The duals of a group's equations move
        all of its reduced cost to the member whose limit holds it. Copies of a row share its dual by their scenarios'
        ``weights``.
        """
        duals = np.zeros(len(self._constraints.lower))
        duals[self._remaining] = dual * self._scales
        reduced = reduced - duals @ self._constraints.matrix
        of_group = reduced @ self._groups
        tightness = np.where(of_group[self._group_of] > 0, self._least, -self._most)
        order = np.lexsort((-tightness, self._group_of))
        holding = order[np.unique(self._group_of[order], return_index=True)[1]]
        reduced[holding] -= of_group / self._ratio[holding]
        duals[self._tied.equations] = self._tied.multipliers(reduced)

        shares = weights[self._problem.constraints.scenario]
        return duals[self._copy_of] * shares / np.bincount(self._copy_of, shares)[self._copy_of]

    def _group_maximum(self, values: Floats | Mask) -> Floats:
        largest = np.full(self._groups.shape[1], -np.inf)
        np.maximum.at(largest, self._group_of, values)
        return largest

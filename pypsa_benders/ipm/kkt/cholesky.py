"""The `KKT` interface by a multifrontal Cholesky factorization, with the Schur complement as a by-product."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.errors import InterruptError
from pypsa_benders.ipm.compiled import compiled, unsigned
from pypsa_benders.ipm.kkt import fronts
from pypsa_benders.ipm.kkt.base import Compressed, Scaling
from pypsa_benders.ipm.kkt.subtrees import shared_out, stack_places
from pypsa_benders.ipm.kkt.symbolic import Analysis, Border, border_of, flops
from pypsa_benders.ipm.standard_form import StandardForm
from pypsa_benders.ipm.storage import Storage
from pypsa_benders.ipm.threads import ThreadTeam

# Between two looks at the stop signal. Spilled pages are given back there too.
_FLOPS_AT_ONCE = 1e10
_ENTRIES_AT_ONCE = 4e6
# In flops of LAPACK: what a front costs beside its own, and a product for each entry of the factor and each column.
_OVERHEAD = 1e5
_ENTRY_COST = 45.0
_COLUMN_COST = 400.0


@dataclass(frozen=True)
class Machine:
    """What a block may use: storage for its arrays, threads, and the signal to stop."""

    storage: Storage = field(default_factory=lambda: Storage(np.inf))
    team: ThreadTeam = field(default_factory=ThreadTeam)
    stop: Callable[[], bool] = bool


class Multifrontal:
    """The normal equations of a ``form`` whose rows are in the order of the ``analysis``, and its columns by first row.

    Attributes
    ----------
    flops
        The work of one factorization with the Schur complement.
    """

    def __init__(self, form: StandardForm, analysis: Analysis, machine: Machine) -> None:
        self._machine, self._tree = machine, analysis.supernodes
        self._matrix, self._source = form.compressed, form.bounds.source
        self._coupling = form.coupling
        self._first_column = np.searchsorted(form.first_rows(), self._tree.first_pivot)
        self._border = border_of(analysis, form.coupling_pattern())
        self._factor = machine.storage.empty(self._tree.factor_start[-1])

        k, r, b = analysis.pivots, analysis.later_rows, np.diff(self._border.start)
        work = flops(k.astype(float), r + b) + _OVERHEAD
        self.flops = float(work.sum() - _OVERHEAD * len(work))
        product_cost = _ENTRY_COST * len(self._factor) + _COLUMN_COST * len(self._source) + _OVERHEAD
        self.products_per_schur = float(self.flops - flops(k.astype(float), r).sum()) / product_cost
        self._subtrees = shared_out(analysis, work, machine.team.size)
        self._update_start, self._update_size = stack_places(self._subtrees, self._tree, r * (r + 1) // 2 + r * b)
        self._front_size = int(((k + r) * (k + r + b)).max(initial=0))
        self._square_size = int(np.maximum(k, b).max(initial=0)) ** 2
        self._width = int((k + r + b).max(initial=0))
        self.workspace_bytes = 8 * (self._update_size + machine.team.size * (self._front_size + self._square_size))

        batch_of = np.cumsum(work / _FLOPS_AT_ONCE + np.diff(self._tree.factor_start) / _ENTRIES_AT_ONCE).astype(int)
        self._shares = [_batches(nodes, batch_of) for nodes in self._subtrees.shares]
        self._top = _batches(self._subtrees.top, batch_of)
        self._share_rows = [np.repeat(np.isin(np.arange(len(k)), nodes), k) for nodes in self._subtrees.shares]

    def factorize(self, scaling: Scaling, schur: Floats | None = None, weight: float = 1.0) -> None:
        size = self._coupling.shape[0]
        self._gain = scaling.gain
        normal = fronts.NormalMatrix(
            matrix=self._matrix,
            coupling=Compressed(unsigned(self._coupling.indptr), unsigned(self._coupling.indices), self._coupling.data),
            first_column=self._first_column,
            source=self._source,
            theta=scaling.theta,
            gain=scaling.gain,
            dual_regularization=np.zeros(size) + scaling.dual_regularization,
            diagonal=_diagonal(self._matrix, scaling.theta, size),
        )
        border = self._border
        if schur is None:
            border, schur = Border(np.zeros_like(border.start), border.columns), np.empty((0, 0))
        updates = fronts.Updates(self._update_start, np.empty(self._update_size))

        def eliminate(batches: list[Ints], into: Floats) -> Floats:
            work = self._workspace()
            for nodes in batches:
                if self._machine.stop():
                    raise InterruptError
                if not fronts.eliminate(nodes, self._tree, border, normal, updates, work, self._factor, into, weight):
                    raise np.linalg.LinAlgError("The normal equations of a year have no Cholesky factor.")
                self._machine.storage.release()
            return into

        parts = self._machine.team.map(lambda share: eliminate(share, np.zeros(schur.shape)), self._shares)
        for part in parts:
            schur += part
        eliminate(self._top, schur)

    def reduce(self, rhs: Floats) -> Floats:
        inputs = self._coupling.shape[1]
        if not len(self._border.columns):
            return np.zeros(inputs)
        x = self._solved(rhs.copy())
        parts = self._machine.team.over_columns(
            len(self._gain), _transposed_product, self._matrix, self._gain, self._source, x, inputs
        )
        return sum(parts, x @ self._coupling)

    def multiply(self, dz: Floats) -> Floats:
        return self.reduce(self._coupled(dz))

    def solve(self, rhs: Floats, dz: Floats) -> Floats:
        return self._solved(rhs - self._coupled(dz))

    def _coupled(self, dz: Floats) -> Floats:
        """Return ``B Δz``."""
        result = self._coupling @ dz
        if not len(self._border.columns):
            return result
        team, size = self._machine.team, len(result)
        return sum(
            team.over_columns(len(self._gain), _product, self._matrix, self._gain, self._source, dz, size), result
        )

    def _solved(self, x: Floats) -> Floats:
        """Overwrite ``x`` with ``M⁻¹ x``."""
        team = self._machine.team

        def substitute(kernel: Callable[..., None], batches: list[Ints], vector: Floats) -> Floats:
            work = np.empty(self._width)
            for nodes in batches:
                kernel(nodes, self._tree, self._factor, vector, work)
                self._machine.storage.release()
            return vector

        def forward(share: int) -> Floats:
            # The shares update the same rows of the top, so each has a vector of its own.
            return substitute(fronts.forward_substitute, self._shares[share], x * self._share_rows[share])

        parts = team.map(forward, range(len(self._shares)))
        for rows in self._share_rows:
            np.putmask(x, rows, 0.0)
        for part in parts:
            x += part
        substitute(fronts.forward_substitute, self._top, x)
        substitute(fronts.backward_substitute, self._top[::-1], x)
        team.map(lambda share: substitute(fronts.backward_substitute, share[::-1], x), self._shares)
        return x

    def _workspace(self) -> fronts.Workspace:
        return fronts.Workspace(
            front=np.empty(self._front_size),
            square=np.empty(self._square_size),
            shift=np.empty(self._width),
            place=np.empty(sum(self._coupling.shape), np.uint32),
            targets=np.empty(self._width, np.uint32),
            info=np.zeros(1, np.int64),
        )


def _batches(nodes: Ints, batch_of: Ints) -> list[Ints]:
    return np.split(nodes, np.flatnonzero(np.diff(batch_of[nodes])) + 1)


@compiled
def _diagonal(matrix: Compressed, theta: Floats, size: int) -> Floats:
    """Return the diagonal of ``A Θ A'``."""
    diagonal = np.zeros(size)
    for column in range(len(theta)):
        for entry in range(matrix.indptr[column], matrix.indptr[column + 1]):
            diagonal[matrix.indices[entry]] += theta[column] * matrix.data[entry] * matrix.data[entry]
    return diagonal


@compiled
def _product(
    first: np.uint32, end: np.uint32, matrix: Compressed, gain: Floats, source: Ints, dz: Floats, size: int
) -> Floats:
    """Return ``A G dz``."""
    result = np.zeros(size)
    for column in range(first, end):
        if gain[column] != 0:
            value = gain[column] * dz[source[column]]
            for entry in range(matrix.indptr[column], matrix.indptr[column + 1]):
                result[matrix.indices[entry]] += matrix.data[entry] * value
    return result


@compiled
def _transposed_product(
    first: np.uint32, end: np.uint32, matrix: Compressed, gain: Floats, source: Ints, x: Floats, size: int
) -> Floats:
    """Return ``G' A' x``."""
    result = np.zeros(size)
    for column in range(first, end):
        if gain[column] != 0:
            value = 0.0
            for entry in range(matrix.indptr[column], matrix.indptr[column + 1]):
                value += matrix.data[entry] * x[matrix.indices[entry]]
            result[source[column]] += gain[column] * value
    return result

"""One block in the form that the solver works on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.ipm.compiled import unsigned
from pypsa_benders.ipm.kkt.base import Compressed
from pypsa_benders.ipm.storage import Storage


class Bounds(NamedTuple):
    """``lower + lower_slope z[source] <= y <= upper + upper_slope z[source]``.

    A column whose bounds do not move has ``len(z)`` as its source. So vectors over ``z`` get one more entry.
    """

    lower: Floats
    upper: Floats
    lower_slope: Floats
    upper_slope: Floats
    source: Ints

    def at(self, z: Floats) -> tuple[Floats, Floats]:
        moved = np.append(z, 0.0)[self.source]
        return self.lower + self.lower_slope * moved, self.upper + self.upper_slope * moved

    def of(self, columns: Ints) -> Bounds:
        return Bounds._make(values[columns] for values in self)


@dataclass(frozen=True)
class StandardForm:
    """Minimise ``constant + input_cost'z + cost'y + y' diag(quadratic) y / 2`` with ``A y + C z = rhs``.

    ``A`` is the ``matrix`` and ``C`` the ``coupling``. No column is fixed by its ``bounds``. ``quadratic`` is empty for
    a linear program.
    """

    matrix: csc_array
    coupling: csr_array
    rhs: Floats
    cost: Floats
    quadratic: Floats
    bounds: Bounds
    constant: float
    input_cost: Floats

    @property
    def compressed(self) -> Compressed:
        matrix = self.matrix
        return Compressed(matrix.indptr.view(np.uint32), matrix.indices.view(np.uint32), matrix.data)

    def first_rows(self) -> Ints:
        """Return each column's first row, or the number of rows if it has none."""
        filled = np.diff(self.matrix.indptr) > 0
        first = np.full(len(filled), len(self.rhs))
        first[filled] = np.minimum.reduceat(self.matrix.indices, self.matrix.indptr[:-1][filled]) if filled.any() else 0
        return first

    def coupling_pattern(self) -> csr_array:
        """Return the pattern of ``B = A G + C``."""
        source = np.repeat(self.bounds.source, np.diff(self.matrix.indptr)).astype(np.int32)
        moving = source < len(self.input_cost)
        places = self.matrix.indices[moving], source[moving]
        return csr_array((np.ones(len(places[0]), bool), places), shape=self.coupling.shape) + (self.coupling != 0)

    def with_rows(self, order: Ints) -> StandardForm:
        """Return the form with its rows in this order."""
        position = np.argsort(order).astype(np.int32)
        matrix = csc_array((self.matrix.data, position[self.matrix.indices], self.matrix.indptr), self.matrix.shape)
        return replace(self, matrix=matrix, coupling=self.coupling[order], rhs=self.rhs[order])

    def with_columns(self, order: Ints) -> StandardForm:
        """Return the form with its columns in this order, and the entries of each by row."""
        return replace(
            self,
            matrix=self.matrix[:, order].sorted_indices(),
            cost=self.cost[order],
            quadratic=self.quadratic[order] if len(self.quadratic) else self.quadratic,
            bounds=self.bounds.of(order),
        )

    def kept_in(self, storage: Storage) -> StandardForm:
        matrix = csc_array(self.matrix.shape)
        matrix.indptr = storage.keep(self.matrix.indptr.astype(np.int32))
        matrix.indices = storage.keep(self.matrix.indices.astype(np.int32))
        matrix.data = storage.keep(self.matrix.data)
        bounds = self.bounds._replace(source=unsigned(self.bounds.source))
        return replace(
            self, matrix=matrix, cost=storage.keep(self.cost), bounds=Bounds._make(map(storage.keep, bounds))
        )

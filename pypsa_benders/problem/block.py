"""The operation of one scenario in one block of time."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Units:
    """What 1 stands for inside a block, in the user's units, and the smallest demand that must still be met."""

    quantity: float
    money: float
    least_demand: float


@dataclass(frozen=True)
class Block:
    """A scaled program over ``y``, which depends on the master's variables ``z`` (in the user's units).

    It is ``row_lower <= matrix @ y + coupling @ z <= row_upper`` and
    ``lower + lower_slopes @ z <= y <= upper + upper_slopes @ z``. The column bounds never cross.

    Attributes
    ----------
    capacity_price
        The highest cost of one unit of capacity, scaled like ``cost``: a guide to scarcity prices.
    gratis
        The entries of ``z`` that cost nothing and have no upper limit.
    first_link
        The entries of ``z`` from here on are links; those before are shared by all scenarios.
    column_time, row_time
        Counted from the block's first snapshot. Negative where there is none.
    """

    matrix: csc_array
    coupling: csr_array
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    quadratic: Floats | None
    lower: Floats
    upper: Floats
    lower_slopes: csc_array
    upper_slopes: csc_array
    units: Units
    capacity_price: float
    gratis: Mask
    first_link: int
    column_series: Ints
    column_time: Ints
    row_series: Ints
    row_time: Ints

    def __getstate__(self) -> dict[str, Any]:
        # In a pickle, the views would be copies.
        return {name: value for name, value in vars(self).items() if name != "transposed"}

    @property
    def steps(self) -> int:
        return int(self.column_time.max(initial=0)) + 1

    @property
    def nbytes(self) -> int:
        """Roughly, with the copies that a solve makes."""
        return 100 * sum(self.matrix.shape) + 30 * self.matrix.nnz

    @cached_property
    def digest(self) -> bytes:
        """A hash of all that a cut depends on. A relaxation keeps that of its block, for which its cuts hold too."""
        found = hashlib.sha1(usedforsecurity=False)
        for matrix in (self.matrix, self.coupling, self.lower_slopes, self.upper_slopes):
            ordered = matrix if matrix.has_sorted_indices else matrix.sorted_indices()
            for integers in (ordered.shape, ordered.indptr, ordered.indices):
                found.update(np.ascontiguousarray(integers, np.int32).data)
            found.update(np.ascontiguousarray(ordered.data, float).data)
        quadratic = np.empty(0) if self.quadratic is None else self.quadratic
        units = self.units.quantity, self.units.money
        for numbers in (
            self.row_lower,
            self.row_upper,
            self.cost,
            self.lower,
            self.upper,
            self.gratis,
            units,
            quadratic,
        ):
            found.update(np.ascontiguousarray(numbers, float).data)
        return found.digest()

    @cached_property
    def transposed(self) -> tuple[csr_array, csr_array, csr_array, csc_array]:
        """Views, which take longer to make than to multiply with."""
        return self.matrix.T, self.lower_slopes.T, self.upper_slopes.T, self.coupling.T

    @cached_property
    def moving_freely(self) -> tuple[Mask, Mask]:
        """The lower and the upper bounds that a gratis capacity can push as far away as it likes."""
        return self.lower_slopes @ self.gratis < 0, self.upper_slopes @ self.gratis > 0

    def bounds(self, z: Floats, *, ray: bool = False) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the lower and upper bounds of columns and of rows, at ``z`` or far out in direction ``z``."""
        sides = [self.lower, self.upper, self.row_lower, self.row_upper]
        if ray:
            sides = [np.where(np.isfinite(side), 0.0, side) for side in sides]
        shift = self.coupling @ z
        upper = sides[1] + self.upper_slopes @ z
        return np.minimum(sides[0] + self.lower_slopes @ z, upper), upper, sides[2] - shift, sides[3] - shift

    def without_limits_from(self, loose: Mask) -> Block:
        """Return the block as it is when the ``loose`` inputs, which only ever relax it, grow without end."""
        if not loose.any():
            return self
        below, above = self.lower_slopes @ loose < 0, self.upper_slopes @ loose > 0
        freed, slopes = abs(self.coupling) @ loose > 0, []
        for side, gone in ((self.lower_slopes, below), (self.upper_slopes, above)):
            slopes.append(
                csc_array((side.data * ~gone[side.indices], side.indices, side.indptr), side.shape, copy=True)
            )
            slopes[-1].eliminate_zeros()
        relaxed = replace(
            self,
            row_lower=np.where(freed, -np.inf, self.row_lower),
            row_upper=np.where(freed, np.inf, self.row_upper),
            lower=np.where(below, -np.inf, self.lower),
            upper=np.where(above, np.inf, self.upper),
            lower_slopes=slopes[0],
            upper_slopes=slopes[1],
        )
        vars(relaxed)["digest"] = self.digest
        return relaxed

    def gradient(self, y: Floats) -> Floats:
        return self.cost if self.quadratic is None else self.cost + self.quadratic * y

    def value(self, y: Floats) -> float:
        """Return the cost of ``y``, in the user's units."""
        curvature = 0.0 if self.quadratic is None else self.quadratic @ y**2 / 2
        return float(self.cost @ y + curvature) * self.units.money


@dataclass(frozen=True)
class BlockSummary:
    """What the calling process knows of a block, wherever that lives.

    Attributes
    ----------
    start
        The position of its first snapshot in the scenario.
    inputs
        Where its entries of ``z`` stand among the scenario's columns of the master.
    quadratic
        Whether it has quadratic costs.
    """

    rows: int
    columns: int
    nonzeros: int
    start: int
    steps: int
    inputs: Ints
    first_link: int
    units: Units
    quadratic: bool
    digest: bytes

    @classmethod
    def of(cls, block: Block, start: int, inputs: Ints) -> BlockSummary:
        return cls(
            rows=len(block.row_lower),
            columns=len(block.cost),
            nonzeros=block.matrix.nnz,
            start=start,
            steps=block.steps,
            inputs=inputs,
            first_link=block.first_link,
            units=block.units,
            quadratic=block.quadratic is not None,
            digest=block.digest,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

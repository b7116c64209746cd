"""The operation of one scenario in one block of time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats, Ints

# Reduced costs below this are rounding noise, which a bound such as 1e12 MW would blow up.
_NOISE = 1e-10
# The solvers' dual tolerance, with some room. Within it, a column without a bound counts as priced at zero.
_DUAL_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Units:
    """What 1 stands for inside a block, in the user's units."""

    quantity: float
    money: float


@dataclass(frozen=True)
class Block:
    """A scaled program over ``y``, which depends on the master's variables ``z`` (in the user's units).

    It is ``row_lower <= matrix @ y + coupling @ z <= row_upper`` and
    ``lower + lower_slopes @ z <= y <= upper + upper_slopes @ z``. The column bounds never cross.

    Attributes
    ----------
    capacity_price
        The highest cost of one unit of capacity, scaled like ``cost``: a guide to scarcity prices.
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
    first_link: int
    column_series: Ints
    column_time: Ints
    row_series: Ints
    row_time: Ints

    @property
    def steps(self) -> int:
        return int(self.column_time.max(initial=0)) + 1

    @property
    def nbytes(self) -> int:
        """Roughly, with the copies that a solve makes."""
        return 100 * sum(self.matrix.shape) + 30 * self.matrix.nnz

    @cached_property
    def _transposed(self) -> tuple[csr_array, csr_array, csr_array, csc_array]:
        """Views, which take longer to make than to multiply with."""
        return self.matrix.T, self.lower_slopes.T, self.upper_slopes.T, self.coupling.T

    def bounds(self, z: Floats, *, ray: bool = False) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the lower and upper bounds of columns and of rows, at ``z`` or far out in direction ``z``."""
        sides = [self.lower, self.upper, self.row_lower, self.row_upper]
        if ray:
            sides = [np.where(np.isfinite(side), 0.0, side) for side in sides]
        shift = self.coupling @ z
        upper = sides[1] + self.upper_slopes @ z
        return np.minimum(sides[0] + self.lower_slopes @ z, upper), upper, sides[2] - shift, sides[3] - shift

    def value(self, y: Floats) -> float:
        """Return the cost of ``y``, in the user's units."""
        curvature = 0.0 if self.quadratic is None else self.quadratic @ y**2 / 2
        return float(self.cost @ y + curvature) * self.units.money

    def underestimate(self, dual: Floats, weight: float, y: Floats | None = None) -> tuple[float, Floats] | None:
        """Return the constant and slopes of an affine function of ``z`` below ``weight`` times the cost.

        This is weak duality, so it holds wherever the block is feasible, and for any ``dual``: from a solve
        with slack, from a coarser model, or inexact. With ``weight=0`` it is a feasibility cut. There is no
        such function if ``dual`` drives a column that has no bound. ``y`` is where to linearise a quadratic
        cost.
        """
        sides = np.where(dual > 0, self.row_lower, self.row_upper)
        usable = np.isfinite(sides)
        dual = np.where(usable, dual, 0.0)
        constant = dual[usable] @ sides[usable]
        reduced = weight * self.cost - self._transposed[0] @ dual
        if self.quadratic is not None and y is not None:
            reduced += weight * self.quadratic * y
            constant -= weight * self.quadratic @ y**2 / 2
        reduced[np.abs(reduced) < _NOISE] = 0.0
        ends = np.where(reduced > 0, self.lower, self.upper)
        bounded = np.isfinite(ends)
        if np.abs(reduced[~bounded]).max(initial=0) > _DUAL_TOLERANCE * max(1, 1e-3 * np.abs(dual).max(initial=0)):
            return None
        constant += reduced[bounded] @ ends[bounded]
        _, lower_slopes, upper_slopes, coupling = self._transposed
        slopes = lower_slopes @ np.maximum(reduced, 0) + upper_slopes @ np.minimum(reduced, 0) - coupling @ dual
        return float(constant) * self.units.money, slopes * self.units.money

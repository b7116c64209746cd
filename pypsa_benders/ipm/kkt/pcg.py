"""Preconditioned conjugate gradients, for a Schur complement that is known only through its products."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pypsa_benders.arrays import Floats


class ConjugateGradients:
    """Solves ``S x = rhs`` until the preconditioned residual has fallen by the factor ``tolerance``.

    It keeps its conjugate directions, so a later right-hand side needs only the products that they do not cover.
    """

    def __init__(
        self, multiply: Callable[[Floats], Floats], precondition: Callable[[Floats], Floats], tolerance: float
    ) -> None:
        self._multiply, self._precondition, self._tolerance = multiply, precondition, tolerance
        # Each ``p`` with ``p' S p = 1``, and ``S p``.
        self._directions: list[tuple[Floats, Floats]] = []

    @property
    def products(self) -> int:
        return len(self._directions)

    def solve(self, rhs: Floats) -> Floats:
        x, residual = np.zeros(len(rhs)), rhs.copy()
        enough = self._tolerance**2 * float(rhs @ self._precondition(rhs))
        used = 0
        while used < self.products or self._add_direction(residual, enough):
            direction, product = self._directions[used]
            length = direction @ residual
            x += length * direction
            residual -= length * product
            used += 1
        return x

    def _add_direction(self, residual: Floats, enough: float) -> bool:
        direction = self._precondition(residual)
        if not residual @ direction > enough or self.products >= len(residual):
            return False
        for earlier, product in self._directions:
            direction = direction - (product @ direction) * earlier
        product = self._multiply(direction)
        if not (square := direction @ product) > 0:
            return False
        self._directions.append((direction / np.sqrt(square), product / np.sqrt(square)))
        return True

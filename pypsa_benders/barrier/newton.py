"""The master's part of a Newton step: one dense system in the capacities, from each year's slope and curvature."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.barrier.stretch import row_stiffness, stiffness

# A border row may depend on others, or have no column of its own. It gives way by this share of what the capacities'
# own curvature would allow, which the next round makes up for.
_GIVE = 1e-9
_SHIFTS = 1e-14, 1e-12, 1e-10, 1e-8, 1e-5


@dataclass(frozen=True)
class Border:
    """A year's border: so many ``rows``, then its ``inputs``, and the ``places`` that each stretch's key has in it."""

    rows: int
    inputs: Ints
    weight: float
    places: dict[int, Ints]

    @classmethod
    def of(cls, rows: dict[int, Ints], inputs: Ints, weight: float) -> Border:
        shared = np.unique(np.concatenate(list(rows.values())))
        tail = len(shared) + np.arange(len(inputs))
        return cls(
            len(shared), inputs, weight, {k: np.append(np.searchsorted(shared, r), tail) for k, r in rows.items()}
        )

    def added_up(self, parts: Sequence[Floats]) -> Floats:
        """Return the sum of its stretches' vectors or matrices."""
        if len(self.places) == 1:
            return parts[next(iter(self.places))]
        dimensions = parts[0].ndim
        total = np.zeros((self.rows + len(self.inputs),) * dimensions)
        for key, places in self.places.items():
            total[np.ix_(*[places] * dimensions)] += parts[key]
        return total


class Newton:
    """The factors of one round, from the stretches' ``matrices`` at the unknowns ``z`` and this mean ``product``."""

    def __init__(self, borders: list[Border], matrices: Sequence[Floats], z: Floats, product: float) -> None:
        self._borders, self._years = borders, list[tuple[Any, Floats]]()
        wholes, curvature = [border.added_up(matrices) for border in borders], np.diag(stiffness(z, product))
        for border, whole in zip(borders, wholes, strict=True):
            curvature[np.ix_(border.inputs, border.inputs)] -= border.weight * whole[border.rows :, border.rows :]
        softness = 1 / np.maximum(np.diag(curvature), product / (1 + np.abs(z)) ** 2)
        for border, whole in zip(borders, wholes, strict=True):
            own, across = whole[: border.rows, : border.rows], whole[: border.rows, border.rows :]
            give = _GIVE * border.weight * across**2 @ softness[border.inputs] + row_stiffness(product)
            factor = _factor(own + np.diag(give))
            response = _solved(factor, across)
            curvature[np.ix_(border.inputs, border.inputs)] += border.weight * across.T @ response
            self._years.append((factor, response))
        self._factor = _factor(curvature)

    def solve(self, cost: Floats, sides: Sequence[Floats]) -> tuple[Floats, dict[int, Floats]]:
        """Return the unknowns' direction, and for each key that of its border."""
        pull, duals = -cost, []
        for border, (factor, response) in zip(self._borders, self._years, strict=True):
            side = border.added_up(sides)
            duals.append(_solved(factor, side[: border.rows]))
            pull[border.inputs] += border.weight * (side[: border.rows] @ response - side[border.rows :])
        move, parts = _solved(self._factor, pull), dict[int, Floats]()
        for border, (_, response), dual in zip(self._borders, self._years, duals, strict=True):
            whole = np.append(dual - response @ move[border.inputs], move[border.inputs])
            parts |= {key: whole[places] for key, places in border.places.items()}
        return move, parts


def _factor(matrix: Floats) -> Any:
    """Return Cholesky's factor, with the least shift of the diagonal that rounding makes necessary."""
    if not np.isfinite(matrix).all():
        raise FloatingPointError("The Newton system is not finite.")
    for shift in _SHIFTS if len(matrix) else ():
        try:
            return cho_factor(matrix + np.diag(shift * np.abs(np.diag(matrix))), overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            if shift == _SHIFTS[-1]:
                raise
    return None


def _solved(factor: Any, side: Floats) -> Floats:
    return side if not side.size else cho_solve(factor, side, check_finite=False)

"""The master's part of a Newton step: one dense system in the capacities, from each year's slope and curvature."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.methods.barrier.stretch import row_stiffness, stiffness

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

    def added_up(self, parts: Sequence[Floats] | Mapping[int, Floats], *, rows_only: bool = False) -> Floats:
        """Return the sum of its stretches' vectors or matrices, which are over all of it or over its rows."""
        first = parts[next(iter(self.places))]
        if len(self.places) == 1:
            return first
        total = np.zeros((self.rows + (0 if rows_only else len(self.inputs)),) * first.ndim)
        for key, places in self.places.items():
            total[np.ix_(*[places[: len(parts[key])]] * first.ndim)] += parts[key]
        return total

    def shared_out(self, whole: Floats) -> dict[int, Floats]:
        """Return each stretch's part of a vector."""
        return {key: whole[places] for key, places in self.places.items()}


class Newton:
    """The factors of one round, from the stretches' ``matrices`` at the unknowns ``z`` and this mean ``product``.

    In the master's ``factor``, each year ``stands_for`` its own weight, unless others are given.

    Attributes
    ----------
    curvature
        That of the master's system, with each year at its own weight.
    gives
        For each border, how far its rows give way.
    """

    def __init__(
        self,
        borders: list[Border],
        matrices: Sequence[Floats],
        z: Floats,
        product: float,
        stands_for: Sequence[float] | None = None,
    ) -> None:
        self._borders, self._years, self.gives = borders, list[tuple[Any, Floats]](), list[Floats]()
        shares = [border.weight for border in borders] if stands_for is None else stands_for
        wholes, self.curvature = [border.added_up(matrices) for border in borders], np.diag(stiffness(z, product))
        stiff, scaled = np.diag(self.curvature).copy(), self.curvature.copy()
        for border, whole, share in zip(borders, wholes, shares, strict=True):
            stiff[border.inputs] -= share * np.diag(whole)[border.rows :]
        softness = 1 / np.maximum(stiff, product / (1 + np.abs(z)) ** 2)
        for border, whole, share in zip(borders, wholes, shares, strict=True):
            own, across = whole[: border.rows, : border.rows], whole[: border.rows, border.rows :]
            self.gives.append(_GIVE * border.weight * across**2 @ softness[border.inputs] + row_stiffness(product))
            factor = factorized(own + np.diag(self.gives[-1]))
            response = solved(factor, across)
            part, places = across.T @ response - whole[border.rows :, border.rows :], np.ix_(*[border.inputs] * 2)
            self.curvature[places] += border.weight * part
            scaled[places] += share * part
            self._years.append((factor, response))
        self.factor = factorized(scaled)

    def solve(self, cost: Floats, sides: Sequence[Floats]) -> tuple[Floats, dict[int, Floats]]:
        """Return the unknowns' direction, and for each key that of its border."""
        move = solved(self.factor, self.pull(sides) - cost)
        return move, self.parts(sides, move)

    def pull(self, sides: Sequence[Floats]) -> Floats:
        """Return what the years add to the master's right-hand side."""
        pull = np.zeros(len(self.curvature))
        for border, (_, response) in zip(self._borders, self._years, strict=True):
            side = border.added_up(sides)
            pull[border.inputs] += border.weight * (side[: border.rows] @ response - side[border.rows :])
        return pull

    def parts(self, sides: Sequence[Floats], move: Floats) -> dict[int, Floats]:
        """Return for each key the direction of its border that goes with a ``move`` of the unknowns."""
        parts: dict[int, Floats] = {}
        for border, (factor, response) in zip(self._borders, self._years, strict=True):
            dual, own = solved(factor, border.added_up(sides)[: border.rows]), move[border.inputs]
            parts |= border.shared_out(np.append(dual - response @ own, own))
        return parts


def factorized(matrix: Floats) -> Any:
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


def solved(factor: Any, side: Floats) -> Floats:
    """Solve with what `factorized` returned."""
    return side if not side.size else cho_solve(factor, side, check_finite=False)

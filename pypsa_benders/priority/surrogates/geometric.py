"""Surrogates that interpolate by Euclidean distance. They take the columns in the units given."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from pypsa_benders.arrays import Floats
from pypsa_benders.priority.surrogates.base import BuiltIn, Predictor
from pypsa_benders.validation import require_between


@dataclass(frozen=True)
class Nearest(BuiltIn):
    """The cost of the nearest known candidate, or of the latest among equally near ones."""

    @classmethod
    def paper(cls) -> Self:
        """Return the paper's surrogate, which is also the default."""
        return cls()

    def _train(self, X: Floats, y: Floats) -> Predictor:
        return partial(_nearest_cost, X[::-1], y[::-1])


@dataclass(frozen=True, kw_only=True)
class InverseDistance(BuiltIn):
    """The mean of the known costs, weighted by ``1 / distance**power``. It is exact at known candidates.

    Parameters
    ----------
    power
        The higher it is, the more the nearest candidates count.
    """

    power: float = 5.0

    def __post_init__(self) -> None:
        require_between(*self._setting("power"))

    @classmethod
    def paper(cls, *, power: float = 5.0) -> Self:
        """Return the paper's surrogate, which is also the default."""
        return cls(power=power)

    def _train(self, X: Floats, y: Floats) -> Predictor:
        return partial(_weighted_cost, X, y, self.power)


def _relative_distances(points: Floats, known: Floats) -> Floats:
    """Return the distances up to a common factor, which keeps their squares within range."""
    _, exponent = np.frexp(np.abs(known).max(initial=0.0) or np.abs(points).max(initial=0.0))
    return cdist(np.ldexp(points, -exponent), np.ldexp(known, -exponent))


def _nearest_cost(known: Floats, costs: Floats, points: Floats) -> Floats:
    return costs[_relative_distances(points, known).argmin(axis=1)]


def _weighted_cost(known: Floats, costs: Floats, power: float, points: Floats) -> Floats:
    distances = _relative_distances(points, known)
    least = distances.min(axis=1, keepdims=True)
    # Against the least distance, no weight exceeds 1, and an exact hit leaves all the others at 0.
    weights = np.divide(least, distances, out=np.ones_like(distances), where=distances > least) ** power
    return (weights / weights.sum(axis=1, keepdims=True)) @ costs

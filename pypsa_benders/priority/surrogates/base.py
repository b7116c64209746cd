"""What a surrogate is, and what the built-in ones share."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError

Predictor = Callable[[Floats], Floats]


class Surrogate(Protocol):
    """An estimate of one sub-problem's cost, learned from its earlier solves."""

    def fit(self, X: Floats, y: Floats) -> Any:
        """Learn the costs `y` of the candidates in the rows of `X`, and forget any earlier fit."""

    def predict(self, X: Floats) -> Floats:
        """Estimate one cost for each row of `X`."""


@dataclass(frozen=True)
class BuiltIn(ABC):
    """Settings that are checked at once and never change, beside the outcome of the last fit."""

    _predictor: Predictor | None = field(default=None, init=False, repr=False, compare=False)

    @abstractmethod
    def _train(self, X: Floats, y: Floats) -> Predictor:
        """Return the fitted function. It may keep the arrays, which are copies."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn the costs `y` of the candidates in the rows of `X`, and forget any earlier fit."""
        object.__setattr__(self, "_predictor", None)
        points, costs = _finite_copy(X, "X", dimensions=2), _finite_copy(y, "y", dimensions=1)
        if len(points) != len(costs) or not len(costs):
            raise InputError(
                f"A surrogate needs at least one row and a cost for each, "
                f"but X has {len(points)} rows and y has {len(costs)}."
            )
        object.__setattr__(self, "_predictor", self._train(points, costs))
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Estimate one cost for each row of `X`."""
        if self._predictor is None:
            raise InputError(f"{type(self).__name__} is not fitted. Call fit before predict.")
        return self._predictor(_finite_copy(X, "X", dimensions=2))

    def fresh(self, seed: int) -> Self:
        """Return an unfitted copy. It takes `seed` if it draws random numbers and has no seed yet."""
        twin = copy.copy(self)
        object.__setattr__(twin, "_predictor", None)
        return twin

    def _setting(self, name: str) -> tuple[str, Any]:
        """Return what to call a setting in an error, and its value."""
        return f"{name} of {type(self).__name__}", getattr(self, name)


def _finite_copy(values: ArrayLike, name: str, dimensions: int) -> Floats:
    array = np.array(values, dtype=float)
    if array.ndim != dimensions:
        raise InputError(f"A surrogate's {name} must be {dimensions}-dimensional, not of shape {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"A surrogate's {name} must be finite, but it holds NaN or infinity.")
    return array

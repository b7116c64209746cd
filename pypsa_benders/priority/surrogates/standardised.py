"""The scaling of inputs and outputs that all learned surrogates share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.priority.surrogates.base import BuiltIn, Predictor
from pypsa_benders.validation import require

# A capacity that has hardly moved holds solver noise, which its own spread would blow up to a signal.
LEAST_SHARE_OF_WIDEST_SPREAD = 0.05


@dataclass(frozen=True, kw_only=True)
class Learned(BuiltIn):
    """A regression that sees standardised columns and costs, unless `scale` is false."""

    scale: bool = True

    def __post_init__(self) -> None:
        require(*self._setting("scale"), isinstance(self.scale, bool | np.bool_), "True or False")

    @abstractmethod
    def _regress(self, X: Floats, y: Floats) -> Predictor:
        """Return the function fitted to the data as given."""

    def _train(self, X: Floats, y: Floats) -> Predictor:
        if not self.scale:
            return self._regress(X, y)
        if (y == y[0]).all() or (X[0] == X).all():
            return partial(_constant, float(y.mean()))
        spread = X.std(axis=0)
        inputs = _Units(X.mean(axis=0), np.maximum(spread, LEAST_SHARE_OF_WIDEST_SPREAD * spread.max()))
        outputs = _Units(y.mean(), y.std())
        return partial(_rescaled, self._regress(inputs.apply(X), outputs.apply(y)), inputs, outputs)


@dataclass(frozen=True)
class _Units:
    origin: Floats | np.floating
    step: Floats | np.floating

    def apply(self, values: Floats) -> Floats:
        return (values - self.origin) / self.step

    def undo(self, values: Floats) -> Floats:
        return self.origin + self.step * values


def _constant(cost: float, points: Floats) -> Floats:
    return np.full(len(points), cost)


def _rescaled(predictor: Predictor, inputs: _Units, outputs: _Units, points: Floats) -> Floats:
    return outputs.undo(predictor(inputs.apply(points)))

"""Surrogates from scikit-learn, and the adapter for a user's own regressor."""

from __future__ import annotations

import copy
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError
from pypsa_benders.priority.surrogates.base import Predictor
from pypsa_benders.priority.surrogates.standardised import Learned
from pypsa_benders.validation import is_number, require, require_between

KERNELS = ("rbf", "linear", "poly", "sigmoid")
_WARNING_FILTERS = threading.RLock()


@dataclass(frozen=True, kw_only=True)
class Lasso(Learned):
    """Linear regression with an L1 penalty.

    Parameters
    ----------
    alpha
        The weight of the penalty.
    scale
        Whether candidates and costs are standardised first.
    """

    alpha: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between(*self._setting("alpha"))

    @classmethod
    def paper(cls, **changes: Any) -> Self:
        """Return the paper's surrogate, ``alpha=0.5`` without scaling, with any `changes`."""
        return replace(cls(alpha=0.5, scale=False), **changes)

    def _regress(self, X: Floats, y: Floats) -> Predictor:
        from sklearn import linear_model

        return _fitted(linear_model.Lasso(alpha=self.alpha, tol=1e-3), X, y)


@dataclass(frozen=True, kw_only=True)
class SVR(Learned):
    """Support vector regression.

    Parameters
    ----------
    C
        The weight of errors against smoothness.
    epsilon
        The error that costs nothing.
    kernel
        ``"rbf"``, ``"linear"``, ``"poly"`` or ``"sigmoid"``.
    scale
        Whether candidates and costs are standardised first.
    """

    C: float = 10.0
    epsilon: float = 0.001
    kernel: str = "rbf"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between(*self._setting("C"))
        require(*self._setting("epsilon"), is_number(self.epsilon) and 0 <= self.epsilon < np.inf, "a number from 0")
        require(
            *self._setting("kernel"),
            not (not isinstance(self.kernel, str) or self.kernel not in KERNELS),
            "one of " + ", ".join(map(repr, KERNELS)),
        )

    @classmethod
    def paper(cls, **changes: Any) -> Self:
        """Return the paper's surrogate, ``C=1`` and ``epsilon=0.1`` without scaling, with any `changes`."""
        return replace(cls(C=1.0, epsilon=0.1, scale=False), **changes)

    def _regress(self, X: Floats, y: Floats) -> Predictor:
        from sklearn import svm

        # Without a limit, a linear kernel on unscaled data can run for hours and ignores Ctrl-C.
        return _fitted(svm.SVR(C=self.C, epsilon=self.epsilon, kernel=self.kernel, max_iter=100_000), X, y)


@dataclass(frozen=True)
class Regressor(Learned):
    """Any object with ``fit(X, y)`` and ``predict(X)``. Only copies of it are fitted.

    Parameters
    ----------
    estimator
        The object, such as a scikit-learn regressor or pipeline.
    scale
        Whether candidates and costs are standardised first.
    """

    estimator: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.estimator, type):
            name = self.estimator.__name__
            raise InputError(f"surrogate must be an instance, not a class. Pass {name}() instead of {name}.")
        missing = [name for name in ("fit", "predict") if not callable(getattr(self.estimator, name, None))]
        if missing:
            raise InputError(
                f"surrogate must be a name or an object with the methods fit and predict, "
                f"but the {type(self.estimator).__name__} given has no {' and no '.join(missing)}."
            )

    def fresh(self, seed: int) -> Self:
        estimator = _copy_of(self.estimator)
        _fill_seeds(estimator, int(seed) % 2**32)
        return replace(self, estimator=estimator)

    def _regress(self, X: Floats, y: Floats) -> Predictor:
        # A new copy for each fit, so that a warm start cannot carry over weights in outdated units.
        return _fitted(_copy_of(self.estimator), X, y)


def _copy_of(estimator: Any) -> Any:
    if hasattr(estimator, "get_params"):
        from sklearn.base import clone

        # Cloning fails for objects that follow scikit-learn's conventions only in part.
        with suppress(Exception):
            return clone(estimator)
    try:
        return copy.deepcopy(estimator)
    except Exception as error:
        raise InputError(
            f"Each sub-problem needs its own copy of the surrogate, "
            f"but the {type(estimator).__name__} given cannot be copied: {error}"
        ) from error


def _fill_seeds(estimator: Any, seed: int) -> None:
    """Set each ``random_state`` that is None, also in the steps of a pipeline."""
    # An object with frozen settings, or with another idea of get_params, stays as the user made it.
    with suppress(AttributeError):
        if estimator.random_state is None:
            estimator.random_state = seed
    with suppress(AttributeError, TypeError):
        for name, value in estimator.get_params(deep=True).items():
            if name.rpartition("__")[2] == "random_state" and value is None:
                estimator.set_params(**{name: seed})


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide the warnings that fits on a few rows would repeat thousands of times."""
    # Two threads that overlap in catch_warnings would leave its filter in place for good.
    with _WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
        yield


def _fitted(estimator: Any, X: Floats, y: Floats) -> Predictor:
    with _quiet():
        estimator.fit(X, y)
    return partial(_predict, estimator)


def _predict(estimator: Any, points: Floats) -> Floats:
    with _quiet():
        return np.asarray(estimator.predict(points), dtype=float).reshape(len(points))

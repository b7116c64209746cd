"""Cheap estimates of a sub-problem's cost. scikit-learn and torch are imported only when used."""

from __future__ import annotations

from collections.abc import Callable

from pypsa_benders.errors import InputError
from pypsa_benders.priority.surrogates.base import BuiltIn, Surrogate
from pypsa_benders.priority.surrogates.geometric import InverseDistance, Nearest
from pypsa_benders.priority.surrogates.mlp import MLP
from pypsa_benders.priority.surrogates.regressors import SVR, Lasso, Regressor

__all__ = [
    "MLP",
    "SURROGATE_NAMES",
    "SVR",
    "InverseDistance",
    "Lasso",
    "Nearest",
    "Regressor",
    "Surrogate",
    "check_surrogate",
    "make_surrogate",
]

_BY_NAME: dict[str, Callable[[], BuiltIn]] = {
    "nearest": Nearest,
    "idw": InverseDistance,
    "lasso": Lasso,
    "svr": SVR,
    "mlp": MLP,
}
SURROGATE_NAMES = tuple(_BY_NAME)


def make_surrogate(spec: object, seed: int) -> Surrogate:
    """Return a new, unfitted surrogate. An object passed in is never fitted or changed.

    Parameters
    ----------
    spec
        One of `SURROGATE_NAMES`, a surrogate of this package, or any object with ``fit`` and ``predict``.
        The last sees standardised data, unless it is passed as ``Regressor(estimator, scale=False)``.
    seed
        Used wherever `spec` has no seed of its own.
    """
    if isinstance(spec, str):
        if spec not in _BY_NAME:
            raise InputError(
                f"Unknown surrogate {spec!r}. Use one of {', '.join(map(repr, SURROGATE_NAMES))}, "
                "or an object with the methods fit and predict."
            )
        spec = _BY_NAME[spec]()
    return (spec if isinstance(spec, BuiltIn) else Regressor(spec)).fresh(seed)


def check_surrogate(spec: object) -> None:
    """Raise `InputError` unless `make_surrogate` can make a surrogate from `spec`."""
    make_surrogate(spec, seed=0)

"""Cheap estimates of a sub-problem's cost. scikit-learn and torch are imported only when used."""

from __future__ import annotations

from typing import Any

from pypsa_benders.errors import InputError
from pypsa_benders.priority.surrogates.base import BuiltIn, Surrogate
from pypsa_benders.priority.surrogates.geometric import InverseDistance, Nearest
from pypsa_benders.priority.surrogates.mlp import MLP
from pypsa_benders.priority.surrogates.regressors import SVR, Lasso, Regressor

SURROGATES: dict[str, Any] = {"nearest": Nearest, "idw": InverseDistance, "lasso": Lasso, "svr": SVR, "mlp": MLP}


def make_surrogate(spec: object, seed: int) -> Surrogate:
    """Return a new, unfitted surrogate. An object passed in is never fitted or changed.

    Parameters
    ----------
    spec
        One of `SURROGATES`, a surrogate of this package, or any object with ``fit`` and ``predict``.
        The last sees standardised data, unless it is passed as ``Regressor(estimator, scale=False)``.
    seed
        Used wherever `spec` has no seed of its own.
    """
    if isinstance(spec, str):
        if spec not in SURROGATES:
            raise InputError(
                f"Unknown surrogate {spec!r}. Use one of {', '.join(map(repr, SURROGATES))}, "
                "or an object with the methods fit and predict."
            )
        spec = SURROGATES[spec]()
    return (spec if isinstance(spec, BuiltIn) else Regressor(spec)).fresh(seed)


def check_surrogate(spec: object) -> None:
    """Raise `InputError` unless `make_surrogate` can make a surrogate from `spec`."""
    make_surrogate(spec, seed=0)

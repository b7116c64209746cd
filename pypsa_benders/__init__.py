"""Benders decomposition for PyPSA networks with many weather years.

The names in ``__all__`` are the public interface, with those of ``pypsa_benders.examples`` and
``pypsa_benders.experiments``. They are imported on first use, so that the command's help is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pypsa_benders.errors import BendersError, InputError, SolverError, UnsupportedError

if TYPE_CHECKING:
    from pypsa_benders.benders.regularization import Box, Level, Proximal, TrustRegion
    from pypsa_benders.benders.schedules import Dynamic
    from pypsa_benders.evaluation import evaluate
    from pypsa_benders.network.years import stochastic_network
    from pypsa_benders.priority.adaptive import Adaptive
    from pypsa_benders.priority.surrogates import MLP, SVR, InverseDistance, Lasso, Nearest, Regressor
    from pypsa_benders.result import Result
    from pypsa_benders.solving import solve
    from pypsa_benders.storage import load

__all__ = [
    "MLP",
    "SVR",
    "Adaptive",
    "BendersError",
    "Box",
    "Dynamic",
    "InputError",
    "InverseDistance",
    "Lasso",
    "Level",
    "Nearest",
    "Proximal",
    "Regressor",
    "Result",
    "SolverError",
    "TrustRegion",
    "UnsupportedError",
    "evaluate",
    "load",
    "solve",
    "stochastic_network",
]

_HOMES = {
    "benders.regularization": ("Box", "Level", "Proximal", "TrustRegion"),
    "benders.schedules": ("Dynamic",),
    "evaluation": ("evaluate",),
    "network.years": ("stochastic_network",),
    "priority.adaptive": ("Adaptive",),
    "priority.surrogates": ("MLP", "SVR", "InverseDistance", "Lasso", "Nearest", "Regressor"),
    "result": ("Result",),
    "solving": ("solve",),
    "storage": ("load",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

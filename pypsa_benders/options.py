"""The keywords of `solve`, checked before anything is built."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from pypsa_benders.atomic import check_writable
from pypsa_benders.benders.regularization import REGULARIZATIONS, Regularization, TrustRegion
from pypsa_benders.benders.schedules import SCHEDULES, Dynamic
from pypsa_benders.errors import InputError
from pypsa_benders.priority.adaptive import Adaptive
from pypsa_benders.priority.surrogates import (
    MLP,
    SURROGATE_NAMES,
    SVR,
    InverseDistance,
    Lasso,
    Nearest,
    check_surrogate,
)
from pypsa_benders.solvers.chain import Solvers

POLICY_NAMES = ("auto", "adaptive", "random", "perfect")
_PAPER_SURROGATES: dict[str, Any] = {
    "auto": Nearest,
    "nearest": Nearest,
    "idw": InverseDistance,
    "lasso": Lasso,
    "svr": SVR,
    "mlp": MLP,
}


@dataclass
class Options:
    """The user's choices. ``"auto"`` stays until the problem's size is known."""

    gap: float = 1e-3
    surrogate: Any = "auto"
    regularization: Any = "trust-region"
    schedule: Any = "auto"
    blocks: int | str = "auto"
    preset: str | None = None
    client: Any = None
    workers: int | None = None
    worker_memory: Any = None
    time_limit: float | None = None
    max_iterations: int | None = None
    checkpoint: str | os.PathLike[str] | None = None
    callback: Callable[[Any], Any] | None = None
    progress: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        self._check_numbers()
        self._check_running()
        _require("preset", self.preset, _is_one_of(self.preset, (None, "paper")), "None or 'paper'")
        if self.preset == "paper":
            self._follow_paper()
        self._check_methods()

    def _check_numbers(self) -> None:
        _require("gap", self.gap, _is_number(self.gap) and 0 < self.gap < 1, "a number between 0 and 1, such as 1e-3")
        check_workers(self.workers)
        blocks, seconds = self.blocks, self.time_limit
        _require(
            "blocks",
            blocks,
            _is_one_of(blocks, ("auto",)) or _is_count(blocks),
            "'auto' or a whole number from 1",
        )
        positive = seconds is None or (_is_number(seconds) and seconds > 0)
        _require("time_limit", seconds, positive, "a number of seconds above 0")
        most = self.max_iterations
        _require("max_iterations", most, most is None or _is_count(most), "a whole number from 1")
        _require(
            "seed",
            self.seed,
            _is_count(self.seed, 0) and self.seed < 2**32,
            "a whole number from 0 to 2**32 - 1",
        )
        if self.worker_memory is not None:
            self.worker_memory = _bytes(self.worker_memory)

    def _check_running(self) -> None:
        _require("callback", self.callback, self.callback is None or callable(self.callback), "a function")
        _require("progress", self.progress, _is_one_of(self.progress, (True, False)), "True or False")
        if self.checkpoint is not None:
            _require("checkpoint", self.checkpoint, isinstance(self.checkpoint, str | os.PathLike), "a path")
            check_writable(self.checkpoint, None)
        if self.client is not None:
            check_client(self.client, self.workers)

    def _follow_paper(self) -> None:
        if isinstance(self.surrogate, str) and self.surrogate in _PAPER_SURROGATES:
            self.surrogate = _PAPER_SURROGATES[self.surrogate].paper()
        if _is_one_of(self.regularization, ("trust-region",)):
            self.regularization = TrustRegion(radius=0.01, adaptive=False)
        if _is_one_of(self.schedule, ("auto",)):
            self.schedule = "sequential"
        if _is_one_of(self.schedule, ("dynamic",)):
            self.schedule = Dynamic(h_min=1e-4, h_max=5.0)
        if self.blocks == "auto":
            self.blocks = 1

    def _check_methods(self) -> None:
        if isinstance(self.surrogate, str):
            names = (*POLICY_NAMES, *SURROGATE_NAMES)
            _require("surrogate", self.surrogate, self.surrogate in names, f"{_listed(names)}, None or a regressor")
        if _is_one_of(self.surrogate, ("adaptive",)):
            self.surrogate = Adaptive()
        if not (_is_one_of(self.surrogate, (None, *POLICY_NAMES)) or isinstance(self.surrogate, Adaptive)):
            check_surrogate(self.surrogate)
        if _is_one_of(self.regularization, tuple(REGULARIZATIONS)):
            self.regularization = REGULARIZATIONS[self.regularization]
        chosen = self.regularization
        known = chosen is None or (isinstance(chosen, Regularization) and not isinstance(chosen, type))
        _require(
            "regularization",
            chosen,
            known,
            f"{_listed(REGULARIZATIONS)}, None or an object like TrustRegion()",
        )
        names = ("auto", *SCHEDULES)
        known = _is_one_of(self.schedule, names) or isinstance(self.schedule, Dynamic)
        _require("schedule", self.schedule, known, f"{_listed(names)} or a Dynamic()")


OPTION_NAMES = tuple(field.name for field in fields(Options))


def check_workers(workers: Any) -> None:
    """Raise `InputError` unless this is a number of workers, or None."""
    _require("workers", workers, workers is None or _is_count(workers), "a whole number from 1")


def check_client(client: Any, workers: int | None) -> None:
    """Raise `InputError` unless this is an open, blocking Dask client."""
    from distributed import Client

    _require("client", client, isinstance(client, Client), "a distributed.Client")
    if client.status != "running" or client.asynchronous:
        raise InputError("client must be open, and not asynchronous.")
    if workers is not None:
        raise InputError("Pass either client or workers: with a client, all of its workers are used.")


def check_solver_travels(solvers: Solvers, client: Any) -> None:
    """Raise `InputError` if the solver cannot be sent to the client's workers."""
    if client is not None and solvers.chosen.threads_only:
        raise InputError("A gurobipy.Env cannot be sent to a cluster. Pass env as a mapping of its parameters.")


def solver_choice(
    name: str | None, options: Mapping[str, Any] | None, defaults: tuple[str, dict[str, Any]]
) -> tuple[str, dict[str, Any], float | None]:
    """Return the solver's name and options, and apart from them a time limit, which is meant for the whole run."""
    _require("solver_options", type(options), options is None or isinstance(options, Mapping), "a mapping")
    chosen = dict(defaults[1] if options is None else options)
    _require("solver_options", list(chosen), all(isinstance(key, str) for key in chosen), "keyed by option names")
    limits = [chosen.pop(key) for key in list(chosen) if key.lower() in ("time_limit", "timelimit")]
    return defaults[0] if name is None else name, chosen, limits[0] if limits else None


def _bytes(size: Any) -> float:
    from dask.utils import parse_bytes

    try:
        number = parse_bytes(size) if isinstance(size, str) else size
    except ValueError:
        number = None
    _require("worker_memory", size, _is_number(number) and number > 0, "a number of bytes, or a size such as '2GB'")
    return float(number)


def _require(name: str, value: object, holds: bool, expected: str) -> None:
    if not holds:
        raise InputError(f"{name} must be {expected}, not {value!r}.")


def _is_one_of(value: object, choices: tuple[object, ...]) -> bool:
    return (value is None or isinstance(value, str | bool)) and value in choices


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _is_count(value: Any, least: int = 1) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _listed(names: Any) -> str:
    return "one of " + ", ".join(map(repr, names))

"""The keywords of `solve`, checked before anything is built."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from pypsa_benders.errors import InputError
from pypsa_benders.files.atomic import check_writable
from pypsa_benders.methods.benders.asynchronous import Dynamic, Static
from pypsa_benders.methods.benders.regularization import REGULARIZATIONS, Regularization, TrustRegion
from pypsa_benders.methods.benders.rules import OurRules, PaperRules, Rules
from pypsa_benders.methods.benders.tuning import Tuning
from pypsa_benders.network.keywords import solver_defaults
from pypsa_benders.priority.adaptive import Adaptive
from pypsa_benders.priority.protocol import is_policy
from pypsa_benders.priority.surrogates import SURROGATES, check_surrogate
from pypsa_benders.solvers.chain import Solvers
from pypsa_benders.validation import is_count, is_number, require, require_between, require_count

POLICY_NAMES = ("auto", "adaptive", "learned", "random", "perfect")
METHOD_NAMES = ("auto", "cuts", "barrier")
_KEYWORDS_OF_CUTS = ("surrogate", "regularization", "schedule", "blocks", "preset")
SCHEDULE_NAMES = ("auto", "sequential", "synchronous", "static", "dynamic")


class Default(str):
    """The value of a keyword that the user did not name, and that a preset may therefore set."""


AUTO, TRUST_REGION = Default("auto"), Default("trust-region")


@dataclass
class Options:
    """The user's choices. ``"auto"`` stays until the problem's size is known."""

    gap: float = 1e-3
    polish: bool | None = None
    method: str = AUTO
    surrogate: Any = AUTO
    regularization: Any = TRUST_REGION
    schedule: Any = AUTO
    blocks: int | str = AUTO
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
    rules: Rules = field(default_factory=OurRules)
    tuning: Tuning = field(default_factory=Tuning)

    def __post_init__(self) -> None:
        self._check_numbers()
        self._check_running()
        require("preset", self.preset, _is_one_of(self.preset, (None, "auto", "paper")), "None or 'paper'")
        self._settle_method()
        if self.preset == "paper":
            self._follow_paper()
        self._check_methods()

    def but(self, **changes: Any) -> Options:
        """Return a copy with other limits. Checking it again would take the defaults for the user's choices."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def _check_numbers(self) -> None:
        require_between("gap", self.gap, high=1.0)
        blocks, seconds = self.blocks, self.time_limit
        require("blocks", blocks, _is_one_of(blocks, ("auto",)) or is_count(blocks), "'auto' or a whole number from 1")
        require("time_limit", seconds, seconds is None or (is_number(seconds) and seconds > 0), "seconds above 0")
        for name in ("workers", "max_iterations"):
            require_count(name, 1 if getattr(self, name) is None else getattr(self, name))
        require("seed", self.seed, is_count(self.seed, 0) and self.seed < 2**32, "a whole number from 0 to 2**32 - 1")
        if self.worker_memory is not None:
            self.worker_memory = _bytes(self.worker_memory)

    def _check_running(self) -> None:
        require("callback", self.callback, self.callback is None or callable(self.callback), "a function")
        require("progress", self.progress, _is_one_of(self.progress, (True, False)), "True or False")
        if self.checkpoint is not None:
            require("checkpoint", self.checkpoint, isinstance(self.checkpoint, str | os.PathLike), "a path")
            check_writable(self.checkpoint, None)
        if self.client is not None:
            check_client(self.client, self.workers)

    def _settle_method(self) -> None:
        require("method", self.method, _is_one_of(self.method, METHOD_NAMES), _listed(METHOD_NAMES))
        values = {name: getattr(self, name) for name in _KEYWORDS_OF_CUTS} | {"preset": self.preset or "auto"}
        named = [
            name for name, value in values.items() if not (isinstance(value, Default) or _is_one_of(value, ("auto",)))
        ]
        if named and self.method == "barrier":
            raise InputError(f"{' and '.join(named)} can steer only the cuts, not method='barrier'. Leave one out.")
        if named:
            self.method = "cuts"
        require("polish", self.polish, _is_one_of(self.polish, (None, True, False)), "True, False or None")
        if self.polish is None:
            self.polish = not named

    def _follow_paper(self) -> None:
        self.rules = PaperRules()
        if isinstance(self.surrogate, Default) or _is_one_of(self.surrogate, tuple(SURROGATES)):
            self.surrogate = SURROGATES.get(self.surrogate, SURROGATES["nearest"]).paper()
        paper = {"regularization": TrustRegion(radius=0.01, adaptive=False), "schedule": "sequential", "blocks": 1}
        vars(self).update({name: value for name, value in paper.items() if isinstance(getattr(self, name), Default)})
        if _is_one_of(self.schedule, ("dynamic",)):
            self.schedule = Dynamic(h_min=1e-4, h_max=5.0)

    def _check_methods(self) -> None:
        if isinstance(self.surrogate, str):
            names = (*POLICY_NAMES, *SURROGATES)
            require(
                "surrogate", self.surrogate, self.surrogate in names, f"{_listed(names)}, None, a policy or a regressor"
            )
        if _is_one_of(self.surrogate, ("adaptive",)):
            self.surrogate = Adaptive()
        built_in = _is_one_of(self.surrogate, (None, *POLICY_NAMES)) or isinstance(self.surrogate, Adaptive)
        if not (built_in or is_policy(self.surrogate)):
            check_surrogate(self.surrogate)
        if _is_one_of(self.regularization, ("auto", *REGULARIZATIONS)):
            self.regularization = REGULARIZATIONS.get(self.regularization, TrustRegion())
        chosen = self.regularization
        known = chosen is None or (isinstance(chosen, Regularization) and not isinstance(chosen, type))
        require("regularization", chosen, known, f"{_listed(REGULARIZATIONS)}, None or an object like TrustRegion()")
        if _is_one_of(self.schedule, ("static", "dynamic")):
            self.schedule = Static() if self.schedule == "static" else Dynamic()
        known = _is_one_of(self.schedule, SCHEDULE_NAMES) or isinstance(self.schedule, Static | Dynamic)
        require("schedule", self.schedule, known, f"{_listed(SCHEDULE_NAMES)} or a Dynamic()")


OPTION_NAMES = tuple(field.name for field in fields(Options) if field.name not in ("rules", "tuning"))


def named(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the keywords that are at their defaults. None is a choice only for two of them."""
    return {
        name: value
        for name, value in keywords.items()
        if not isinstance(value, Default) and (value is not None or name in ("surrogate", "regularization"))
    }


def check_client(client: Any, workers: int | None) -> None:
    """Raise `InputError` unless this is an open, blocking Dask client."""
    from distributed import Client

    require("client", client, isinstance(client, Client), "a distributed.Client")
    if client.status != "running" or client.asynchronous:
        raise InputError("client must be open, and not asynchronous.")
    if workers is not None:
        raise InputError("Pass either client or workers: with a client, all of its workers are used.")


def choose_solvers(
    name: str | None, options: Mapping[str, Any] | None, env: Any, client: Any
) -> tuple[Solvers, float | None]:
    """Return the checked solvers, and a time limit from among their options, which is meant for the whole run."""
    require("solver_options", type(options), options is None or isinstance(options, Mapping), "a mapping")
    default_name, default_options = solver_defaults()
    chosen = dict(default_options if options is None else options)
    require("solver_options", list(chosen), all(isinstance(key, str) for key in chosen), "keyed by option names")
    limits = [chosen.pop(key) for key in list(chosen) if key.lower() in ("time_limit", "timelimit")]
    solvers = Solvers.named(default_name if name is None else name, chosen, env)
    if client is not None and solvers.chosen.threads_only:
        raise InputError("A gurobipy.Env cannot be sent to a cluster. Pass env as a mapping of its parameters.")
    return solvers, limits[0] if limits else None


def _bytes(size: Any) -> float:
    from dask.utils import parse_bytes

    try:
        number = parse_bytes(size) if isinstance(size, str) else size
    except ValueError:
        number = None
    require("worker_memory", size, is_number(number) and number > 0, "a number of bytes, or a size such as '2GB'")
    return float(number)


def _is_one_of(value: object, choices: tuple[object, ...]) -> bool:
    return (value is None or isinstance(value, str | bool)) and value in choices


def _listed(names: Any) -> str:
    return "one of " + ", ".join(map(repr, names))

"""Gurobi's environments. Each serves one solve at a time and may hold a licence seat, so few are opened."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pypsa_benders.errors import InputError, InterruptError

USE_HIGHS = 'solver_name="highs", which needs no licence'
_SECRET_ENDINGS = ("accessid", "licenseid", "password", "proxy", "secret", "secretkey", "token")

# Solvers with equal options, such as the copies sent to one worker, share seats, which end with the last of them.
_SHARED: weakref.WeakValueDictionary[str, Seats] = weakref.WeakValueDictionary()


class Seats:
    """Opens another environment only while all are busy. Once that is refused, solves take turns."""

    def __init__(self, options: Mapping[str, Any], env: Any) -> None:
        self._options, self._lent = options, env is not None
        self._opened: list[Any] = []
        self._idle, self._may_open = [env] * self._lent, not self._lent
        self._changed = threading.Condition()
        weakref.finalize(self, _dispose, self._opened)

    @contextmanager
    def model(self, stop: Callable[[], bool] = bool) -> Iterator[Any]:
        """Yield an empty model with the user's options."""
        environment = self._take(stop)
        try:
            with import_gurobipy().Model(env=environment) as model:
                if self._lent:
                    self._configure(model)
                yield model
        finally:
            with self._changed:
                self._idle.append(environment)
                self._changed.notify()

    def _take(self, stop: Callable[[], bool]) -> Any:
        with self._changed:
            if not self._idle and self._may_open:
                try:
                    self._opened.append(self._open())
                    return self._opened[-1]
                except InputError:
                    if not self._opened:
                        raise
                    self._may_open = False
            while not self._changed.wait_for(lambda: self._idle, 0.1):
                if stop():
                    raise InterruptError
            return self._idle.pop()

    def _open(self) -> Any:
        gp = import_gurobipy()
        environment = None
        try:
            self._configure(environment := gp.Env(empty=True))
            environment.start()
        except BaseException as error:
            _dispose([] if environment is None else [environment])
            if not isinstance(error, gp.GurobiError):
                raise
            raise InputError(
                f"Gurobi found no valid licence, or no free seat ({self.without_secrets(error)}). Set "
                f"GRB_LICENSE_FILE, give the licence's parameters in solver_options, or use {USE_HIGHS}."
            ) from None
        return environment

    def _configure(self, target: Any) -> None:
        gp = import_gurobipy()
        target.setParam("OutputFlag", 0)
        for name, value in self._options.items():
            try:
                target.setParam(name, value)
            except (gp.GurobiError, AttributeError, OverflowError, TypeError, ValueError) as error:
                if "unknown parameter" in str(error).lower():
                    raise InputError(f"Gurobi has no parameter {name!r}. Check solver_options.") from None
                raise InputError(
                    f"Gurobi rejects the value of {name!r} in solver_options: {self.without_secrets(error)}"
                ) from None
            # Only solves get to log, because an environment would echo the licence's parameters.
            target.setParam("OutputFlag", 0)

    def without_secrets(self, error: BaseException) -> str:
        message = str(error).strip()
        secrets = [str(value) for name, value in self._options.items() if plain(name).endswith(_SECRET_ENDINGS)]
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            message = message.replace(secret, "***")
        return message


def seats_for(options: Mapping[str, Any], env: Any) -> Seats:
    """Return this process's seats for some options, or the one that the user lends as ``env``."""
    if env is None:
        return _SHARED.setdefault(repr(list(options.items())), Seats(options, None))
    if not hasattr(env, "setParam"):
        raise InputError(f"env must be a gurobipy.Env or a mapping of its parameters, not {type(env).__name__}.")
    return Seats(options, env)


def _dispose(environments: list[Any]) -> None:
    for environment in environments:
        environment.dispose()


def plain(name: object) -> str:
    """Spell a parameter's name without the case and the underscores, which Gurobi ignores."""
    return str(name).lower().replace("_", "")


def import_gurobipy() -> Any:
    """Return the package, which is an extra."""
    try:
        import gurobipy
    except ImportError as error:
        raise InputError(
            f'solver_name="gurobi" needs the package gurobipy, which cannot be imported ({error}). '
            f'Install it with pip install "pypsa-benders[gurobi]", or use {USE_HIGHS}.'
        ) from error
    return gurobipy

"""Checks of the numbers and names that users pass."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from functools import wraps
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

from pypsa_benders.errors import InputError

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


class KeywordError(InputError, TypeError):
    """An unknown keyword, for which Python itself would raise a `TypeError`."""


def checks_keywords(
    others: Iterable[str] = (),
) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """Let a function refuse a keyword that is not its own or among the ``others``, and name the nearest right one."""

    def decorate(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        parameters = inspect.signature(function).parameters.values()
        known = {*(each.name for each in parameters if each.kind is not each.VAR_KEYWORD), *others}
        otherwise = "Solver settings go in solver_options." if "solver_options" in known else ""

        @wraps(function)
        def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
            for name in sorted(keywords.keys() - known):
                raise KeywordError(f"Unknown keyword {name!r}. {suggestion(name, known) or otherwise}".strip())
            return function(*arguments, **keywords)

        return checked

    return decorate


def suggestion(name: object, known: Iterable[str]) -> str:
    """Return a question that names the nearest of the known names, if one is near."""
    close = get_close_matches(str(name), sorted(known), n=1)
    return f"Did you mean {close[0]!r}?" if close else ""


def require(name: str, value: object, holds: bool, expected: str) -> None:
    """Raise `InputError` unless a condition on a value ``holds``."""
    if not holds:
        raise InputError(f"{name} must be {expected}, not {value!r}.")


def require_between(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> None:
    """Raise `InputError` unless ``value`` is a number strictly between the limits."""
    limits = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
    require(name, value, is_number(value) and low < value < high, f"a number {limits}")


def require_count(name: str, value: Any, least: int = 1) -> None:
    """Raise `InputError` unless ``value`` is a whole number from ``least``."""
    require(name, value, is_count(value, least), f"a whole number from {least}")


def is_number(value: Any) -> bool:
    """Tell whether a value is a real number, and no truth value or NaN."""
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def is_count(value: Any, least: int = 1) -> bool:
    """Tell whether a value is a whole number from ``least``, and no truth value."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least

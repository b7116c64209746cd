"""Checks of the numbers and names that users pass."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any

from pypsa_benders.errors import InputError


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

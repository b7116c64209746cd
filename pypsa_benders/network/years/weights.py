"""The probabilities of weather years."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError


def scenario_name(key: Any) -> str:
    """Return the text that PyPSA keeps as the name of a scenario."""
    return "-".join(map(str, key)) if isinstance(key, tuple) else str(key)


def probabilities(weights: Any, names: list[str]) -> Floats:
    """Return one weight for each name, scaled to sum to 1. Without ``weights`` they are equal."""
    if weights is None:
        return np.full(len(names), 1 / len(names))
    if isinstance(weights, Mapping | pd.Series):
        by_name = {scenario_name(key): weight for key, weight in weights.items()}
        if set(by_name) != set(names) or len(weights) != len(names):
            given = [scenario_name(key) for key, _ in weights.items()]
            raise InputError(f"weights has the keys {given}, but the years are named {names}.")
        listed = [by_name[name] for name in names]
    elif isinstance(weights, Iterable) and not isinstance(weights, str | bytes | Set):
        listed = list(weights)
        if len(listed) != len(names):
            raise InputError(f"weights has {len(listed)} entries for {len(names)} years: {names}.")
    else:
        raise InputError(f"weights must be a list, or a mapping from year to weight, not {weights!r}.")
    values = np.array([_weight(name, weight) for name, weight in zip(names, listed, strict=True)])
    if not values.any():
        raise InputError("All weights are zero. At least one year needs a positive weight.")
    return values / values.sum()


def _weight(name: str, weight: Any) -> float:
    try:
        value = float(weight)
    except (TypeError, ValueError):
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f"The weight of {name!r} must be a finite number of 0 or more, not {weight!r}.")
    return value

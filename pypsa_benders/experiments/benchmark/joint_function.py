"""``each_year`` for ``n.optimize()``, which knows only the model of all years."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd
import pypsa

from pypsa_benders.errors import UnsupportedError


def call_on_all_years(each_year: Callable[..., Any], network: pypsa.Network, snapshots: pd.Index) -> None:
    """Call the function once, as ``extra_functionality``. Refuse it if what it adds would tie the years together."""
    model = network.model
    known_variables = set(model.variables)
    known_constraints = set(model.constraints)
    try:
        each_year(network, snapshots)
    except Exception as error:
        raise UnsupportedError(f"each_year raised {type(error).__name__} on the model of all years: {error}") from error
    if len(network.scenarios) < 2:
        return
    for name in set(model.variables) - known_variables:
        dimensions = model.variables[name].dims
        if "snapshot" in dimensions and "scenario" not in dimensions:
            raise UnsupportedError(f"each_year adds one {name!r} for all years, when it sees them together")
    operation = [variable.range for _, variable in model.variables.items() if "scenario" in variable.dims]
    for name in set(model.constraints) - known_constraints:
        labels = model.constraints[name].vars
        if "scenario" in labels.dims:
            continue
        if any(((start <= labels) & (labels < end)).any() for start, end in operation):
            raise UnsupportedError(f"each_year adds one {name!r} for all years, when it sees them together")

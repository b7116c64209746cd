"""Digests that tell whether a stored run answers the same question as a new one."""

from __future__ import annotations

import hashlib
import inspect
import json
import sys
from typing import Any

import pandas as pd
import pypsa
from dask.base import tokenize


def digest(value: Any) -> str:
    """Hash plain values by their content, and other objects by their state and source code."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=_describe).encode()).hexdigest()[:24]


def _describe(value: Any) -> list[str]:
    # Dask knows an importable function or class only by its name, which an edit leaves as it was.
    owner = value if inspect.isroutine(value) or inspect.isclass(value) else type(value)
    module = sys.modules.get(owner.__module__)
    try:
        # A class relies on the rest of its file, but a script also holds what is done with the grid afterwards.
        source = inspect.getsource(owner if module is None or module.__name__ == "__main__" else module)
    except (OSError, TypeError):
        source = getattr(module, "__version__", "")
    return [owner.__qualname__, tokenize(value), source]


def network_digest(network: pypsa.Network) -> str:
    """Hash every table of ``network``."""
    tables = {"snapshots": network.snapshot_weightings, "scenarios": network.scenario_weightings}
    if network.has_periods:
        tables["periods"] = network.investment_period_weightings
    for component in network.components:
        if component.name != "SubNetwork":
            tables[component.name] = component.static
            tables |= {f"{component.name} {name}": table for name, table in component.dynamic.items()}
            curves = getattr(component, "piecewise", {})
            tables |= {f"{component.name} {name} curve": table for name, table in curves.items()}
    contents = {name: _table_digest(table) for name, table in tables.items() if not table.empty}
    return digest([contents, network.risk_preference])


def _table_digest(table: pd.DataFrame) -> list[str]:
    rows = pd.util.hash_pandas_object(table).to_numpy()
    return [str(table.columns.tolist()), hashlib.sha256(rows.tobytes()).hexdigest()]

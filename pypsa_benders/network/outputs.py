"""Which of a network's tables hold results."""

from __future__ import annotations

import re

import pandas as pd
import pypsa

# PyPSA makes these series as it needs them: for further ports and for duals.
_MADE_ON_DEMAND = re.compile(r"p\d+|loss|mu_.+|.+_piecewise_opt")


def output_series(component: pypsa.Components) -> list[str]:
    """The names of a component's time series that are results."""
    status = component.defaults["status"].to_dict()
    return [
        name
        for name in component.dynamic
        if status.get(name) == "Output" or (name not in status and _MADE_ON_DEMAND.fullmatch(name))
    ]


def output_columns(component: pypsa.Components) -> list[str]:
    """The names of a component's static columns that an optimisation fills."""
    outputs = component.defaults.index[component.defaults["status"] == "Output"]
    return [name for name in outputs if name in component.static and (name == "mu" or name.endswith("_opt"))]


def clear_outputs(network: pypsa.Network) -> None:
    """Remove the results of earlier runs."""
    for component in network.components.values():
        for name in output_series(component):
            if len(component.dynamic[name].columns):
                blank = pd.DataFrame(index=network.snapshots, columns=component.static.index[:0], dtype=float)
                component.dynamic[name] = blank
        if len(component.static):
            for name in output_columns(component):
                component.static[name] = float(component.defaults.at[name, "default"])

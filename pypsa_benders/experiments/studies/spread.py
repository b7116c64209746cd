"""Compare settings over several sets of years, since the solves of any one run owe much to chance."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from pypsa_benders.report.style import BLUE, INK, label, tidy

REFERENCE = "adaptive"


def spread_table(grid: xr.Dataset) -> pd.DataFrame:
    """Return each setting's median and range of solves, and how it compares run by run.

    The standard is the setting of that name, or for each run the best of those that start with ``all-``. A run that
    did not converge counts for nothing but the first column.
    """
    solves = _converged(grid)
    table = pd.DataFrame({"optimal": solves.count().map(f"{{}} of {len(solves)}".format), "median": solves.median()})
    table["range"] = [f"{each.min():.0f} to {each.max():.0f}" if each.count() else "" for _, each in solves.items()]
    references = {"the standard": solves.filter(regex="^all-|^standard$"), REFERENCE: solves.filter([REFERENCE])}
    for name, reference in references.items():
        if not reference.empty:
            changes = solves.div(reference.min(axis=1), axis=0) - 1
            table[f"against {name}"] = [_spread(100 * each.dropna()) for _, each in changes.items()]
    return table


def spread_figure(grid: xr.Dataset) -> Figure:
    """Draw a row for each setting, with a dot for each run and a bar at their median."""
    solves = _converged(grid)
    figure = Figure(figsize=(7.0, 1.2 + 0.35 * solves.shape[1]), layout="constrained")
    axes, rows = tidy(figure.add_subplot(), "x"), np.arange(solves.shape[1])
    axes.plot(solves.to_numpy().ravel(), np.tile(rows, len(solves)), "o", color=BLUE, alpha=0.5)
    axes.plot(solves.median(), rows, "|", color=INK, markersize=16)
    axes.set_yticks(rows, [label(setting, 40) for setting in solves])
    axes.set(xlabel="Sub-problems solved", xlim=(0, None), ylim=(len(rows) - 0.5, -0.5))
    return figure


def _converged(grid: xr.Dataset) -> pd.DataFrame:
    solves = grid.solves.where(grid.condition == "optimal").transpose("years", "seed", "setting").to_numpy()
    return pd.DataFrame(solves.reshape(-1, solves.shape[2]), columns=pd.Index(grid.setting.to_numpy(), name="setting"))


def _spread(percentages: pd.Series) -> str:
    if not percentages.any():
        return ""
    return f"{percentages.median():+.0f} % ({percentages.min():+.0f} to {percentages.max():+.0f})"

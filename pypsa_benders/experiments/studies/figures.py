"""The studies' figures."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pypsa_benders.report.style import label, tidy
from pypsa_benders.report.text import number
from pypsa_benders.validation import checks_keywords

# The palette of Okabe and Ito, with grey for the baseline.
_COLOURS = ("#7f8992", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_AXIS_NAMES = {"solves": "Sub-problems solved", "seconds": "Wall time, s"}


def _panels(count: int, height: float = 4.0, **shared: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(max(7.0, 4.6 * count), height), layout="constrained")
    return figure, [tidy(axes) for axes in figure.subplots(1, count, squeeze=False, **shared)[0]]


def _colour(position: int) -> str:
    return _COLOURS[position % len(_COLOURS)]


def _legend(figure: Figure, axes: Axes) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)


def convergence(grid: xr.Dataset) -> Figure:
    """Draw the proven gap over the solves so far, for the first seed."""
    figure, panels = _panels(grid.sizes["years"], sharey=True)
    for axes, years in zip(panels, grid.years.to_numpy(), strict=True):
        for position, setting in enumerate(grid.setting.to_numpy()):
            run = grid.sel(setting=setting, years=years).isel(seed=0)
            if "history_gap" in run:
                gap = 100 * run.history_gap.where(np.isfinite(run.history_gap) & (run.history_gap > 0))
                style: dict[str, Any] = {
                    "color": _colour(position),
                    "marker": ".",
                    "markersize": 4,
                    "label": label(setting),
                }
                axes.step(run.history_solves, gap, where="post", **style)
        axes.set(yscale="log", xlabel=_AXIS_NAMES["solves"], title=f"Years: {label(years)}", xlim=(0, None))
    panels[0].set_ylabel("Proven gap, %")
    _legend(figure, panels[0])
    return figure


@checks_keywords()
def plot_solves(grid: xr.Dataset) -> Figure:
    """Draw the paper's figure: each setting's solves as bars, by number of years.

    Parameters
    ----------
    grid
        What `run_grid` has returned. Bars are medians over the seeds, and hatched if a run did not converge.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, to show or to save.

    Examples
    --------
    >>> settings = {"standard": {"surrogate": None}}
    >>> grid = pypsa_benders.experiments.run_grid(lambda years: n, settings, [None], "grid/all.nc", progress=False)
    >>> pypsa_benders.experiments.plot_solves(grid).savefig("solves.png")
    """
    return by_years(grid)


def by_years(grid: xr.Dataset, measures: tuple[str, ...] = ("solves",)) -> Figure:
    """Draw the medians over the seeds as bars. A hatched bar has a run that did not converge."""
    figure, panels = _panels(len(measures))
    settings, groups = grid.setting.to_numpy(), np.arange(grid.sizes["years"])
    width = 0.8 / len(settings)
    for axes, measure in zip(panels, measures, strict=True):
        for position, setting in enumerate(settings):
            runs = grid.sel(setting=setting)
            heights = runs[measure].to_pandas().median(axis=1)
            places = groups - 0.4 + (position + 0.5) * width
            bars = axes.bar(places, heights, 0.92 * width, color=_colour(position), label=label(setting))
            axes.bar_label(bars, fmt=number, fontsize=8)
            for bar, converged in zip(bars, (runs.condition == "optimal").all("seed"), strict=True):
                bar.set_hatch("" if converged else "///")
        axes.set_xticks(groups, [label(years, 20) for years in grid.years.to_numpy()])
        axes.set(xlabel="Years", ylabel=_AXIS_NAMES[measure])
        if measure == "seconds" and "simulated" in grid and grid.simulated.max() > 0:
            axes.set_ylabel("Time on simulated workers, s")
    _legend(figure, panels[0])
    return figure


def methods(grid: xr.Dataset) -> Figure:
    """Draw one row a method, with its median solves and time for each set of years."""
    settings, groups = grid.setting.to_numpy(), grid.years.to_numpy()
    figure, panels = _panels(2, height=1.5 + len(settings) * (0.2 + 0.1 * len(groups)), sharey=True)
    rows, height = np.arange(len(settings)), 0.8 / len(groups)
    for axes, measure in zip(panels, ("solves", "seconds"), strict=True):
        for position, years in enumerate(groups):
            runs = grid.sel(years=years)
            places, name = rows - 0.4 + (position + 0.5) * height, f"Years: {label(years)}"
            widths = runs[measure].to_pandas().median(axis=1)
            bars = axes.barh(places, widths, height, color=_colour(position + 1), label=name)
            for bar, converged in zip(bars, (runs.condition == "optimal").all("seed"), strict=True):
                bar.set_hatch("" if converged else "///")
        axes.grid(False, axis="y")
        tidy(axes, "x").set_xlabel(_AXIS_NAMES[measure])
    panels[0].set_yticks(rows, [label(setting, 40) for setting in settings])
    panels[0].invert_yaxis()
    _legend(figure, panels[0])
    return figure


def errors(accuracy: xr.Dataset) -> Figure:
    """Draw each surrogate's error as its training set grows."""
    figure, panels = _panels(2, height=4.5, sharey=True, sharex=True)
    titles = ("A: trained from the first iteration", "B: without the first ten")
    for axes, part, title in zip(panels, "AB", titles, strict=True):
        for position, name in enumerate(accuracy.surrogate.to_numpy()):
            error = accuracy.mean_squared_error.sel(part=part, surrogate=name)
            style: dict[str, Any] = {"color": _colour(position + 1), "linestyle": "--" if "scaled" in name else "-"}
            axes.plot(error.trained_until, error.where(error > 0), marker=".", label=label(name), **style)
        axes.set(yscale="log", xlabel="Trained up to iteration", title=title)
        axes.locator_params(axis="x", integer=True)
        if accuracy.mean_squared_error.sel(part=part).isnull().all():
            axes.text(0.5, 0.5, "The run was too short.", ha="center", transform=axes.transAxes)
    panels[0].set_ylabel("Mean squared error, millions squared")
    _legend(figure, panels[0])
    return figure

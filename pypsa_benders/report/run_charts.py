"""Charts of the run. Each draws on a figure and returns the height that it needs, in inches.

A run can have 100,000 solves, so the charts of solves are images whose size does not depend on their number.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from pypsa_benders.arrays import Floats
from pypsa_benders.report import style
from pypsa_benders.report.tables import Tables
from pypsa_benders.report.text import number, percent, time_unit

TIME_SLICES = 900
MOST_ROWS, MOST_COLUMNS = 600, 1000
MOST_POINTS = 4000
MOST_BORDERS = 60


def bounds(tables: Tables, canvas: style.Canvas) -> float:
    """Draw both bounds and the gap over time."""
    columns = ["seconds", "lower_bound", "upper_bound", "gap"]
    history = tables.result.history.reindex(columns=columns).astype(float).replace([np.inf, -np.inf], np.nan)
    known = history[["lower_bound", "upper_bound"]]
    if known.isna().all(axis=None):
        return style.nothing(canvas, "No bound was proven.")
    last = known.ffill().iloc[-1].dropna()
    size, title = style.money_title("Cost", last.abs().max())
    length, unit = time_unit(history["seconds"].max())
    time = history["seconds"] / length
    line: dict[str, Any] = {"drawstyle": "steps-post", "marker": "." if len(history) <= 100 else ""}

    (left, right), rows = style.panels(canvas, 2)
    right.sharex(left)
    style.tidy(left).plot(time, known["upper_bound"] / size, color=style.ORANGE, label="best plan", **line)
    left.plot(time, known["lower_bound"] / size, color=style.BLUE, label="lower bound", **line)
    # The first bounds can be off by orders of magnitude, and would flatten the rest.
    reach = max(0.25 * last.abs().max(), last.max() - last.min())
    low, high = known.min(axis=None), known.max(axis=None)
    if reach > 0 and (low < last.min() - reach or high > last.max() + reach):
        low, high = max(low, last.min() - reach), min(high, last.max() + reach)
        left.set_ylim((low - 0.05 * reach) / size, (high + 0.05 * reach) / size)
    left.set(xlabel=f"Time ({unit})", ylabel=title)
    style.plain_numbers(left.yaxis, 8)
    style.legend_above(left)

    style.tidy(right).set(xlabel=f"Time ({unit})", ylabel="Gap")
    gap = history["gap"]
    if (gap > 0).any():
        # A gap of zero has no place on this scale, so it lies at the foot of the axis.
        foot = 10 ** np.floor(np.log10(gap[gap > 0].min()) - 0.1)
        right.semilogy(time, gap.clip(lower=foot), color=style.INK, **line)
        right.set_ylim(foot, max(2 * gap.max(), 12 * foot))
        right.yaxis.set_major_formatter(FuncFormatter(lambda share, _: percent(share)))
        right.yaxis.set_minor_formatter(NullFormatter())
    else:
        right.set_yticks([])
        note = "zero" if gap.notna().any() else "unknown"
        right.text(0.5, 0.5, note, ha="center", color=style.INK, transform=right.transAxes)
    return 2.8 * rows


def solves(tables: Tables, canvas: style.Canvas) -> float:
    """Draw which sub-problem was solved for which candidate, or took part in which round of the barrier."""
    result = tables.result
    if result.solves.empty or not (drawn := result.solves["kind"].isin(["solve", "newton"])).any():
        return style.nothing(canvas, "No sub-problem was solved exactly.")
    table = result.solves[drawn]
    names = pd.Index(result.scenario_costs.index).union(pd.Index(table["scenario"].unique()), sort=False)
    block, blocks = pd.factorize(table["block"], sort=True)
    iteration = table["iteration"].to_numpy(dtype=int)
    first, last = iteration.min(), iteration.max()
    solved = np.zeros((len(names) * len(blocks), last - first + 1), dtype=bool)
    solved[names.get_indexer(table["scenario"]) * len(blocks) + block, iteration - first] = True

    axes = style.tidy(canvas.subplots(), None)
    shares = _averaged(_averaged(solved, MOST_ROWS).T, MOST_COLUMNS).T
    _shade(axes, shares, (first - 0.5, last + 0.5), len(names))
    if len(names) <= MOST_BORDERS:
        # Among thin rows of blocks, a white border would pass for a skipped block.
        border = "black" if len(blocks) > 1 else "white"
        axes.hlines(np.arange(1, len(names)) - 0.5, first - 0.5, last + 0.5, color=border, linewidth=1)
    if last - first < 80 and len(solved) <= 100:
        axes.vlines(np.arange(first, last) + 0.5, -0.5, len(names) - 0.5, color="white", linewidth=0.6)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.set(xlabel="Iteration", ylabel=f"Year, in {len(blocks)} time blocks" if len(blocks) > 1 else "Year")
    style.name_rows(axes, list(names))
    _explain_shades(axes, f"solved ({percent(solved.mean())})", "skipped")
    return max(style.height_of_rows(len(names) + 1), 3.2 if len(blocks) > 1 else 0)


def workers(tables: Tables, canvas: style.Canvas) -> float:
    """Draw when each worker was solving."""
    result = tables.result
    table = result.solves.reindex(columns=["worker", "start", "seconds"]).dropna(subset=["start", "seconds"])
    if table.empty:
        return style.nothing(canvas, "No sub-problem was solved.")
    end = max((table["start"] + table["seconds"]).max(), result.timings.get("total", 0.0), 1e-6)
    edges = np.linspace(0, end, TIME_SLICES + 1)
    busy = {
        worker: busy_shares(part["start"].to_numpy(float), part["seconds"].to_numpy(float), edges)
        for worker, part in table.groupby("worker", sort=False, dropna=False, observed=True)
    }
    shares = np.array(list(busy.values()))
    length, unit = time_unit(end)

    axes = style.tidy(canvas.subplots(), None)
    _shade(axes, _averaged(shares, MOST_ROWS), (0, end / length), len(busy))
    if len(busy) <= MOST_BORDERS:
        axes.hlines(np.arange(1, len(busy)) - 0.5, 0, end / length, color="white", linewidth=2)
    axes.set(xlabel=f"Time ({unit})", ylabel="Worker")
    style.name_rows(axes, list(busy))
    _explain_shades(axes, f"solving ({percent(shares.mean())})", "setting up or waiting")
    return style.height_of_rows(len(busy) + 2)


def busy_shares(starts: Floats, seconds: Floats, edges: Floats) -> Floats:
    """Return the share of each interval between ``edges`` that one worker spent on these solves."""
    times = np.concatenate([starts, starts + seconds])
    order = np.argsort(times, kind="stable")
    running = np.cumsum(np.repeat([1, -1], len(starts))[order])
    worked = np.concatenate([[0.0], np.cumsum(np.diff(times[order]) * (running[:-1] > 0))])
    return np.diff(np.interp(edges, times[order], worked)) / np.diff(edges)


def estimates(tables: Tables, canvas: style.Canvas) -> float:
    """Draw the surrogate's and the cut model's estimates against exact values, and how their errors fall."""
    columns = ["iteration", "exact", "cut_value", "estimate"]
    table = tables.result.solves.reindex(columns=columns).astype(float).replace([np.inf, -np.inf], np.nan)
    table = table.dropna(subset="exact").dropna(subset=["cut_value", "estimate"], how="all")
    if table.empty:
        return style.nothing(canvas, "No solve has both an estimate and an exact value.")
    # Early candidates lack capacity and cost far more. They would squeeze all others into one corner.
    low, high = table["exact"].quantile([0.01, 0.9] if len(table) > 20 else [0, 1])
    margin = 0.15 * (high - low) or 0.15 * abs(high) or 1.0
    size, suffix = style.money_title("", max(abs(low), abs(high)))
    view = ((low - margin) / size, (high + margin) / size)

    panels, rows = style.panels(canvas, 2)
    left, right = map(style.tidy, panels)
    left.plot(view, view, color=style.GREY, linewidth=1, zorder=1)
    shown = table.sample(min(len(table), MOST_POINTS), random_state=0) / size
    dots: dict[str, Any] = {
        "s": 16 if len(shown) < 300 else 5,
        "alpha": 0.6,
        "linewidths": 0,
        "rasterized": len(shown) > 300,
    }
    for column, name, colour in (("cut_value", "cut model", style.BLUE), ("estimate", "surrogate", style.ORANGE)):
        if table[column].notna().any():
            left.scatter(shown["exact"], shown[column], color=colour, label=name, **dots)
            errors = (table[column] - table["exact"]).abs().groupby(table["iteration"]).mean() / size
            right.plot(errors.where(errors > 1e-9 * max(map(abs, view))), ".-", color=colour, linewidth=1)
    left.set(xlim=view, ylim=view, xlabel=f"Exact cost of a sub-problem{suffix}", ylabel=f"Estimate{suffix}")
    left.xaxis.set_major_locator(MaxNLocator(5))
    style.plain_numbers(left.xaxis)
    style.plain_numbers(left.yaxis)
    style.legend_above(left, markerscale=2)
    right.set(xlabel="Iteration", ylabel=f"Mean absolute error{suffix}")
    right.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if any(np.isfinite(line.get_ydata()).any() for line in right.lines):
        right.set_yscale("log")
        right.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        bottom, top = right.get_ylim()
        right.set_ylim(10 ** np.floor(np.log10(bottom)), 10 ** np.ceil(np.log10(top)))
        right.yaxis.set_minor_formatter(NullFormatter())
    return 3.2 * rows


def _averaged(values: np.ndarray, rows: int) -> Floats:
    """Merge neighbouring rows until at most ``rows`` are left."""
    starts = np.linspace(0, len(values), min(rows, len(values)) + 1).astype(int)
    return np.add.reduceat(values, starts[:-1], dtype=float) / np.diff(starts)[:, None]


def _shade(axes: Axes, shares: Floats, span: tuple[float, float], rows: int) -> None:
    shades = LinearSegmentedColormap.from_list("share", [style.PALE, style.BLUE])
    extent = (*span, rows - 0.5, -0.5)
    axes.imshow(shares, shades, vmin=0, vmax=1, extent=extent, aspect="auto", interpolation="nearest")


def _explain_shades(axes: Axes, full: str, empty: str) -> None:
    style.shared_legend(axes.figure, {full: Patch(color=style.BLUE), empty: Patch(color=style.PALE)})

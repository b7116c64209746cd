"""The charts of a study. Each draws on a figure and returns the height that it needs, in inches."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Patch

from pypsa_benders.report import bars, style
from pypsa_benders.report.plots import ShownFigure
from pypsa_benders.report.study_tables import NOT_BEGUN, capacities
from pypsa_benders.report.tables import QUANTITIES, Tables
from pypsa_benders.report.text import cell, fitting_unit


def drawn(chart: Callable[[style.Canvas], float], figure: style.Canvas | None) -> style.Canvas:
    """Draw on the user's figure, or on a new one of the right height."""
    canvas = figure or ShownFigure((style.WIDTH, 1), layout=ConstrainedLayoutEngine(h_pad=0.07, hspace=0))
    height = chart(canvas)
    if isinstance(canvas, ShownFigure) and figure is None:
        canvas.set_figheight(height)
    return canvas


def variants(studied: Mapping[str, Tables], names: list[str], canvas: style.Canvas) -> float:
    """Draw each variant's total cost, and its capacities by technology."""
    built = capacities(studied)
    if not len(built):
        return style.nothing(canvas, "No variant has a plan.")
    rows, by_title = np.arange(len(names)), _by_title(built.reindex(names, fill_value=0.0), studied)
    panels, panel_rows = style.panels(canvas, 1 + len(by_title))
    costs = pd.Series([studied[name].result.total_cost if name in built.index else np.nan for name in names])
    size, title = style.money_title("Total cost", costs.abs().max())
    style.tidy(panels[0], "x").barh(rows, costs.fillna(0.0) / size, color=style.GREY)
    endings = [studied[name].result.condition.replace("_", " ") if name in studied else NOT_BEGUN for name in names]
    texts = [ending if np.isnan(cost) else cell(cost / size) for cost, ending in zip(costs, endings, strict=True)]
    bars.label_ends(panels[0], costs / size, [style.label(text) for text in texts])
    style.value_axis(panels[0].xaxis, title)
    given = {key: colour for name in built.index for key, colour in studied[name].carrier_colours.items()}
    shown = bars.leading_together(by_title.values())
    colours = bars.palette(given, shown)
    legend = {}
    for axes, title, table in zip(panels[1:], by_title, shown, strict=True):
        for technology, starts in (table.cumsum(axis=1) - table).items():
            axes.barh(rows, table[technology], left=starts, color=colours[technology], label=technology)
            legend[technology] = Patch(color=colours[technology])
        axes.set_xlim(0, 1.03 * table.sum(axis=1).max())
        style.value_axis(style.tidy(axes, "x").xaxis, title)
    for axes in panels:
        style.name_rows(axes, names)
    return (style.shared_legend(canvas, legend) if legend else 0.0) + panel_rows * style.height_of_rows(len(names))


def cost_against_emissions(figures: pd.DataFrame, canvas: style.Canvas) -> float:
    """Draw each plan's total cost over its emissions. For a sweep of the CO2 limit, that is the Pareto front."""
    table = figures[["emissions", "total_cost"]].dropna().sort_values("emissions")
    if len(table) < 2 or np.ptp(table["emissions"]) <= max(1e-3, 1e-3 * table["emissions"].abs().max()):
        return style.nothing(canvas, "The plans do not differ in their emissions.")
    size, title = style.money_title("Total cost", table["total_cost"].abs().max())
    tonnes, unit = fitting_unit(table["emissions"].abs().max(), "t")
    axes, points = style.tidy(canvas.subplots(), "both"), table.to_numpy() / [tonnes, size]
    # A plan that costs more than one with fewer emissions is not on the front.
    front = points[points[:, 1] <= np.minimum.accumulate(points[:, 1])]
    axes.plot(*front.T, color=style.GREY, linewidth=1)
    axes.plot(*points.T, "o", color=style.BLUE)
    shares, named = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300), list[np.ndarray]()
    for name, point, share in zip(table.index, points, shares, strict=True):
        if all((np.abs(share - other) > (0.35, 0.07)).any() for other in named):
            named.append(share)
            side = "left" if share[0] < 0.7 else "right"
            axes.annotate(style.label(name, 16), point, (0, 7), textcoords="offset points", ha=side, fontsize=9)
    axes.margins(0.06, 0.15)
    style.value_axis(axes.xaxis, f"Emissions ({unit} of CO2)")
    style.value_axis(axes.yaxis, title)
    return 3.4


def ranges(studied: Mapping[str, Tables], optimum: pd.Series, canvas: style.Canvas) -> float:
    """Draw each technology's capacity in the optimum, and from its least to its most among the plans."""
    plans = capacities(studied).reindex(columns=optimum.index, fill_value=0.0).reset_index(drop=True)
    by_title = _by_title(pd.concat([optimum.to_frame().T, plans], ignore_index=True), studied)
    if plans.empty or not by_title:
        return style.nothing(canvas, "No near-optimal plan has any capacity.")
    sizes = [len(table.columns) for table in by_title.values()]
    panels = canvas.subplots(len(sizes), squeeze=False, height_ratios=sizes)[:, 0]
    for axes, (title, unsorted) in zip(panels, by_title.items(), strict=True):
        table, rows = unsorted[unsorted.max().sort_values(ascending=False).index], np.arange(len(unsorted.columns))
        least, most, others = table.min(), table.max(), table.iloc[1:].to_numpy()
        legend = {
            "range": axes.barh(rows, most - least, 0.6, left=least, color=style.GREY)[0],
            "a plan": axes.plot(others.ravel(), np.tile(rows, len(others)), "|", color=style.INK, clip_on=False)[0],
            "optimum": axes.plot(table.iloc[0], rows, "D", color=style.BLUE, markersize=5, clip_on=False)[0],
        }
        bars.label_ends(axes, most, [f" {cell(low)} to {cell(high)}" for low, high in zip(least, most, strict=True)])
        axes.set_xlim(left=min(0.0, least.min()))
        style.value_axis(style.tidy(axes, "x").xaxis, title)
        style.name_rows(axes, list(table.columns))
    return style.shared_legend(canvas, legend) + 0.6 * len(sizes) + 0.24 * sum(sizes)


def _by_title(built: pd.DataFrame, studied: Mapping[str, Tables]) -> dict[str, pd.DataFrame]:
    """Return a table for each unit of which anything is built, under its axis's title."""
    when = " in the last period" if any(tables.has_periods for tables in studied.values()) else ""
    found = {}
    for unit, title in QUANTITIES.items():
        if unit in built.columns.get_level_values(0) and (largest := built[unit].max(axis=None)) > 0:
            size, name = fitting_unit(largest, unit)
            found[f"{title}{when} ({name})"] = built[unit] / size
    return found

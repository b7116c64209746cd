"""The charts of a pathway. Each draws on a figure and returns the height that it needs, in inches."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pypsa_benders.report import bars, pathway_tables, style
from pypsa_benders.report.study_tables import outcomes
from pypsa_benders.report.tables import QUANTITIES, Tables
from pypsa_benders.report.text import cell, fitting_unit

NO_PLAN = "No horizon has a plan."
# More would leave too few colours for each.
_MOST_UNITS = 3
_COSTS = {
    "earlier_annuities": ("earlier vintages", style.GREY),
    "investment_cost": ("new investment", style.INK),
    "operating_cost": ("operation", style.BLUE),
}


def overview(studied: Mapping[int, Tables], canvas: style.Canvas) -> float:
    """Draw cost and emissions, and below them the capacities."""
    if not pathway_tables.planned(studied):
        return style.nothing(canvas, NO_PLAN)
    grid = canvas.add_gridspec(2, 1)
    charts = cost_and_emissions, capacities
    heights = [chart(studied, canvas.add_subfigure(grid[row])) for row, chart in enumerate(charts)]
    grid.set_height_ratios(heights)
    return sum(heights)


def cost_and_emissions(studied: Mapping[int, Tables], canvas: style.Canvas) -> float:
    """Draw each horizon's cost in a year, with the annuities of earlier vintages, and its emissions."""
    costs, tonnes = pathway_tables.costs(studied), outcomes(studied)["emissions"]
    if costs.empty:
        return style.nothing(canvas, NO_PLAN)
    (left, right), rows = style.panels(canvas, 2)
    size, title = style.money_title("Cost a year", costs["cost_with_annuities"].abs().max())
    parts = costs[list(_COSTS)] / size
    _stack(left, parts, {column: colour for column, (_, colour) in _COSTS.items()})
    bars.label_ends(left, parts.clip(lower=0).sum(axis=1), list(map(cell, parts.sum(axis=1))))
    style.value_axis(left.xaxis, title)
    size, unit = fitting_unit(tonnes.abs().max(), "t")
    bars.labelled_rows(right, f"Emissions a year ({unit} of CO2)", tonnes / size)
    legend = {name: Patch(color=colour) for name, colour in _COSTS.values()}
    return style.shared_legend(canvas, legend) + rows * style.height_of_rows(len(costs))


def capacities(studied: Mapping[int, Tables], canvas: style.Canvas) -> float:
    """Draw for each unit what is in service, and beside it what is added and, below zero, retired."""
    if not pathway_tables.planned(studied):
        return style.nothing(canvas, NO_PLAN)
    timeline = pathway_tables.timeline(studied)
    changing = (timeline.additions.any() | timeline.retirements.any()).groupby(level="unit").any()
    units = [unit for unit in QUANTITIES if changing.get(unit, False)][:_MOST_UNITS]
    if not units:
        return style.nothing(canvas, "Nothing is built or retired.")
    shown = bars.leading_together(timeline.capacity[unit] + timeline.retirements[unit] for unit in units)
    given = {name: colour for tables in studied.values() for name, colour in tables.carrier_colours.items()}
    colours, columns = bars.palette(given, shown), 1 if style.is_narrow(canvas) else 2
    panels = canvas.subplots(2 * len(units) // columns, columns, squeeze=False).reshape(-1, 2)
    legend: dict[str, Artist] = {}
    for (left, right), unit, leading in zip(panels, units, shown, strict=True):
        size, name = fitting_unit(timeline.capacity[unit].sum(axis=1).max(), unit)
        capacity, added, retired = (_like(leading, part[unit]) / size for part in timeline.parts.values())
        _stack(left, capacity, colours)
        _stack(right, added, colours)
        _stack(right, -retired, colours)
        right.axvline(0, color=style.INK, linewidth=0.8)
        style.value_axis(left.xaxis, f"{QUANTITIES[unit]} ({name})")
        style.value_axis(right.xaxis, f"Retired (below 0) and added ({name})")
        legend |= {technology: Patch(color=colours[technology]) for technology in leading}
    rows = 2 * len(units) // columns
    return style.shared_legend(canvas, legend) + rows * style.height_of_rows(len(timeline.capacity))


def _like(leading: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Sum the technologies that are not among the ``leading`` ones."""
    others = table.drop(columns=leading.columns, errors="ignore").sum(axis=1)
    return table.assign(**{bars.OTHERS: others})[leading.columns]


def _stack(axes: Axes, table: pd.DataFrame, colours: Mapping[str, str]) -> None:
    """Draw a bar for each row. Positive and negative amounts go to their own sides of zero."""
    for side in (table.clip(lower=0), table.clip(upper=0)):
        for name, starts in (side.cumsum(axis=1) - side).items():
            drawn = np.flatnonzero(side[name])
            axes.barh(drawn, side[name].iloc[drawn], left=starts.iloc[drawn], color=colours[name])
    style.name_rows(style.tidy(axes, "x"), list(table.index))

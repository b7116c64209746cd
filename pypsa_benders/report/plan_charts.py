"""Charts of the plan. Each draws on a figure and returns the height that it needs, in inches."""

from __future__ import annotations

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pypsa_benders.report import style, tables
from pypsa_benders.report.record import Record
from pypsa_benders.report.summary import has_plan
from pypsa_benders.report.text import magnitude, number, percent


def capacities(result: Record, canvas: style.Canvas) -> float:
    """Draw existing and new capacity by technology, with a panel for each unit."""
    by_unit = {unit: tables.largest(table, style.MOST_LABELS) for unit, table in tables.technologies(result).items()}
    if not by_unit:
        return style.nothing(canvas, "Nothing is extendable." if has_plan(result) else "There is no plan.")
    sizes = [len(table) for table in by_unit.values()]
    panels = canvas.subplots(len(sizes), squeeze=False, height_ratios=sizes)[:, 0]
    shrinks = any((table["new"] < 0).any() for table in by_unit.values())
    for axes, (unit, table) in zip(panels, by_unit.items(), strict=True):
        rows, kept = np.arange(len(table)), table[["existing", "total"]].min(axis=1)
        style.tidy(axes, "x").barh(rows, kept, color=style.GREY, label="existing")
        axes.barh(rows, table["new"].clip(lower=0), left=kept, color=style.BLUE, label="new")
        if shrinks:
            dropped = (-table["new"]).clip(lower=0)
            axes.barh(rows, dropped, left=kept, fill=False, hatch="////", ec=style.GREY, lw=0, label="not kept")
        ends = table[["existing", "total"]].max(axis=1)
        for row, end, new in zip(rows, ends, table["new"], strict=True):
            change = f"{'+' if new > 0 else ''}{number(new)}" if new else "none new"
            axes.annotate(change, (end, row), (4, 0), textcoords="offset points", va="center", fontsize=9)
        axes.set_xlim(0, 1.15 * ends.max() or 1)
        axes.set_xlabel(f"{tables.QUANTITIES[unit]} ({unit})")
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        style.plain_numbers(axes.xaxis)
        style.name_rows(axes, list(table.index))
    style.legend_above(panels[0])
    return 0.4 + 0.65 * len(sizes) + 0.24 * sum(sizes)


def costs(result: Record, canvas: style.Canvas) -> float:
    """Draw each year's costs and, beside them, its share of demand's bill against its weight."""
    years = tables.years(result)
    if years.empty:
        return style.nothing(canvas, "There is no plan.")
    priced = bool(years["bill_share"].notna().all())
    panels = canvas.subplots(1, 1 + priced, squeeze=False, sharey=True)[0]
    rows = np.arange(len(years))

    size, word = magnitude(years[["investment_cost", "operating_cost"]].abs().to_numpy().max())
    investment, operation = years["investment_cost"] / size, years["operating_cost"] / size
    axes = style.tidy(panels[0], "x")
    axes.barh(rows, investment, color=style.GREY, label="investment")
    # Costs of opposite signs go to opposite sides of zero, or one bar would hide the other.
    start = investment.where(investment * operation > 0, 0.0)
    axes.barh(rows, operation, left=start, color=style.BLUE, label="operation")
    if (investment * operation < 0).any():
        axes.plot(investment + operation, rows, "D", color=style.INK, markersize=4, label="total")
        axes.axvline(0, color=style.INK, linewidth=0.8)
    axes.set_xlabel(f"Cost ({word})" if word else "Cost")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    style.plain_numbers(axes.xaxis)
    style.name_rows(axes, list(years.index))
    style.legend_above(axes)

    if priced:
        axes = style.tidy(panels[1], "x")
        axes.barh(rows, years["bill_share"], color=style.ORANGE, label="share of the bill")
        weights = years["weight"] / years["weight"].sum()
        axes.vlines(weights, rows - 0.5, rows + 0.5, color=style.INK, label="weight of the year")
        axes.set_xlabel("What demand pays at marginal prices")
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: percent(share)))
        axes.tick_params(axis="y", length=0)
        style.legend_above(axes)
    return style.height_of_rows(len(years))

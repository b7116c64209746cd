"""Charts of what to build and what it costs. Each draws on a figure and returns the height that it needs, in inches."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from pypsa_benders.network.plan.assets import in_service
from pypsa_benders.report import bars, style
from pypsa_benders.report.tables import QUANTITIES, Tables, capacity_tables, largest
from pypsa_benders.report.text import cell, fitting_unit, number

MOST_ROWS = 20
NOTHING_NEW = "The plan builds nothing new."


def capacities(tables: Tables, canvas: style.Canvas) -> float:
    """Draw existing and new capacity by technology, or what is in service in each period. Units stand apart."""
    if tables.has_periods and tables.capacities:
        return bars.stacked(
            tables.carrier_colours, canvas, titled({unit: table.T for unit, table in tables.capacities.items()})
        )
    shown = capacity_tables(tables, MOST_ROWS)
    if not shown:
        return style.nothing(canvas, "The plan has no capacity.")
    sizes = [len(table) for table in shown.values()]
    panels = canvas.subplots(len(sizes), squeeze=False, height_ratios=sizes)[:, 0]
    shrinks = any((table["new"] < 0).any() for table in shown.values())
    for axes, ((title, unit), table) in zip(panels, shown.items(), strict=True):
        rows, kept = np.arange(len(table)), table[["existing", "total"]].min(axis=1)
        legend = {
            "existing": axes.barh(rows, kept, color=style.GREY)[0],
            "new": axes.barh(rows, table["new"].clip(lower=0), left=kept, color=style.BLUE)[0],
        }
        if shrinks:
            dropped = (-table["new"]).clip(lower=0)
            legend["not kept"] = axes.barh(rows, dropped, left=kept, fill=False, hatch="////", ec=style.GREY, lw=0)[0]
        ends = table[["existing", "total"]].max(axis=1)
        bars.label_ends(axes, ends, [_change(new) for new in table["new"]])
        axes.set_xlim(left=0)
        style.value_axis(style.tidy(axes, "x").xaxis, f"{title} ({unit})")
        style.name_rows(axes, list(table.index))
    return style.shared_legend(canvas, legend) + 0.6 * len(sizes) + 0.22 * sum(sizes)


def locations(tables: Tables, canvas: style.Canvas) -> float:
    """Draw new capacity by country or bus. With investment periods, it is what is in service in the last."""
    if tables.additions.empty:
        return style.nothing(canvas, NOTHING_NEW)
    new = in_service(tables.additions, tables.periods[-1])
    if new.empty:
        return style.nothing(canvas, "Nothing new is in service in the last period.")
    if new["place"].nunique() == 1:
        return style.nothing(canvas, f"All new capacity is in {style.label(new['place'].iloc[0])}.")
    by_title = _new_capacity(new, "place", f" in {tables.periods[-1]}" if tables.has_periods else "")
    totals = pd.DataFrame({title: table.sum(axis=1) for title, table in by_title.items()}).fillna(0.0)
    order = totals.sort_values(list(totals), ascending=False).index
    for title, table in by_title.items():
        # Panels side by side need the same rows. One above the other, they only need their own.
        rows = order[order.isin(table.index)] if style.is_narrow(canvas) else order
        by_title[title] = largest(table.reindex(rows, fill_value=0.0), style.MOST_LABELS)
    return bars.stacked(tables.carrier_colours, canvas, by_title)


def periods(tables: Tables, canvas: style.Canvas) -> float:
    """Draw new capacity by the investment period in which it enters service."""
    network = tables.result.network
    if not tables.has_periods:
        return style.nothing(canvas, "There are no investment periods.")
    if tables.additions.empty:
        return style.nothing(canvas, NOTHING_NEW)
    by_title = _new_capacity(tables.additions, "period")
    return bars.stacked(
        tables.carrier_colours,
        canvas,
        {title: table.reindex(network.periods, fill_value=0.0) for title, table in by_title.items()},
    )


def by_period(tables: Tables, canvas: style.Canvas) -> float:
    """Draw cost, emissions, lost load and the price in one year of each investment period."""
    if not tables.has_periods:
        return style.nothing(canvas, "There are no investment periods.")
    table = tables.by_period
    size, cost = style.money_title("Cost a year", table["total_cost"].abs().max())
    tonnes, unit = fitting_unit(table["emissions"].abs().max(), "t")
    by_title = {
        cost: table["total_cost"] / size,
        f"Emissions a year ({unit} of CO2)": table["emissions"].round(3) / tonnes,
        "Loss of load a year (hours)": table["loss_of_load_hours"],
        style.money_title("Price per MWh")[1]: table["mean_price"],
    }
    return bars.by_year(canvas, {title: values for title, values in by_title.items() if values.any() or title == cost})


def technology_costs(tables: Tables, canvas: style.Canvas) -> float:
    """Draw what each technology costs to build and to operate."""
    table = largest(tables.technology_costs, MOST_ROWS)
    if table.empty:
        return style.nothing(canvas, "The plan costs nothing.")
    axes = canvas.subplots()
    size, legend = _cost_bars(axes, table["investment"], table["operation"])
    ends = table.clip(lower=0).sum(axis=1) / size
    bars.label_ends(axes, ends, [cell(total / size) for total in table.sum(axis=1)])
    return style.shared_legend(canvas, legend) + style.height_of_rows(len(table))


def costs(tables: Tables, canvas: style.Canvas) -> float:
    """Draw each year's costs and, beside them, its share of demand's bill against its weight."""
    years = tables.years
    priced = bool(years["bill_share"].notna().all())
    panels, panel_rows = style.panels(canvas, 1 + priced)
    _, legend = _cost_bars(panels[0], years["investment_cost"], years["operating_cost"])
    if priced:
        axes, rows = style.tidy(panels[1], "x"), np.arange(len(years))
        legend["share of the bill"] = axes.barh(rows, years["bill_share"], color=style.ORANGE)[0]
        weights = years["weight"] / years["weight"].sum()
        legend["weight of the year"] = axes.vlines(weights, rows - 0.5, rows + 0.5, color=style.INK)
        style.value_axis(axes.xaxis, "What demand pays at marginal prices")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{number(100 * share)} %"))
        style.name_rows(axes, list(years.index))
    return style.shared_legend(canvas, legend) + panel_rows * style.height_of_rows(len(years))


def _change(new: float) -> str:
    text = cell(new) if new else ""
    return f"+{text}" if text[:1].isdigit() else text


def _new_capacity(additions: pd.DataFrame, rows: str, when: str = "") -> dict[str, pd.DataFrame]:
    """Return a table for each unit under its axis's title, with a column for each technology."""
    by_unit = {
        unit: own.groupby([rows, "technology"])["new"].sum().unstack(fill_value=0.0)
        for unit in QUANTITIES
        if len(own := additions[additions["unit"] == unit])
    }
    return titled(by_unit, when)


def titled(by_unit: dict[str, pd.DataFrame], when: str = "") -> dict[str, pd.DataFrame]:
    """Scale each table to a unit that fits its longest bar, and put it under its axis's title."""
    by_title = {}
    for unit, table in by_unit.items():
        size, name = fitting_unit(table.sum(axis=1).max(), unit)
        by_title[f"{QUANTITIES[unit]}{when} ({name})"] = table / size
    return by_title


def _cost_bars(axes: Axes, investment: pd.Series, operation: pd.Series) -> tuple[float, dict[str, Artist]]:
    """Draw a row for each pair of costs. Return the unit of money, and the legend's entries."""
    size, title = style.money_title("Cost", max(investment.abs().max(), operation.abs().max()))
    investment, operation, rows = investment / size, operation / size, np.arange(len(investment))
    # Costs of opposite signs go to opposite sides of zero, or one bar would hide the other.
    start = investment.where(investment * operation > 0, 0.0)
    legend: dict[str, Artist] = {
        "investment": axes.barh(rows, investment, color=style.GREY)[0],
        "operation": axes.barh(rows, operation, left=start, color=style.BLUE)[0],
    }
    if (investment * operation < 0).any():
        legend["total"] = axes.plot(investment + operation, rows, "D", color=style.INK, markersize=4)[0]
        axes.axvline(0, color=style.INK, linewidth=0.8)
    style.value_axis(style.tidy(axes, "x").xaxis, title)
    style.name_rows(axes, list(investment.index))
    return size, legend

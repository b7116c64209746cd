"""The kinds of bar chart that the plan's charts are made of."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pypsa_benders.network.plan.technologies import LOST_LOAD
from pypsa_benders.report import style
from pypsa_benders.report.colours import technology_colours
from pypsa_benders.report.text import cell

MOST_TECHNOLOGIES = 12  # in a panel
MOST_COLOURS = 18  # in a chart
THINNEST = 0.004  # as a share of the longest bar
# More years than this stand in columns, which take less of the page than rows.
MOST_YEAR_ROWS = 10
OTHERS = "all others"


def leading(table: pd.DataFrame, most: int = MOST_TECHNOLOGIES) -> pd.DataFrame:
    """Order columns of technologies by size, and sum those too many or too thin to see. Lost load stays apart, last."""
    sizes = table.sum().loc[lambda sums: sums > 0].sort_values(ascending=False)
    lost = [LOST_LOAD] if LOST_LOAD in sizes else []
    sizes = sizes.drop(lost)
    is_visible = table[sizes.index].max() > THINNEST * table.sum(axis=1).max()
    rest = sizes.index.difference(sizes.index[is_visible][: most - 1])
    if len(rest) < 2:
        return table[[*sizes.index, *lost]]
    return pd.concat([table[sizes.index.drop(rest)], table[rest].sum(axis=1).rename(OTHERS), table[lost]], axis=1)


def leading_together(tables: Iterable[pd.DataFrame]) -> list[pd.DataFrame]:
    """Apply `leading` to the panels of one chart, with as many technologies each as their one legend can take."""
    uncut = list(tables)
    for most in range(MOST_TECHNOLOGIES, 1, -1):
        cut = [leading(table, most) for table in uncut]
        if len({name for table in cut for name in table}) <= MOST_COLOURS:
            break
    return cut


def palette(given: Mapping[str, str], shown: Iterable[pd.DataFrame]) -> dict[str, str]:
    """Return a colour for each column of the tables that one chart shows."""
    names = [name for table in shown for name in table if name != OTHERS]
    return technology_colours(given, names) | {OTHERS: style.GREY}


def stacked(given: Mapping[str, str], canvas: style.Canvas, by_title: Mapping[str, pd.DataFrame]) -> float:
    """Draw a panel for each table, with a bar for each row that is stacked by technology. Return the height."""
    panels, rows = style.panels(canvas, len(by_title), sizes=list(map(len, by_title.values())))
    shown = leading_together(by_title.values())
    colours = palette(given, shown)
    legend = {}
    for axes, title, table in zip(panels, by_title, shown, strict=True):
        starts = table.cumsum(axis=1) - table
        for technology, widths in table.items():
            drawn = np.flatnonzero(widths)
            left = starts[technology].iloc[drawn]
            axes.barh(drawn, widths.iloc[drawn], left=left, color=colours[technology], label=technology)
            legend[technology] = Patch(color=colours[technology])
        axes.set_xlim(0, 1.03 * table.sum(axis=1).max() or 1.0)
        style.value_axis(style.tidy(axes, "x").xaxis, title)
        style.name_rows(axes, list(table.index))
    heights = [style.height_of_rows(len(table)) for table in by_title.values()]
    return style.shared_legend(canvas, legend) + (sum(heights) if rows == len(panels) else rows * max(heights))


def by_year(canvas: style.Canvas, by_title: Mapping[str, pd.Series], limits: pd.Series | None = None) -> float:
    """Draw a panel for each series, with a bar for each year and a mark at its limit. Return the height."""
    years = max(map(len, by_title.values()))
    in_rows = years <= MOST_YEAR_ROWS
    panels, rows = style.panels(canvas, len(by_title), in_one_column=not in_rows)
    for axes, (title, values) in zip(panels, by_title.items(), strict=True):
        (labelled_rows if in_rows else _columns)(axes, title, values)
        if limits is not None:
            places, lines = np.arange(years), axes.vlines if in_rows else axes.hlines
            marks = lines(limits.to_numpy(), places - 0.5, places + 0.5, color=style.ORANGE, linewidth=2)
    legend = 0.0 if limits is None else style.shared_legend(canvas, {"limit": marks})
    return legend + rows * (style.height_of_rows(years) if in_rows else 2.1)


def label_ends(axes: Axes, ends: pd.Series, texts: list[str]) -> None:
    """Write a text after each row's bar, and make room for it."""
    for row, (end, text) in enumerate(zip(ends.fillna(0.0).clip(lower=0), texts, strict=True)):
        axes.annotate(text, (end, row), (4, 0), textcoords="offset points", va="center", fontsize=9)
    axes.update_datalim([(max(ends.max(), 0) + 0.2 * ends.abs().max(), 0)])
    axes.autoscale_view(scaley=False)


def labelled_rows(axes: Axes, title: str, values: pd.Series, colours: str | list[str] = style.BLUE) -> None:
    """Draw a row for each value, and write the value beside it."""
    style.tidy(axes, "x").barh(np.arange(len(values)), values.fillna(0.0), color=colours)
    label_ends(axes, values, list(map(cell, values)))
    style.value_axis(axes.xaxis, title)
    style.name_rows(axes, list(values.index))


def _columns(axes: Axes, title: str, values: pd.Series) -> None:
    style.tidy(axes).bar(np.arange(len(values)), values.fillna(0.0), color=style.BLUE)
    most = style.MOST_LABELS // 2 if style.is_narrow(axes.figure) else style.MOST_LABELS
    named = range(0, len(values), -(-len(values) // most))
    axes.set_xticks(named, [style.label(values.index[place], 12) for place in named], rotation=90)
    axes.set_xlim(-0.6, len(values) - 0.4)
    axes.tick_params(axis="x", length=0)
    axes.set_title(title, loc="left", fontsize=10)
    style.value_axis(axes.yaxis, "")

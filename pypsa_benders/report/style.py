"""What all charts share: colours, axes, and labels that stay text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter

from pypsa_benders.report.text import number, printable

Canvas = Figure | SubFigure

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE = "#0072b2", "#d55e00"
PALE, GREY, INK = "#edf0f3", "#b4bcc4", "#39424c"
WIDTH = 9.0
EMPTY_HEIGHT = 0.9
MOST_LABELS = 30


def label(name: object, width: int = 28) -> str:
    """Return a user's name in a form that matplotlib does not read as mathematics."""
    return printable(name, width).replace("$", r"\$")


def tidy(axes: Axes, grid: Any = "y") -> Axes:
    """Drop the frame and put a faint grid behind the data."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=9)
    if grid:
        axes.grid(axis=grid, color="#e8ebee")
    axes.set_axisbelow(True)
    return axes


def plain_numbers(axis: Any, digits: int = 6) -> None:
    """Write out an axis's numbers, since an offset in its corner is easily missed."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(round(value, 12), digits)))


def name_rows(axes: Axes, names: Sequence[object]) -> None:
    """Label the rows 0, 1, ... from the top down, leaving out some if there are too many to read."""
    rows = range(0, len(names), -(-len(names) // MOST_LABELS))
    axes.set_yticks(rows, [label(names[row]) for row in rows])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def height_of_rows(rows: int) -> float:
    """Return the inches that a chart needs for its labelled rows."""
    return 1.1 + 0.24 * min(rows, MOST_LABELS)


def legend_above(axes: Axes, **options: Any) -> None:
    """Put the legend where it hides no data."""
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
    axes.legend(ncols=3, frameon=False, fontsize=9, columnspacing=1.2, **place, **options)


def nothing(canvas: Canvas, reason: str) -> float:
    """Say why there is no chart, and return the inches that this needs."""
    canvas.text(0.5, 0.4, reason, ha="center", va="center", color=INK)
    return EMPTY_HEIGHT

"""What all charts share: colours, axes, and labels that stay text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pypsa_benders.report.text import CURRENCY, magnitude, number, printable

Canvas = Figure | SubFigure

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE = "#0072b2", "#d55e00"
PALE, GREY, INK = "#edf0f3", "#b4bcc4", "#39424c"
# In inches, for a page and for a phone.
WIDTH, NARROW_WIDTH = 9.0, 4.0
EMPTY_HEIGHT = 0.9
MOST_LABELS = 45
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 9, "columnspacing": 1.2, "handlelength": 1.2}
_LEGEND_KEY_POINTS = 30


def label(name: object, width: int = 28) -> str:
    """Return a user's name in a form that matplotlib does not read as mathematics."""
    return printable(name, width).replace("$", r"\$")


def is_narrow(canvas: Canvas) -> bool:
    """Tell whether the canvas has room for only one panel across."""
    return bool(canvas.bbox.width / canvas.dpi < 1.5 * NARROW_WIDTH)


def panels(
    canvas: Canvas, count: int, in_one_column: bool = False, sizes: Sequence[int] | None = None
) -> tuple[list[Axes], int]:
    """Return panels, side by side where there is room, and the number of rows that they take.

    In one column, their heights are in the ratio of ``sizes``.
    """
    columns = 1 if in_one_column or is_narrow(canvas) else count if count <= 3 else 2
    rows = -(-count // columns)
    grid = canvas.add_gridspec(rows, columns, wspace=0.05, height_ratios=sizes if columns == 1 else None)
    return [canvas.add_subplot(grid[divmod(place, columns)]) for place in range(count)], rows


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


def value_axis(axis: Any, title: str) -> None:
    """Give an axis of amounts its title and a few round numbers."""
    axis.set_label_text(title)
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    plain_numbers(axis)


def money_title(title: str, largest: float = 0.0) -> tuple[float, str]:
    """Return the power of ten in which to state amounts up to ``largest``, and a title with it and the currency."""
    size, word = magnitude(largest)
    unit = f"{word} {label(CURRENCY.get())}".strip()
    return size, f"{title} ({unit})" if unit else title


def name_rows(axes: Axes, names: Sequence[object]) -> None:
    """Label the rows 0, 1, ... from the top down, leaving out some if there are too many to read."""
    rows = range(0, len(names), -(-len(names) // MOST_LABELS))
    width = 22 if is_narrow(axes.figure) else 28
    axes.set_yticks(rows, [label(names[row], width) for row in rows])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def height_of_rows(rows: int) -> float:
    """Return the inches that a panel needs for its labelled rows, which move closer as they get more."""
    return 0.8 + min(0.26 * rows, 1.0 + 0.145 * min(rows, MOST_LABELS))


def legend_above(axes: Axes, **options: Any) -> None:
    """Put the legend where it hides no data."""
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
    axes.legend(ncols=2 if is_narrow(axes.figure) else 3, **LEGEND, **place, **options)


def shared_legend(canvas: Canvas, entries: Mapping[Any, Artist]) -> float:
    """Put one legend above all panels, and return the inches that it needs."""
    labels = [label(name, 32) for name in entries]
    font, room = FontProperties(size=LEGEND["fontsize"]), 72 * canvas.bbox.width / canvas.dpi
    widths = [text_to_path.get_text_width_height_descent(text, font, False)[0] + _LEGEND_KEY_POINTS for text in labels]
    fitting = (
        count for count in range(len(labels), 1, -1) if sum(map(max, np.array_split(np.array(widths), count))) < room
    )
    columns = next(fitting, 1)
    canvas.legend(list(entries.values()), labels, loc="outside upper left", ncols=columns, borderaxespad=0.1, **LEGEND)
    return 0.15 + 0.19 * -(-len(labels) // columns)


def nothing(canvas: Canvas, reason: str) -> float:
    """Say why there is no chart, and return the inches that this needs."""
    canvas.text(0.5, 0.4, reason, ha="center", va="center", color=INK)
    return EMPTY_HEIGHT

"""What all pages share: the templates with their filters, and charts as part of a page."""

from __future__ import annotations

import functools
import io
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jinja2
import matplotlib.style
from markupsafe import Markup
from matplotlib.figure import Figure

from pypsa_benders.report import style, text
from pypsa_benders.report.plots import new_figure
from pypsa_benders.validation import require


def heading(title: str | None) -> str:
    """Return the user's title for a page, or an empty text."""
    require("title", title, title is None or isinstance(title, str), "a text")
    return text.printable(title or "", 200).strip()


def render(template: str, **values: Any) -> str:
    """Fill one of this folder's templates. Texts are escaped."""
    return _templates().get_template(template).render(currency=text.CURRENCY.get(), **values)


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pypsa_benders.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    amounts = (text.number, text.cell, text.quantity, text.money, text.price, text.percent, text.duration)
    for format_value in (*amounts, text.moment, text.printable):
        environment.filters[format_value.__name__] = format_value
    return environment


def drawn(charts: Mapping[str, Callable[[style.Canvas], float]]) -> dict[str, Markup]:
    """Draw each chart that has something to show, once for a wide screen and once for a narrow one."""
    images = {}
    # The user's own settings could send names through TeX, or images to files of their own.
    with matplotlib.style.context(["default", {"svg.fonttype": "none"}]), warnings.catch_warnings():
        # The browser sets the texts, in whichever of its fonts has the letters.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for name, chart in charts.items():
            if (wide := new_figure(chart)).axes:
                images[name] = _svg(wide, name, "wide") + _svg(new_figure(chart, style.NARROW_WIDTH), name, "narrow")
    return images


def _svg(figure: Figure, name: str, screen: str) -> Markup:
    """Return the figure as an element of the class ``screen``. Matplotlib escapes the texts in it."""
    image = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": f"{name} {screen}"}):
        figure.savefig(image, format="svg", dpi=144, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    # Every drawing numbers its groups from one, and an id must not repeat within a page.
    svg = re.sub(r'<g id="[^"]*"', "<g", image.getvalue().partition("<svg")[2])
    # Paths make up most of the page, and no screen shows more than a hundredth of a point.
    svg = re.sub(r'<path d="[^"]*"', lambda path: re.sub(r"(?<=\.\d\d)\d+|\n", "", path[0]), svg)
    return Markup(f'<svg class="{screen}"{svg}')

"""The HTML report, and the view of a result in a notebook."""

from __future__ import annotations

import functools
import io
import os
import re
import warnings
from typing import Any

import jinja2
import matplotlib.style
from markupsafe import Markup
from matplotlib.figure import Figure

from pypsa_benders.files.atomic import Kind, atomic_path
from pypsa_benders.report import sector_tables, style, summary, text
from pypsa_benders.report.plots import CHARTS, new_figure
from pypsa_benders.report.tables import Tables, capacity_tables, has_plan
from pypsa_benders.result.record import Record

REPORT_ROWS = 12
# For a single year, a sentence or a table says more than these charts would.
COMPARISONS = ("costs", "emissions", "limit_prices", "lost_load")
PHASES = {
    "build": "building models",
    "start": "first candidate",
    "master": "master",
    "subproblems": "sub-problems",
    "write": "writing the plan",
}


def write_report(result: Record, path: str | os.PathLike[str]) -> None:
    """Write the report atomically."""
    with atomic_path(path, Kind.PAGE) as temporary:
        tables, timings = Tables(result), result.timings
        page = _render(
            "report.html",
            tables,
            charts=_charts(tables),
            balances=sector_tables.details(tables),
            titles={name: title for name, (title, _) in CHARTS.items()},
            phases={words: timings[phase] for phase, words in PHASES.items() if phase in timings},
            risk=result.network.risk_preference,
            name="" if result.network.name == "Unnamed Network" else result.network.name,
        )
        temporary.write_text(page, encoding="utf-8")


def notebook_view(result: Record) -> str:
    """Return the answer as a piece of HTML that takes its style from the notebook."""
    return _render("notebook.html", Tables(result))


def _render(template: str, tables: Tables, **values: Any) -> str:
    result = tables.result
    return (
        _templates()
        .get_template(template)
        .render(
            result=result,
            has_plan=has_plan(result),
            headline=summary.headline(result),
            figures=summary.key_figures(result),
            method=summary.method(result),
            effort=summary.effort(result),
            tables=tables,
            capacities=capacity_tables(tables, REPORT_ROWS),
            sectors=sector_tables.overviews(tables),
            drivers=summary.remarks(tables),
            **values,
        )
    )


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pypsa_benders.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    amounts = (text.number, text.cell, text.quantity, text.money, text.percent, text.duration)
    for format_value in (*amounts, text.moment, text.printable):
        environment.filters[format_value.__name__] = format_value
    return environment


def _charts(tables: Tables) -> dict[str, Markup]:
    """Draw each chart that has something to show, once for a wide screen and once for a narrow one."""
    charts = {}
    # The user's own settings could send names through TeX, or images to files of their own.
    with matplotlib.style.context(["default", {"svg.fonttype": "none"}]), warnings.catch_warnings():
        # The browser sets the texts, in whichever of its fonts has the letters.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for name in [name for name in CHARTS if len(tables.years) > 1 or name not in COMPARISONS]:
            if (wide := new_figure(tables, name)).axes:
                narrow = new_figure(tables, name, style.NARROW_WIDTH)
                charts[name] = _svg(wide, name, "wide") + _svg(narrow, name, "narrow")
    return charts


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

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

from pypsa_benders.files.atomic import Kind, atomic_path
from pypsa_benders.report import summary, tables, text
from pypsa_benders.report.plots import CHARTS, Plots
from pypsa_benders.report.record import Record

REPORT_ROWS = 10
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
        assets = tables.assets(result.network, result.capacities)
        timings = result.timings
        page = _render(
            "report.html",
            result,
            charts=_charts(result),
            assets=assets[assets["extendable"].astype(bool)],
            phases={words: timings[phase] for phase, words in PHASES.items() if phase in timings},
            risk=result.network.risk_preference,
            name="" if result.network.name == "Unnamed Network" else result.network.name,
        )
        temporary.write_text(page, encoding="utf-8")


def notebook_view(result: Record) -> str:
    """Return the answer as a piece of HTML that takes its style from the notebook."""
    return _render("notebook.html", result)


def _render(template: str, result: Record, **values: Any) -> str:
    years = tables.years(result)
    technologies = tables.technologies(result)
    return (
        _templates()
        .get_template(template)
        .render(
            result=result,
            has_plan=summary.has_plan(result),
            headline=summary.headline(result),
            figures=summary.key_figures(result),
            effort=summary.effort(result),
            technologies={unit: tables.largest(table, REPORT_ROWS) for unit, table in technologies.items()},
            quantities=tables.QUANTITIES,
            years=years,
            drivers=summary.shortage(result) + summary.drivers(years),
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
    for format_value in (text.number, text.money, text.percent, text.duration, text.printable):
        environment.filters[format_value.__name__] = format_value
    return environment


def _charts(result: Record) -> dict[str, Markup]:
    """Draw every chart as an SVG element. Matplotlib escapes the texts in it."""
    charts = {}
    for name in CHARTS:
        image = io.StringIO()
        # The user's own settings could send names through TeX, or images to files of their own.
        settings = {"svg.fonttype": "none", "svg.hashsalt": name}
        with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
            # The browser sets the texts, in whichever of its fonts has the letters.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
            getattr(Plots(result), name)().savefig(image, format="svg", dpi=144, metadata=no_metadata)
        svg = image.getvalue()
        # Every drawing numbers its groups from one, and an id must not repeat within a page.
        charts[name] = Markup(re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :]))
    return charts

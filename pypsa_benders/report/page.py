"""The HTML report, and the view of a result in a notebook."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

from pypsa_benders.files.atomic import Kind, atomic_path
from pypsa_benders.report import markup, sector_tables, summary
from pypsa_benders.report.plots import CHARTS, draw
from pypsa_benders.report.tables import Tables, branch_tables, capacity_tables, has_plan
from pypsa_benders.report.text import in_currency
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


def write_report(result: Record, path: str | os.PathLike[str], title: str | None, currency: str | None) -> None:
    """Write the report atomically."""
    with in_currency(currency), atomic_path(path, Kind.PAGE) as temporary:
        tables, timings = Tables(result, nice=True), result.timings
        shown = [name for name in CHARTS if len(tables.years) > 1 or name not in COMPARISONS]
        page = _render(
            "report.html",
            tables,
            charts=markup.drawn({name: partial(draw, tables, name) for name in shown}),
            balances=sector_tables.details(tables),
            titles={name: title for name, (title, _) in CHARTS.items()},
            phases={words: timings[phase] for phase, words in PHASES.items() if phase in timings},
            heading=markup.heading(title),
            branches=branch_tables(tables, REPORT_ROWS),
            risk=result.network.risk_preference,
            name="" if result.network.name == "Unnamed Network" else result.network.name,
        )
        temporary.write_text(page, encoding="utf-8")


def notebook_view(result: Record) -> str:
    """Return the answer as a piece of HTML that takes its style from the notebook."""
    return _render("notebook.html", Tables(result, nice=True))


def _render(template: str, tables: Tables, **values: Any) -> str:
    result = tables.result
    return markup.render(
        template,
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

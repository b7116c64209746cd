"""The HTML report of a study."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from pypsa_benders.files.atomic import Kind, atomic_path
from pypsa_benders.report import markup, style
from pypsa_benders.report.page import REPORT_ROWS
from pypsa_benders.report.study_tables import PRICE_OF
from pypsa_benders.report.summary import ENDINGS
from pypsa_benders.report.tables import QUANTITIES, Tables, shown_by_unit
from pypsa_benders.report.text import in_currency


@dataclass(frozen=True)
class Chart:
    """A chart with its texts."""

    title: str
    draw: Callable[[style.Canvas], float]
    caption: str


@dataclass(frozen=True)
class StudyPage:
    """What a page shows. ``capacities`` are tables by title, with a row a result and a column a unit and technology."""

    heading: str
    introduction: str
    studied: Mapping[object, Tables]
    table: pd.DataFrame
    charts: list[Chart]
    capacities: dict[str, pd.DataFrame] = field(default_factory=dict)

    def write(self, path: str | os.PathLike[str], title: str | None, currency: str | None) -> None:
        """Write the page atomically."""
        with in_currency(currency), atomic_path(path, Kind.PAGE) as temporary:
            page = markup.render(
                "study.html",
                page=self,
                title=markup.heading(title) or self.heading,
                rows=list(self.table.iterrows()),
                limits={column: column.removeprefix(PRICE_OF) for column in self.table if column.startswith(PRICE_OF)},
                endings=ENDINGS | {"optimal": "Optimal"},
                capacities={
                    name: shown_by_unit(_by_unit(table), REPORT_ROWS) for name, table in self.capacities.items()
                },
                images=markup.drawn({f"chart-{place}": chart.draw for place, chart in enumerate(self.charts)}),
            )
            temporary.write_text(page, encoding="utf-8")


def _by_unit(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    used = table.loc[:, table.any()]
    return {unit: used[unit].T for unit in QUANTITIES if unit in used.columns.get_level_values(0)}

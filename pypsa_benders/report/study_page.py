"""The HTML report of a study."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from pypsa_benders.files.atomic import Kind, atomic_path
from pypsa_benders.report import markup, style
from pypsa_benders.report.page import REPORT_ROWS
from pypsa_benders.report.study_tables import PRICE_OF
from pypsa_benders.report.summary import ENDINGS, TINY_GAP
from pypsa_benders.report.tables import QUANTITIES, Tables, shown_by_unit
from pypsa_benders.report.text import CURRENCY, in_currency, magnitude, number, percent, quantity

_MOST_COLUMNS = 5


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
                figures=_figures(self.table),
                has_prices=self.table.columns.str.startswith(PRICE_OF).any(),
                endings=ENDINGS | {"optimal": "Optimal"},
                capacities={
                    name: shown_by_unit(_by_unit(table), REPORT_ROWS) for name, table in self.capacities.items()
                },
                images=markup.drawn({f"chart-{place}": chart.draw for place, chart in enumerate(self.charts)}),
            )
            temporary.write_text(page, encoding="utf-8")


def _figures(table: pd.DataFrame) -> pd.DataFrame:
    """Return the main figures as texts. A few plans stand side by side, and more one below the other."""
    size, word = magnitude(table["total_cost"].fillna(0.0).abs().max())
    unit, currency = f"{word} {CURRENCY.get()}".strip(), CURRENCY.get()
    costs = {"total_cost": "Total cost"}
    if "cost_with_annuities" in table:
        costs = {"cost_with_annuities": "Cost a year", "earlier_annuities": "Of it earlier vintages"}
    figures = {
        _titled(name, unit): (table[column] / size).map(partial(number, digits=5)) for column, name in costs.items()
    }
    figures["Emissions"] = table["emissions"].map(partial(quantity, unit="t"))
    figures["Hours of lost load"] = table["loss_of_load_hours"].map(number)
    figures["Unserved energy"] = table["unserved_energy"].map(partial(quantity, unit="MWh"))
    for column in table.columns[table.columns.str.startswith(PRICE_OF)]:
        figures[_titled(f"Price of {column.removeprefix(PRICE_OF)}", currency)] = table[column].map(number)
    figures["Gap"] = table["gap"].map(lambda gap: f"< {percent(TINY_GAP)}" if gap < TINY_GAP else percent(gap))
    texts = pd.DataFrame(figures).mask(table["total_cost"].isna(), "-", axis=0)
    return texts.T if len(texts) <= _MOST_COLUMNS else texts


def _titled(name: str, unit: str) -> str:
    return f"{name}, {unit}" if unit else name


def _by_unit(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    used = table.loc[:, table.any()]
    return {unit: used[unit].T for unit in QUANTITIES if unit in used.columns.get_level_values(0)}

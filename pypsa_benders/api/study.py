"""What `sweep`, `alternatives`, `compare` and `pathway` return."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import pandas as pd

from pypsa_benders.api.result import Result
from pypsa_benders.network.write.result_folder import ResultFolder
from pypsa_benders.report import pathway_charts, pathway_tables, study_charts, style
from pypsa_benders.report.map_chart import plan_map
from pypsa_benders.report.study_page import Chart, StudyPage
from pypsa_benders.report.study_tables import as_text, capacities, comparison, technologies
from pypsa_benders.report.tables import Tables
from pypsa_benders.report.text import count
from pypsa_benders.validation import checks_keywords

logger = logging.getLogger(__name__)


class Study(Mapping[Any, Result]):
    """Results by name, in the order in which they were asked for. After a stop, it lacks those that were not begun.

    Attributes
    ----------
    unsaved
        The names of the results that a sweep could not save in its folder.
    """

    def __init__(
        self,
        results: Mapping[Any, Result],
        names: list[Any],
        optimum: Result | None = None,
        *,
        unsaved: Iterable[Any] = (),
    ) -> None:
        self.unsaved = list(unsaved)
        self._results, self._names, self._optimum = dict(results), names, optimum
        self._tables = {name: Tables(result) for name, result in results.items()}
        self._shown = {name: Tables(result, nice=True) for name, result in results.items()}

    def __getitem__(self, name: Any) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row a name: how the run ended, its costs, and the capacity of each technology that can be built.

        Then follow the weighted means of ``emissions``, ``unserved_energy`` and ``loss_of_load_hours``, and the ``price
        of`` each limit that binds in any result.
        """
        return self._table(self._tables)

    def plot(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw the costs and capacities, or the range of each technology over near-optimal plans."""
        return study_charts.drawn(self._chart, figure)

    @checks_keywords()
    def report(self, path: str | os.PathLike[str], *, title: str | None = None, currency: str | None = None) -> None:
        """Write the table and the charts as one HTML file that works offline, as `Result.report` does."""
        self._page().write(path, title, currency)

    def _table(self, studied: Mapping[Any, Tables]) -> pd.DataFrame:
        return comparison(studied, self._names, objectives=self._optimum is not None)

    def _chart(self, canvas: style.Canvas) -> float:
        if self._optimum is None:
            return study_charts.variants(self._shown, self._names, canvas)
        return study_charts.ranges(self._shown, technologies(Tables(self._optimum, nice=True)), canvas)

    def _page(self) -> StudyPage:
        table, kind = self._table(self._shown), "plan" if self._optimum is None else "near-optimal plan"
        front = partial(study_charts.cost_against_emissions, table)
        charts = [
            Chart("Capacities", self._chart, "The technologies that can be built, with what exists of them."),
            Chart("Cost against emissions", front, "The line joins the plans that no other beats in both."),
        ]
        heading, built = f"{count(len(table), kind)} side by side", {"In service": capacities(self._shown)}
        return StudyPage(heading, "Each plan is the result of one run.", self._shown, table, charts, built)

    def __repr__(self) -> str:
        return as_text(self.table)


class Pathway(Study):
    """A `Study` by horizon. Its table and its chart also have the annuities, the additions and the retirements."""

    def _table(self, studied: Mapping[Any, Tables]) -> pd.DataFrame:
        return pathway_tables.with_timeline(super()._table(studied), studied)

    def _chart(self, canvas: style.Canvas) -> float:
        return pathway_charts.overview(self._shown, canvas)

    def _page(self) -> StudyPage:
        shown, planned = self._shown, pathway_tables.planned(self._shown)
        charts = [
            Chart(
                "Cost and emissions",
                partial(pathway_charts.cost_and_emissions, shown),
                "An earlier vintage costs what it did when it was built, until it retires. Nothing is discounted.",
            ),
            Chart("Capacities", partial(pathway_charts.capacities, shown), "What is in service, and how that changes."),
        ]
        built = {}
        if planned:
            last, timeline = max(planned), pathway_tables.timeline(shown)
            caption = "The power that is in service, and the electricity grid."
            charts.append(Chart(f"Map of {last}", partial(plan_map, planned[last]), caption))
            built = {"In service": timeline.capacity, "Added": timeline.additions, "Retired": timeline.retirements}
        heading = f"Pathway from {self._names[0]} to {self._names[-1]}"
        introduction = "Each horizon is planned with what the earlier ones have built, and knows nothing of later ones."
        return StudyPage(heading, introduction, shown, self._table(shown), charts, built)


def save_or_warn(result: Result, folder: ResultFolder, name: Any) -> bool:
    """Save one result of a study, and tell whether that worked. A failure must not cost the results that follow."""
    try:
        result.save(folder.made(name))
    except Exception as error:
        logger.warning("The result %r is not saved. %s", name, str(error) or type(error).__name__)
        return False
    return True

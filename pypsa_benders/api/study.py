"""What `sweep` and `alternatives` return."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from pypsa_benders.api.result import Result
from pypsa_benders.network.write.result_folder import ResultFolder
from pypsa_benders.report import study_charts, style
from pypsa_benders.report.study_tables import as_text, comparison, technologies
from pypsa_benders.report.tables import Tables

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
        names: list[str],
        optimum: Result | None = None,
        *,
        unsaved: Iterable[Any] = (),
    ) -> None:
        self.unsaved = list(unsaved)
        self._results, self._names, self._optimum = dict(results), names, optimum
        self._tables = {name: Tables(result) for name, result in results.items()}

    def __getitem__(self, name: Any) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row a name: how the run ended, its costs, and the capacity of each technology that can be built."""
        return comparison(self._tables, self._names, objectives=self._optimum is not None)

    def plot(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw a sweep's costs and capacities, or the range of each technology over the near-optimal plans."""
        if self._optimum is None:
            return study_charts.drawn(lambda canvas: study_charts.variants(self._tables, self._names, canvas), figure)
        optimum = technologies(Tables(self._optimum))
        return study_charts.drawn(lambda canvas: study_charts.ranges(self._tables, optimum, canvas), figure)

    def __repr__(self) -> str:
        return as_text(self.table)


def save_or_warn(result: Result, folder: ResultFolder, name: Any) -> bool:
    """Save one result of a study, and tell whether that worked. A failure must not cost the results that follow."""
    try:
        result.save(folder.made(name))
    except Exception as error:
        logger.warning("The result %r is not saved. %s", name, str(error) or type(error).__name__)
        return False
    return True

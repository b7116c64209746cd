"""What `solve` returns."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

from pypsa_benders.report.page import notebook_view, write_report
from pypsa_benders.report.plots import Plots
from pypsa_benders.report.record import Record
from pypsa_benders.report.result_file import read, save
from pypsa_benders.report.summary import as_text


class Result(Record):
    """A `Record` that can draw, report and save itself."""

    __doc__ = Record.__doc__

    def __iter__(self) -> Iterator[str]:
        return iter((self.status, self.condition))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, place: Any) -> Any:
        return tuple(self)[place]

    def __eq__(self, other: object) -> bool:
        return tuple(self) == other if isinstance(other, tuple) else self is other

    def __hash__(self) -> int:
        return hash(tuple(self))

    @property
    def plot(self) -> Plots:
        """The charts of the run: ``result.plot()`` draws all, ``result.plot.bounds()`` one of them."""
        return Plots(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the answer and the charts as one HTML file that works offline."""
        write_report(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file. ``pypsa.Network`` reads the network from it, and `load` the whole result.

        Raises
        ------
        InputError
            If ``path`` cannot be written, or if ``network`` has been given other capacities since the run.
        """
        save(self, path)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return notebook_view(self)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` or ``pypsa-benders solve`` wrote.

    Raises
    ------
    InputError
        If the file is missing or damaged, holds no result, or has a newer format than this release knows.
    """
    return Result(**read(path))

"""What `solve` returns."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_benders.errors import InputError
from pypsa_benders.network.layout import listing
from pypsa_benders.network.plan.adequacy import COLUMNS, adequacy, on_own_axes
from pypsa_benders.network.plan.adequacy_by_place import adequacy_by
from pypsa_benders.network.plan.periods import adequacy_by_period
from pypsa_benders.network.plan.solved_year import solved_years
from pypsa_benders.network.scenarios import Network
from pypsa_benders.network.write.netcdf import check_holds_plan
from pypsa_benders.network.write.tables import capacities_by_scenario
from pypsa_benders.network.write.year import solved_year
from pypsa_benders.network.write.year_files import YearFiles
from pypsa_benders.network.years.weights import scenario_name
from pypsa_benders.report.page import notebook_view, write_report
from pypsa_benders.report.plots import Plots
from pypsa_benders.report.summary import as_text
from pypsa_benders.report.tables import Tables
from pypsa_benders.result.record import Record
from pypsa_benders.result.result_file import read, save
from pypsa_benders.validation import checks_keywords, require

_PLACES = "country", "bus", "period"


class Result(Record):
    """The outcome of a run. It unpacks, indexes and compares as the ``(status, condition)`` of ``n.optimize()``.

    Attributes
    ----------
    status
        ``"ok"`` if there is a plan, else ``"warning"``.
    condition
        ``"optimal"``; ``"time_limit"``, ``"iteration_limit"``, ``"user_interrupt"`` or
        ``"terminated_by_limit"`` (the callback) after an early stop; ``"suboptimal"`` if the solvers'
        accuracy cannot prove the gap; ``"infeasible"``, ``"unbounded"`` or ``"infeasible_or_unbounded"``;
        ``"error"`` on the result that a `SolverError` carries.
    message
        One line on why the run ended. It names the infeasible scenario or the unbounded asset.
    total_cost
        The cost of the plan, ``n.objective + n.objective_constant``. Infinite without a plan.
    lower_bound
        No plan costs less.
    gap
        ``(total_cost - lower_bound) / abs(total_cost)``.
    capacities
        The plan's extendable capacities, by ``component`` and ``name``. Empty without a plan. With ``branches``,
        they are the weighted means of the scenarios.
    scenario_costs
        By ``scenario``: ``weight``, and the unweighted ``investment_cost`` and ``operating_cost``.
    network
        The network that holds the plan.
    history
        One row an iteration: ``iteration``, ``seconds`` since the call, the proven ``lower_bound``,
        ``upper_bound`` and ``gap`` (infinite until known), the candidate's cost ``estimate``, whether all
        its sub-problems were solved (``exact``), ``solves`` so far, ``cuts`` in the master, and
        ``master_seconds``.
    solves
        One row a sub-problem solve: the candidate's ``iteration``, ``scenario``, ``block``, ``worker``,
        ``start`` since the call, ``seconds``, the surrogate's ``estimate`` (NaN without one), the cut
        model's ``cut_value``, the ``exact`` value, and ``kind``: ``"solve"``, or without an exact value
        ``"coarse"`` and ``"ray"`` for auxiliary solves and ``"newton"`` for a year's part in a round of the barrier.
    hidden_solves
        Solves that ``surrogate="perfect"`` made to know its answers. They are not in ``solves``.
    timings
        Wall seconds by phase: ``build``, ``start``, ``master``, ``subproblems``, ``write`` and ``total``.
    steps
        Wall seconds by step of the method, the longest first.
    method
        ``"cuts"``, ``"barrier"``, or ``"barrier+cuts"`` if the cuts took over from the barrier.
    shadow_prices
        By name, the dual of each global and custom constraint, with PyPSA's sign and without probabilities. It is
        a number, or a series over the constraint's dimensions. With scenarios, a constraint on one year's operation
        has ``year`` as its first level.
    origins
        What years that were passed one by one had of their own, for `Result.year`.
    objective, objective_bound
        Only for a plan from `alternatives`: its weighted sum of capacities, and the least that a plan within the
        budget can have. The ``gap`` is then theirs.
    polished
        Whether the gap is so small that lost load and prices are those of the optimum.
    values_of_lost_load
        By generator, the marginal costs of load shedding that ``reliability`` has raised to meet its ``hours``.
    keywords
        Those of the call that shape the model, for `evaluate` and `alternatives`. A function stands as its name.
    start_arrays, memory
        What ``start`` takes from this run: arrays that are saved with it, and what only this process holds.
    """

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
    def legacy(self) -> dict[str, Any]:
        """Another name for ``start_arrays``, which earlier releases had."""
        return self.start_arrays

    def year(self, name: Any = None) -> Network:
        """Return one year as a new, ordinary solved network, with its own time axis and ``meta``.

        Its prices and shadow prices carry no probability, and ``objective + objective_constant`` is that year's total
        cost. If there is only one year, it needs no ``name``.

        Raises
        ------
        InputError
            If there is no such year or no plan, or if ``network`` has been given other capacities since the run.
        """
        names = self._years_with_plan()
        year = names[0] if name is None and len(names) == 1 else scenario_name(name)
        if year not in names:
            raise InputError(f"The result has no year {name!r}. Its years are {listing(list(map(repr, names)), 8)}.")
        cost = self.scenario_costs.loc[year, ["investment_cost", "operating_cost"]].sum()
        return solved_year(self.network, self.origins, year, self.shadow_prices, float(cost))

    def save_years(self, folder: str | os.PathLike[str]) -> dict[str, Path]:
        """Write each `year` to ``NAME.nc`` in ``folder``, which is made if need be. Return the paths by year."""
        files = YearFiles(folder, self._years_with_plan())
        for name in files.paths:
            files.write(name, self.year(name))
        return files.paths

    @property
    def adequacy(self) -> pd.DataFrame:
        """A row a ``year``, or none without a plan.

        ``unserved_energy`` in MWh and ``loss_of_load_hours``; the ``peak_shortfall`` in MW, with its
        ``peak_shortfall_bus`` and ``peak_shortfall_time``; ``emissions`` in tonnes; and the ``mean_price``.
        """
        if self.status != "ok":
            return pd.DataFrame(index=pd.Index([], name="year"), columns=COLUMNS)
        check_holds_plan(self.network, self.capacities)
        return on_own_axes(adequacy(self.network), self.network, self.origins)

    def adequacy_by(self, place: str) -> pd.DataFrame:
        """Return the columns of `adequacy` by ``year`` and ``place``, which is a country, a bus or a period.

        ``place`` is ``"country"``, ``"bus"`` or ``"period"``. A place has rows if it has demand, load shedding or
        emissions. Its ``mean_price`` is what its own demand for electricity pays, or NaN.
        The figures of an investment period are those of one of its years.

        Raises
        ------
        InputError
            If countries are asked for and no bus has one, or if ``network`` has been given other capacities.
        """
        require("place", place, isinstance(place, str) and place in _PLACES, "'country', 'bus' or 'period'")
        if self.status != "ok":
            return pd.DataFrame(index=pd.MultiIndex.from_arrays([[], []], names=["year", place]), columns=COLUMNS)
        check_holds_plan(self.network, self.capacities)
        years = self._with_periods().solved_years if place == "period" else solved_years(self.network)
        table = adequacy_by_period(years) if place == "period" else adequacy_by(years, place)
        return on_own_axes(table, self.network, self.origins)

    @property
    def by_period(self) -> pd.DataFrame:
        """A row an investment ``period``, with the figures of one of its years, as weighted means of the scenarios.

        ``investment_cost``, ``operating_cost`` and ``total_cost``, which are not discounted; ``unserved_energy``,
        ``loss_of_load_hours``, ``emissions`` and ``mean_price``; and what is in service of each technology.
        """
        tables = self._with_periods()
        capacity = tables.timeline.capacity
        names = [f"{technology} ({unit})" for unit, technology in capacity.columns]
        return pd.concat([tables.by_period, capacity.set_axis(names, axis=1)], axis=1)

    @property
    def scenario_capacities(self) -> pd.DataFrame:
        """The `capacities` with a column for each scenario. They differ only with ``branches``."""
        self._years_with_plan()
        return capacities_by_scenario(self.network)

    def _with_periods(self) -> Tables:
        self._years_with_plan()
        if not (tables := Tables(self)).has_periods:
            raise InputError("The plan has no investment periods. Solve with multi_investment_periods=True.")
        return tables

    def _years_with_plan(self) -> list[str]:
        if self.status != "ok":
            raise InputError(f"The result holds no plan: its condition is {self.condition!r}.")
        check_holds_plan(self.network, self.capacities)
        return list(self.scenario_costs.index)

    @property
    def plot(self) -> Plots:
        """The charts of the run: ``result.plot()`` draws all, ``result.plot.bounds()`` one of them."""
        return Plots(self)

    @checks_keywords()
    def report(self, path: str | os.PathLike[str], *, title: str | None = None, currency: str | None = None) -> None:
        """Write the answer and the charts as one HTML file that works offline.

        The ``title`` heads the page, and the ``currency`` stands beside amounts of money. Nothing is converted.
        """
        write_report(self, path, title, currency)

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


@checks_keywords()
def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` or ``pypsa-benders solve`` wrote.

    Parameters
    ----------
    path
        A netCDF file of this release or an earlier one.

    Returns
    -------
    Result
        The result as it was saved, with its network.

    Raises
    ------
    InputError
        If the file is missing or damaged, holds no result, or has a newer format than this release knows.

    Examples
    --------
    >>> result.save("copy.nc")
    >>> pypsa_benders.load("copy.nc").total_cost == result.total_cost
    True
    """
    return Result(**read(path))

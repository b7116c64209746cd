"""Operate a fixed plan in other weather years."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from pypsa_benders.api.choices import local_workers
from pypsa_benders.api.evaluation.dispatch import DispatchSolver
from pypsa_benders.api.evaluation.given_plan import GivenPlan
from pypsa_benders.api.evaluation.operated_year import table_of
from pypsa_benders.api.evaluation.operator import Operator
from pypsa_benders.api.evaluation.run import Evaluation
from pypsa_benders.api.keyword_types import (
    FilePath,
    ModelFunction,
    PyPSAKeywords,
    WeatherYears,
    YearWeights,
)
from pypsa_benders.api.options import Options, choose_solvers
from pypsa_benders.api.result import Result
from pypsa_benders.api.travel import must_stay_here
from pypsa_benders.errors import InputError
from pypsa_benders.execution.choice import open_executor
from pypsa_benders.files import signals
from pypsa_benders.files.atomic import Kind, check_writable
from pypsa_benders.network.copying import model_size
from pypsa_benders.network.keywords import KEYWORDS, ModelOptions
from pypsa_benders.network.plan.operation import check_fits
from pypsa_benders.network.plan.solved_year import first_year
from pypsa_benders.network.plan.storage_values import Horizon
from pypsa_benders.network.plan.technologies import carrier_colours, technologies
from pypsa_benders.network.private import lent_model
from pypsa_benders.network.read.files import locate
from pypsa_benders.network.scenarios import Network, Scenarios
from pypsa_benders.network.write.shadow_prices import ShadowPrices
from pypsa_benders.network.write.year_files import YearFiles
from pypsa_benders.network.years.inputs import gather
from pypsa_benders.report.evaluation import write_evaluation
from pypsa_benders.running.progress import Progress
from pypsa_benders.running.stopping import Stopper
from pypsa_benders.validation import checks_keywords, is_number, require

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)

OF_THE_PLAN = "plan"


@checks_keywords(KEYWORDS)
def evaluate(
    plan: Result | Network | FilePath,
    years: WeatherYears,
    *,
    snapshots: Collection[Any] | None = None,
    gap: float = 1e-4,
    shedding: Collection[str] | None = None,
    prices: Mapping[str, float] | str | None = None,
    horizon: str | int | timedelta | None = None,
    keep: FilePath | None = None,
    report: FilePath | None = None,
    checkpoint: FilePath | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    each_year: ModelFunction | None = None,
    client: Client | None = None,
    workers: int | None = None,
    weights: YearWeights | None = None,
    split_years: bool | int | str | None = None,
    solver_name: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    **model_keywords: Unpack[PyPSAKeywords],
) -> pd.DataFrame:
    """Operate a plan's capacities in each of ``years``, side by side. Neither is changed.

    Parameters
    ----------
    plan
        A result, a solved network, or the path of one.
    years
        In any form that `solve` takes.
    gap
        How close each year's total cost is proven to be to its least.
    shedding
        The names or carriers of the generators that stand for load shedding. By default, those that contain
        "shed", "lost load", "unserved" or "VoLL", or are just "load".
    prices
        By name, a price for each unit that is used of a global or custom constraint, which is then not enforced.
        It steers the operation, and what it earns is no cost in the table. ``"plan"`` takes the weighted mean of the
        plan's shadow prices for all limits. One that the plan has as ``expected`` gets its price in any case.
    horizon
        Operate in windows of this length, such as ``"14D"`` or a number of snapshots, that see nothing beyond their
        end. Stored energy is valued there by the plan's years. Units may then be committable.
    keep
        A folder, in which each operated year is saved as ``NAME.nc``.
    report
        An HTML file for the expected cost, the loss of load expectation, and the worst years.
    checkpoint
        A folder that keeps each year's figures. A later call operates only the years that it lacks.
    time_limit
        Stop after so many seconds. The years that are not operated by then have no numbers.
    progress
        Whether to count the years on standard error. By default it does, unless ``log_to_console=False``.
    snapshots, each_year, client, workers, weights, split_years, solver_name, solver_options, **model_keywords
        As in `solve`, for each year on its own. A result gives those that shaped its model, unless they are passed.

    Returns
    -------
    pandas.DataFrame
        By ``year``: ``weight``, ``investment_cost``, ``operating_cost``, ``total_cost``, ``feasible``, and the
        columns of `Result.adequacy`. In a year that is not feasible, demand goes unserved where nothing can meet it,
        at no cost in the table. If even that does not help, its numbers are NaN. ``cause`` tells whether a year with
        unserved energy is short of capacity, over a limit, or both. ``unserved_without_limits`` and
        ``emissions_without_limits`` are that year's figures with its limits lifted. ``charges`` is what priced limits
        earn. ``settlement`` is the part of the operating cost that, with a horizon, stands for the storage levels at
        the year's end.

    Examples
    --------
    >>> n = pypsa_benders.examples.case_study(years=2, hours=24, days=7)
    >>> plan = pypsa_benders.solve(n, progress=False)
    >>> others = pypsa_benders.examples.case_study(years=[3, 4], hours=24, days=7)
    >>> pypsa_benders.evaluate(plan, others, progress=False)["feasible"].tolist()
    [True, True]
    """
    stopper = Stopper()
    with signals.caught(stopper.interrupt):
        Options(gap=gap, client=client, workers=workers, time_limit=time_limit, progress=progress or False)
        stopper.limit_to(time_limit)
        given = GivenPlan.of(plan)
        options = ModelOptions.from_keywords(
            **given.keywords_with({**model_keywords, "each_year": each_year, "snapshots": snapshots})
        )
        solvers, _ = choose_solvers(solver_name, solver_options, options.env, client)
        own_prices, duals = _prices(prices, given, options)
        windows = None if horizon is None else Horizon(horizon, given.network)
        if report is not None:
            check_writable(report, Kind.PAGE)
        scenarios = gather(years, weights=weights, split_years=split_years, snapshots=options.snapshots)
        check_fits(scenarios.joint, given.capacities, scenarios.names[0])
        inputs = [*scenarios.files, *([locate(plan)] if isinstance(plan, str | os.PathLike) else [])]
        kept = None if keep is None else YearFiles(keep, scenarios.names, inputs)
        operator = Operator(
            capacities=given.capacities,
            values_of_lost_load=given.values_of_lost_load,
            prices=own_prices,
            duals=duals,
            shedding=_shedding(shedding, scenarios),
            options=replace(options, env=None, integer_operation=windows is not None),
            dispatcher=DispatchSolver(gap, solvers.until(stopper), {} if windows is None else given.duals),
            keeps=kept is not None,
            draws=report is not None or checkpoint is not None,
        )

        count = local_workers(workers, model_size(scenarios)) if len(scenarios.names) > 1 else 0
        functions = [options.each_year, options.extra_functionality]
        stays_here = must_stay_here(scenarios, functions, client) or solvers.chosen.threads_only
        with (
            Progress(enabled=options.log_to_console is not False if progress is None else progress) as shown,
            open_executor(client, count, stop=stopper, notify=shown.warn, in_process=stays_here) as executor,
            lent_model(scenarios.given, None),
        ):
            evaluation = Evaluation(scenarios, operator, windows, kept, shown)
            evaluation.run(executor, checkpoint)

        table = table_of(scenarios, evaluation.years)
        if left := len(table) - len(evaluation.years):
            logger.warning("%s %d of %d years are not operated.", stopper.ending.message, left, len(table))
        if report is not None:
            weeks = {name: year.week for name, year in evaluation.years.items() if year.week is not None}
            year = first_year(scenarios.joint)
            write_evaluation(report, table, weeks, carrier_colours(year, technologies(year, nice=True)), horizon)
    return table


def _prices(prices: Any, plan: GivenPlan, options: ModelOptions) -> tuple[dict[str, float], ShadowPrices]:
    """Return the user's own prices, and the plan's duals that are to be charged."""
    if isinstance(prices, str) and prices == OF_THE_PLAN:
        return {}, plan.duals
    require("prices", prices, prices is None or isinstance(prices, Mapping), "'plan', or a dict such as {'CO2': 120}")
    own = dict(prices or {})
    for name, price in own.items():
        require(f"The price of {name!r}", price, is_number(price) and math.isfinite(price), "a finite number")
    expected = [name for name in options.expected if name not in own]
    for name in set(expected) - set(plan.duals):
        raise InputError(f"expected names {name!r}, for which the plan has no price. Pass one in prices.")
    return {name: float(price) for name, price in own.items()}, {name: plan.duals[name] for name in expected}


def _shedding(shedding: Collection[str] | None, scenarios: Scenarios) -> Collection[str] | None:
    names = [shedding] if isinstance(shedding, str) else shedding
    generators = scenarios.joint.components["Generator"].static
    for name in set(names or ()) - {*generators.index.get_level_values(-1), *generators["carrier"]}:
        raise InputError(f"shedding names {name!r}, which is no generator and no carrier of one.")
    return names

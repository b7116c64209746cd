"""Operate a fixed plan in other weather years."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pypsa_benders.api.choices import local_workers
from pypsa_benders.api.operation import HeldYear, Operator
from pypsa_benders.api.options import Options, choose_solvers
from pypsa_benders.api.result import Result
from pypsa_benders.api.travel import must_stay_here
from pypsa_benders.errors import InputError
from pypsa_benders.execution.choice import open_executor
from pypsa_benders.files import signals
from pypsa_benders.network.build.ambient import Ambient
from pypsa_benders.network.build.checks import snapshot_positions
from pypsa_benders.network.copying import attributes_of_year, model_size
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.plan import operation
from pypsa_benders.network.private import lent_model
from pypsa_benders.network.read.files import locate
from pypsa_benders.network.scenarios import Network
from pypsa_benders.network.write.year_files import YearFiles
from pypsa_benders.network.years.inputs import gather
from pypsa_benders.validation import is_number, require


def evaluate(
    plan: Result | Network | str | os.PathLike[str],
    years: Any,
    *,
    gap: float = 1e-4,
    shedding: Collection[str] | None = None,
    prices: Mapping[str, float] | None = None,
    keep: str | os.PathLike[str] | None = None,
    each_year: Callable[[Any, Any], Any] | None = None,
    client: Any = None,
    workers: int | None = None,
    weights: Any = None,
    split_years: bool | int | str | None = None,
    solver_name: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    **model_keywords: Any,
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
        It steers the operation, and what it earns is no cost in the table.
    keep
        A folder, in which each operated year is saved as ``NAME.nc``.

    The other keywords are those of `solve`. They apply to each year on its own.

    Returns
    -------
    pandas.DataFrame
        By ``year``: ``weight``, ``investment_cost``, ``operating_cost``, ``total_cost``, ``feasible``, and the
        columns of `Result.adequacy`. In a year that is not feasible, demand goes unserved where nothing can meet it,
        at no cost in the table. If even that does not help, its numbers are NaN. ``cause`` tells whether a year with
        unserved energy is short of capacity, over a limit, or both. ``unserved_without_limits`` and
        ``emissions_without_limits`` are that year's figures with its limits lifted.
    """
    signals.deliver_pending()
    options = Options(gap=gap, workers=1, progress=False)
    Options(client=client, workers=workers)
    known = "gap", "shedding", "prices", "keep", "client", "workers", "weights", "split_years"
    model_options = ModelOptions.from_keywords(known, each_year=each_year, **model_keywords)
    model_options = replace(model_options, prices=_checked(prices))
    solvers, _ = choose_solvers(solver_name, solver_options, model_options.env, client)
    capacities = _capacities(plan)
    scenarios = gather(years, weights=weights, split_years=split_years, snapshots=model_options.snapshots)
    windows = snapshot_positions(scenarios, model_options)
    inputs = [*scenarios.files, *([locate(plan)] if isinstance(plan, str | os.PathLike) else [])]
    files = None if keep is None else YearFiles(keep, scenarios.names, inputs)
    shedding = [shedding] if isinstance(shedding, str) else shedding
    generators = scenarios.joint.components["Generator"].static
    for name in set(shedding or ()) - {*generators.index.get_level_values(-1), *generators["carrier"]}:
        raise InputError(f"shedding names {name!r}, which is no generator and no carrier of one.")

    functions = [each_year, model_options.extra_functionality]

    def held_years() -> Iterator[HeldYear]:
        for name, window in zip(scenarios.names, windows, strict=True):
            network = scenarios.network(name)
            limits = operation.hold_capacities(network, capacities, name)
            attributes = attributes_of_year(scenarios.joint, scenarios.origins, name) if any(functions) else {}
            yield HeldYear(name, network, attributes, limits, None if window is None else network.snapshots[window])

    operate = Operator(Ambient(), shedding, options, replace(model_options, env=None), solvers, files is not None)
    count, rows = local_workers(workers, model_size(scenarios)) if len(scenarios.names) > 1 else 0, []
    stays_here = must_stay_here(scenarios, functions, client) or solvers.chosen.threads_only
    with open_executor(client, count, in_process=stays_here) as place, lent_model(scenarios.given, None):
        for name, (row, operated) in zip(scenarios.names, place.map(operate, held_years()), strict=True):
            rows.append(row)
            if files is not None and operated is not None:
                files.write(name, operated)
    table = pd.DataFrame(rows, pd.Index(scenarios.names, name="year"), dtype=object)
    labels = table[["peak_shortfall_bus", "peak_shortfall_time"]]
    table = table.infer_objects()
    # Beside a missing one, a snapshot's number would become a float.
    if table["peak_shortfall_time"].dtype.kind != "M":
        table[labels.columns] = labels
    table.insert(0, "weight", scenarios.weights)
    return table


def _capacities(plan: Any) -> pd.Series:
    if isinstance(plan, Result):
        if plan.status != "ok":
            raise InputError(f"The result holds no plan: its condition is {plan.condition!r}.")
        return plan.capacities
    return operation.planned_capacities(plan)


def _checked(prices: Any) -> dict[str, float]:
    require("prices", prices, prices is None or isinstance(prices, Mapping), "a dict such as {'CO2': 120}")
    for name, price in (prices or {}).items():
        require(f"The price of {name!r}", price, is_number(price) and math.isfinite(price), "a finite number")
    return {name: float(price) for name, price in (prices or {}).items()}

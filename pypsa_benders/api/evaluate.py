"""Operate a fixed plan in other weather years."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pypsa_benders.api.choices import local_workers
from pypsa_benders.api.options import Options, choose_solvers
from pypsa_benders.api.session import Call, solve_scenarios
from pypsa_benders.errors import InputError, SolverError
from pypsa_benders.execution.choice import open_executor
from pypsa_benders.network.build.ambient import Ambient
from pypsa_benders.network.build.recipes import recipes
from pypsa_benders.network.copying import copy_attributes, copy_network, from_network, model_size
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.plan import operation
from pypsa_benders.network.plan.adequacy import unserved_energy
from pypsa_benders.network.scenarios import Network
from pypsa_benders.network.years.inputs import gather
from pypsa_benders.result import Result
from pypsa_benders.running.stopping import Stopper
from pypsa_benders.solvers.chain import Solvers


def evaluate(
    plan: Result | Network | str | os.PathLike[str],
    years: Any,
    *,
    gap: float = 1e-4,
    shedding: Collection[str] | None = None,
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

    The other keywords are those of `solve`. They apply to each year on its own.

    Returns
    -------
    pandas.DataFrame
        By ``year``: ``weight``, ``investment_cost``, ``operating_cost``, ``total_cost``, ``unserved_energy``
        and ``feasible``. In a year that is not feasible, demand goes unserved where nothing can meet it, at no
        cost in the table. If even that does not help, its numbers are NaN.
    """
    options = Options(gap=gap, schedule="sequential", progress=False)
    Options(client=client, workers=workers)
    model_options = ModelOptions.from_keywords(
        ("gap", "shedding", "client", "workers", "weights", "split_years"), **model_keywords
    )
    solvers, _ = choose_solvers(solver_name, solver_options, model_options.env, client)
    capacities = _capacities(plan)
    scenarios = gather(years, weights=weights, split_years=split_years, snapshots=model_options.snapshots)
    model_options = replace(
        model_options, env=None, snapshots=None if scenarios.has_chosen else model_options.snapshots
    )
    shedding = [shedding] if isinstance(shedding, str) else shedding
    generators = scenarios.joint.components["Generator"].static
    for name in set(shedding or ()) - {*generators.index.get_level_values(-1), *generators["carrier"]}:
        raise InputError(f"shedding names {name!r}, which is no generator and no carrier of one.")

    def held_years() -> Iterator[tuple[str, Network]]:
        for name in scenarios.names:
            network = scenarios.network(name)
            operation.hold_capacities(network, capacities, name)
            copy_attributes(scenarios.joint, network)
            yield name, network

    count = local_workers(workers, model_size(scenarios)) if len(scenarios.names) > 1 else 0
    with open_executor(client, count, in_process=solvers.chosen.threads_only) as place:
        rows = list(place.map(partial(_operate, Ambient(), shedding, options, model_options, solvers), held_years()))
    table = pd.DataFrame(rows, pd.Index(scenarios.names, name="year"))
    table.insert(0, "weight", scenarios.weights)
    return table


def _capacities(plan: Any) -> pd.Series:
    if isinstance(plan, Result):
        if plan.status != "ok":
            raise InputError(f"The result holds no plan: its condition is {plan.condition!r}.")
        return plan.capacities
    return operation.planned_capacities(plan)


def _operate(
    ambient: Ambient,
    shedding: Collection[str] | None,
    options: Options,
    model_options: ModelOptions,
    solvers: Solvers,
    year: tuple[str, Network],
) -> dict[str, Any]:
    name, network = year[0], copy_network(year[1])
    copy_attributes(year[1], network)

    def run() -> Result:
        alone = from_network(network)
        with ambient.applied():
            return solve_scenarios(
                alone, recipes(alone, model_options), Call(options, model_options, solvers, Stopper())
            )

    result = run()
    feasible = result.condition != "infeasible"
    if not feasible:
        operation.add_last_resort(network)
        result = run()
    if result.condition not in ("optimal", "infeasible"):
        raise SolverError(f"The operation of year {name!r} ended as {result.condition!r}: {result.message}")
    investment, operating = result.scenario_costs.iloc[0][["investment_cost", "operating_cost"]]
    unserved = np.nan
    if result.condition == "optimal":
        operating -= operation.last_resort_cost(network)
        unserved = float(unserved_energy(network, shedding).sum())
    costs = {"investment_cost": investment, "operating_cost": operating, "total_cost": investment + operating}
    return costs | {"unserved_energy": unserved, "feasible": feasible}

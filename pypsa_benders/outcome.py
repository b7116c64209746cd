"""Make the user's `Result` from a search, and write its plan into the network."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from pypsa_benders.benders.journal import Journal, Row, Solve
from pypsa_benders.benders.search import Search
from pypsa_benders.benders.trimming import trim
from pypsa_benders.network.building import Layout, ModelOptions
from pypsa_benders.network.layout import listing
from pypsa_benders.network.naming import conflicting_rows, unenforced_limits
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.writing import extendable_capacities, write_results
from pypsa_benders.proof import prices
from pypsa_benders.proof.bound import Certificate
from pypsa_benders.proof.diagnosis import Ending
from pypsa_benders.result import Result

logger = logging.getLogger(__name__)

WITHOUT_OPTIMUM = ("infeasible", "unbounded", "infeasible_or_unbounded")


def conclude(
    scenarios: Scenarios,
    model_options: ModelOptions,
    layouts: list[Layout],
    search: Search | None,
    certificate: Certificate | None,
    ending: Ending,
    timings: dict[str, float],
) -> Result:
    """Write the best plan, if there is one, into ``scenarios.joint``."""
    plan = None if search is None or ending.condition in WITHOUT_OPTIMUM else search.proof.plan
    journal = Journal() if search is None else search.journal
    costs = pd.DataFrame(
        {"weight": scenarios.weights, "investment_cost": np.nan, "operating_cost": np.nan},
        pd.Index(scenarios.names, name="scenario"),
    )
    capacities = pd.Series([], pd.MultiIndex.from_arrays([[], []], names=["component", "name"]), float)
    if search is not None and plan is not None:
        problem, proof = search.problem, search.proof
        proof.offer_plan(trim(problem, plan), plan.primals, replace=True)
        plan, certificate = proof.plan or plan, certificate or proof.certificate
        if certificate is None:
            logger.warning("The master gave no multipliers, so the prices are those of operating the plan as it is.")
            search.synchronised_pool()
            certificate = search.master.operating_certificate(plan.z, plan.values)
        write_results(scenarios, model_options, layouts, prices.solutions(problem, plan, certificate), plan.cost)
        capacities = extendable_capacities(scenarios.joint)
        costs["operating_cost"] = problem.operating_costs(plan.values)
        costs["investment_cost"] = [
            part.cost @ plan.z[columns[: len(part.cost)]]
            for part, columns in zip(problem.parts, problem.columns, strict=True)
        ]
    return Result(
        status="warning" if plan is None else "ok",
        condition=ending.condition,
        message=_message(scenarios, model_options, layouts, ending, has_plan=plan is not None),
        total_cost=np.inf if plan is None else float(plan.cost),
        lower_bound=-np.inf if search is None else float(search.proof.lower),
        gap=np.inf if search is None or plan is None else float(search.proof.gap),
        capacities=capacities,
        scenario_costs=costs,
        network=scenarios.joint,
        history=pd.DataFrame(journal.history, columns=Row._fields).astype(_types(Row)),
        solves=_solves(scenarios.names, search, journal),
        hidden_solves=journal.hidden_solves,
        timings=timings,
    )


def _message(
    scenarios: Scenarios, model_options: ModelOptions, layouts: list[Layout], ending: Ending, *, has_plan: bool
) -> str:
    sentences = [ending.message]
    if rows := conflicting_rows(scenarios, layouts, ending.conflict):
        sentences.append(
            f"In conflict: {listing(list(rows), len(rows) if model_options.compute_infeasibilities else 4)}."
        )
    if rows and model_options.compute_infeasibilities:
        lines = (f"  {row}: {listing(places, 10)}".rstrip(": ") for row, places in rows.items())
        logger.warning("These constraints cannot hold together:\n%s", "\n".join(lines))
    if has_plan and (idle := unenforced_limits(scenarios, layouts)):
        logger.warning("%s", idle)
        sentences.append(idle)
    if not has_plan and ending.condition not in WITHOUT_OPTIMUM:
        sentences.append("There is no plan yet.")
    return " ".join(sentences)


def _solves(names: list[str], search: Search | None, journal: Journal) -> pd.DataFrame:
    table = pd.DataFrame(journal.solves, columns=Solve._fields).astype(_types(Solve))
    subs = table.pop("sub").to_numpy()
    scenario, block = (
        (subs, subs) if search is None else (search.problem.scenario_of[subs], search.problem.block_of[subs])
    )
    table.insert(1, "scenario", pd.Series(np.array(names, object)[scenario], dtype=str))
    table.insert(2, "block", block)
    return table


def _types(row: type) -> dict[str, str]:
    return {name: kind.__forward_arg__ for name, kind in row.__annotations__.items()}

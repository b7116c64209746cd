"""Make the user's `Result` from an outcome, and write its plan into the network."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from pypsa_benders.api.optimisation import RunOutcome
from pypsa_benders.api.result import Result
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import Layout, listing
from pypsa_benders.network.plan.adequacy import has_lost_load
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.write.naming import conflicting_rows, shared_additions, unenforced_limits
from pypsa_benders.network.write.shadow_prices import DualCollector, ShadowPrices
from pypsa_benders.network.write.tables import extendable_capacities, write_results
from pypsa_benders.problem.model import ScenarioSolution
from pypsa_benders.proof.diagnosis import Ending
from pypsa_benders.proof.prices import solutions

logger = logging.getLogger(__name__)

UNPOLISHED = "The plan is not polished, so its lost load may be an artefact of the gap."


def conclude(
    scenarios: Scenarios,
    model_options: ModelOptions,
    layouts: list[Layout],
    outcome: RunOutcome,
    timings: dict[str, float],
) -> Result:
    """Write the best plan, if there is one, into ``scenarios.joint``."""
    proof, journal, ending = outcome.proof, outcome.journal, outcome.ending
    plan = None if proof is None or outcome.prices is None else proof.plan
    costs = pd.DataFrame(
        {"weight": scenarios.weights, "investment_cost": np.nan, "operating_cost": np.nan},
        pd.Index(scenarios.names, name="scenario"),
    )
    capacities = pd.Series([], pd.MultiIndex.from_arrays([[], []], names=["component", "name"]), float)
    shadow_prices: ShadowPrices = {}
    if proof is not None and plan is not None and outcome.prices is not None:
        problem = proof.problem
        duals = DualCollector(scenarios)

        def noted(each: Iterable[ScenarioSolution]) -> Iterator[ScenarioSolution]:
            for name, layout, solution in zip(scenarios.names, layouts, each, strict=True):
                duals.add(name, layout, solution.dual)
                yield solution

        write_results(scenarios, model_options, layouts, noted(solutions(problem, plan, outcome.prices)), plan.cost)
        shadow_prices = duals.prices()
        capacities = extendable_capacities(scenarios.joint)
        costs["operating_cost"] = problem.operating_costs(plan.values)
        costs["investment_cost"] = [
            part.cost @ plan.z[columns[: len(part.cost)]]
            for part, columns in zip(problem.parts, problem.columns, strict=True)
        ]
    message = _message(scenarios, model_options, layouts, ending, has_plan=plan is not None)
    if plan is not None and not outcome.polished and has_lost_load(scenarios.joint):
        message = f"{message} {UNPOLISHED}"
    return Result(
        status="warning" if plan is None else "ok",
        condition=ending.condition,
        message=message,
        total_cost=np.inf if plan is None else float(plan.cost),
        lower_bound=-np.inf if proof is None else float(proof.lower),
        gap=np.inf if proof is None or plan is None else float(proof.gap),
        capacities=capacities,
        scenario_costs=costs,
        network=scenarios.joint,
        history=pd.DataFrame(journal.table("history")),
        solves=_solves(scenarios.names, outcome),
        hidden_solves=journal.hidden_solves,
        timings=timings,
        method=outcome.method,
        shadow_prices=shadow_prices,
        origins=scenarios.origins,
        steps=dict(sorted(journal.steps.items(), key=lambda step: -step[1])),
        polished=plan is not None and outcome.polished,
        keywords=model_options.as_record(),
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
    if shared := shared_additions(layouts):
        sentences.append(shared)
    if not has_plan and not ending.without_optimum:
        sentences.append("There is no plan yet.")
    return " ".join(sentences)


def _solves(names: list[str], outcome: RunOutcome) -> pd.DataFrame:
    table = pd.DataFrame(outcome.journal.table("solves"))
    scenario = block = subs = table.pop("sub").to_numpy()
    if outcome.proof is not None:
        scenario, block = outcome.proof.problem.scenario_of[subs], outcome.proof.problem.block_of[subs]
    table.insert(1, "scenario", pd.Series(np.array(names, object)[scenario], dtype=str))
    table.insert(2, "block", block)
    return table

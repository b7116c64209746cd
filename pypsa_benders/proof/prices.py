"""Turn a plan and a certificate into each scenario's solution.

With capacities fixed, a block's own duals miss the scarcity rent. The duals behind the cuts, weighted by the
certificate's multipliers, are dual feasible for the whole problem, and their objective is its bound.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.model import ScenarioSolution
from pypsa_benders.problem.recover import model_dual, model_primal
from pypsa_benders.problem.split import SplitScenario
from pypsa_benders.proof.bound import Certificate, Multipliers
from pypsa_benders.proof.check import Plan


def solutions(problem: Problem, plan: Plan, certificate: Certificate) -> Iterator[ScenarioSolution]:
    """Return the scenarios' solutions, each made when it is asked for."""
    of_rows = _row_duals(problem, certificate)
    scenarios = range(len(problem.parts))
    return problem.map_scenarios(
        _solution,
        (plan.z[columns] for columns in problem.columns),
        ([plan.primals[sub] for sub in problem.of_scenario(scenario)] for scenario in scenarios),
        block_duals(problem, certificate.multipliers),
        (of_rows[problem.rows.scenario == scenario] for scenario in scenarios),
    )


def _solution(
    part: SplitScenario, z: Floats, primals: list[Floats], priced: tuple[float, list[Floats]], of_rows: Floats
) -> ScenarioSolution:
    weight, duals = priced
    gradients = [weight * block.gradient(y) for block, y in zip(part.blocks, primals, strict=True)]
    return ScenarioSolution(model_primal(part, z, primals), model_dual(part, gradients, duals, of_rows))


def block_duals(problem: Problem, multipliers: Multipliers) -> Iterator[tuple[float, list[Floats]]]:
    """Yield for each scenario the weight of its cost, and its blocks' scaled duals."""
    scenario_of = problem.scenario_of[[cut.sub for cut in multipliers.cuts]]
    for scenario, part in enumerate(problem.parts):
        weight = 0.0
        duals: list[Floats] = [np.zeros(summary.rows) for summary in part.summaries]
        for k in np.flatnonzero((scenario_of == scenario) & (multipliers.of_cuts > 0)).tolist():
            cut, share = multipliers.cuts[k], multipliers.of_cuts[k]
            if cut.feasibility or share > 1e-10 * problem.weights[scenario]:
                duals[problem.block_of[cut.sub]] += share * cut.dual()
            weight += 0.0 if cut.feasibility else share / len(duals)
        yield weight, duals


def _row_duals(problem: Problem, certificate: Certificate) -> Floats:
    """Return the constraints' duals, and a capacity's reduced cost for the first of the rows that set its bound."""
    rows, duals = problem.rows, np.zeros(len(problem.is_constraint))
    duals[problem.is_constraint] = certificate.multipliers.of_rows
    single = np.flatnonzero(~problem.is_constraint)
    column, coefficient = rows.matrix.indices[rows.matrix.indptr[single]], rows.matrix.data[rows.matrix.indptr[single]]
    reduced = certificate.reduced[column]
    side = np.where(reduced / coefficient > 0, rows.lower[single], rows.upper[single]) / coefficient
    limit = np.where(reduced > 0, problem.lower[column], problem.upper[column])
    setting = np.flatnonzero(np.isfinite(limit) & np.isclose(side, limit, rtol=1e-9, atol=1e-7))
    first = setting[np.unique(column[setting], return_index=True)[1]]
    duals[single[first]] = (reduced / coefficient)[first]
    return duals

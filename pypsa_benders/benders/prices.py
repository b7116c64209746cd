"""Turn the best plan and the cuts' duals into each scenario's solution.

With capacities fixed, a block's own duals miss the scarcity rent. The duals behind the cuts, weighted by the
plain master's multipliers, are dual feasible for the whole problem, and their objective is the lower bound.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.benders.bounds import Plan
from pypsa_benders.benders.search import Search
from pypsa_benders.problem.model import ScenarioSolution
from pypsa_benders.problem.recover import recover
from pypsa_benders.solvers.chain import InterruptError

logger = logging.getLogger(__name__)


def solutions(search: Search, plan: Plan) -> Iterator[ScenarioSolution]:
    """Solve the master for its multipliers now, and return the solutions, each made when it is asked for."""
    problem, pool = search.problem, search.synchronised_pool()
    of_cuts, of_rows = _multipliers(search, plan)

    def solution(scenario: int) -> ScenarioSolution:
        part, subs = problem.parts[scenario], problem.of_scenario(scenario)
        duals = [np.zeros(len(block.row_lower)) for block in part.blocks]
        own = problem.scenario_of[pool.sub] == scenario
        for cut in np.flatnonzero(own & (of_cuts > 1e-10 * problem.weights[scenario])):
            duals[pool.sub[cut] - subs[0]] += of_cuts[cut] * pool.cuts[cut].dual()
        weight = of_cuts[own & ~pool.feasibility].sum() / len(subs)
        primals = [plan.primals[sub] for sub in subs]
        z = plan.z[problem.columns[scenario]]
        return recover(part, z, primals, duals, float(weight), of_rows[problem.rows.scenario == scenario])

    return map(solution, range(len(problem.parts)))


def _multipliers(search: Search, plan: Plan) -> tuple[Floats, Floats]:
    problem, pool, scale = search.problem, search.master.pool, search.bounds.scale
    try:
        found = search.master.multipliers(plan.z, np.clip(plan.cost - search.bounds.lower, 1e-6 * scale, scale))
    except InterruptError:
        found = None
    if found is not None:
        return found
    logger.warning("The master gave no multipliers, so the prices are those of operating the plan as it is.")
    tight = pool.highest(pool.heights(plan.z)) & ~pool.feasibility
    return tight * problem.emphasis(plan.values)[problem.scenario_of[pool.sub]], np.zeros(len(problem.rows.lower))

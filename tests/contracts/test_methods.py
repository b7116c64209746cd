"""What every method owes the run, whichever way it steers."""

import numpy as np
import pytest
import toy

from pypsa_benders.problem.model import Risk
from pypsa_benders.proof.check import checked_plan
from pypsa_benders.proof.prices import solutions

pytestmark = pytest.mark.parametrize("method", ["cuts", "barrier"])


@pytest.mark.parametrize("kind", [{}, {"shedding": False}, {"curved": True}, {"risk": Risk(0.7, 0.5)}], ids=str)
def test_it_proves_the_optimum_and_prices_every_scenario(method, kind):
    problem = toy.problem(**kind)
    outcome = toy.run(problem, method=method)
    toy.assert_proven(outcome, toy.optimum(**kind))
    assert outcome.method == method
    assert outcome.prices.bound >= outcome.proof.enough_for(outcome.proof.upper)
    duals = [solution.dual for solution in solutions(problem, outcome.proof.plan, outcome.prices)]
    assert len(duals) == len(problem.parts)
    assert all(np.isfinite(dual).all() for dual in duals)
    assert any(dual.any() for dual in duals)


def test_a_callback_sees_every_iteration_and_its_stop_leaves_a_plan(method):
    problem, seen = toy.problem(), []
    outcome = toy.run(problem, method=method, gap=1e-9, callback=lambda row: seen.append(row) or len(seen) == 3)
    assert outcome.ending.condition == "terminated_by_limit"
    assert [row.iteration for row in seen] == [1, 2, 3]
    assert all(len(row.capacities) == problem.shared for row in seen)
    plan = outcome.proof.plan
    assert checked_plan(problem, plan.z, plan.primals).cost == plan.cost >= toy.optimum()
    assert outcome.journal.history[-1].solves == len(outcome.journal.solves)

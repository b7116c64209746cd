from types import SimpleNamespace

import numpy as np
import pytest
import toy

from pypsa_benders.methods.benders.subproblem import Job, Subproblem
from pypsa_benders.methods.benders.tuning import SlackTuning
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.projection import project


def points(problem, count=25):
    """Points that keep the master's own rows, from scarce to plentiful."""
    random = np.random.default_rng(0)
    draws = (random.uniform(0, 1, problem.size) * random.choice([60, 300, 900]) for _ in range(count))
    return [project(problem, z, toy.HIGHS)[problem.inputs[0]] for z in draws]


def outcomes(problem, coarsening=1, **how):
    subproblem = Subproblem(0, problem.blocks[0], coarsening, toy.HIGHS, SlackTuning())
    return [SimpleNamespace(z=z, **vars(subproblem.solve(Job(0, 1, z, coarsening, **how)))) for z in points(problem)]


@pytest.mark.parametrize("kind", [{}, {"shedding": False}, {"curved": True}], ids=str)
@pytest.mark.parametrize("blocks", [1, 3])
def test_cuts_are_tight_at_their_own_point_and_valid_everywhere(blocks, kind):
    solved = outcomes(toy.problem(blocks, **kind))
    feasible = [outcome for outcome in solved if outcome.feasible]
    assert len(feasible) >= 3
    for outcome in solved:
        for cut in outcome.cuts:
            if cut.feasibility:
                assert cut.at(outcome.z) > 0
            else:
                assert cut.at(outcome.z) == pytest.approx(outcome.value, rel=1e-6, abs=1e-2)
            for other in feasible:
                assert cut.at(other.z) <= (0 if cut.feasibility else other.value) + 1e-2


def test_a_block_that_lacks_capacity_gives_a_feasibility_cut_and_no_operation():
    short = [outcome for outcome in outcomes(toy.problem(shedding=False)) if not outcome.feasible]
    assert short
    assert all(outcome.primal is None and outcome.cuts[-1].feasibility for outcome in short)


@pytest.mark.parametrize("how", [{"coarsening": 4}, {"border_price": 5.0}], ids=str)
def test_cuts_of_a_cheaper_model_hold_for_the_real_one(how):
    problem = toy.problem(2)
    real = [outcome for outcome in outcomes(problem) if outcome.feasible]
    cuts = [cut for outcome in outcomes(problem, **how) for cut in outcome.cuts if not cut.feasibility]
    shortfalls = np.array([[outcome.value - cut.at(outcome.z) for cut in cuts] for outcome in real])
    assert shortfalls.min() >= -1e-2
    assert shortfalls.min(axis=1).max() > 1, "the cheaper model is no different"


def test_any_duals_give_a_valid_cut_or_none():
    problem, random = toy.problem(2), np.random.default_rng(1)
    block = problem.blocks[0]
    cuts = [Cut.from_dual(0, block, random.normal(0, 3, len(block.row_lower))) for _ in range(20)]
    assert any(cuts)
    for outcome in (outcome for outcome in outcomes(problem) if outcome.feasible):
        assert all(cut.at(outcome.z) <= outcome.value + 1e-2 for cut in cuts if cut)

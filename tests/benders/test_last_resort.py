import numpy as np
import pytest
import toy

from pypsa_benders.benders.tuning import SearchTuning, Tuning
from pypsa_benders.errors import AccuracyError
from pypsa_benders.problem.model import Risk


@pytest.fixture(autouse=True)
def _with_a_master_that_fails(monkeypatch):
    def give_up(master, request):
        raise AccuracyError("out of digits")

    monkeypatch.setattr("pypsa_benders.benders.algorithm.propose", give_up)


@pytest.mark.parametrize("kind", [{}, {"risk": Risk(0.7, 0.6)}, {"curved": True}], ids=str)
def test_a_small_problem_is_solved_whole_and_proven(kind):
    toy.assert_proven(toy.run(toy.problem(2, **kind), gap=1e-6, blocks=2), toy.optimum(**kind))


def test_a_large_problem_ends_with_the_failure_and_its_plan():
    outcome = toy.run(toy.problem(), blocks=1, tuning=Tuning(SearchTuning(last_resort_columns=10)))
    assert (outcome.ending.condition, str(outcome.failure)) == ("error", "out of digits")
    assert toy.optimum() < outcome.proof.upper < np.inf

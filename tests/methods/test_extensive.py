import numpy as np
import pytest
import toy
from random_networks import compare, reference_of

from pypsa_benders.errors import AccuracyError
from pypsa_benders.methods.benders.tuning import SearchTuning, Tuning
from pypsa_benders.problem.model import Risk


@pytest.fixture(autouse=True)
def _with_a_master_that_fails(monkeypatch):
    def give_up(master, request):
        raise AccuracyError("out of digits")

    monkeypatch.setattr("pypsa_benders.methods.benders.algorithm.propose", give_up)


@pytest.mark.parametrize("kind", [{}, {"risk": Risk(0.7, 0.6)}, {"curved": True}], ids=str)
def test_a_small_problem_is_solved_whole_and_proven(kind):
    toy.assert_proven(toy.run(toy.problem(2, **kind), gap=1e-6, blocks=2), toy.optimum(**kind))


def test_a_large_problem_ends_with_the_failure_and_its_plan():
    outcome = toy.run(toy.problem(), blocks=1, tuning=Tuning(SearchTuning(extensive_form_columns=10)))
    assert (outcome.ending.condition, str(outcome.failure)) == ("error", "out of digits")
    assert toy.optimum() < outcome.proof.upper < np.inf


@pytest.mark.long
def test_modules_are_whole_and_their_bound_lies_above_the_relaxation():
    draw = 5, {"modular", "shedding", "storage unit"}, 2, 6, 1.0
    reference = reference_of(*draw)
    result = compare(draw, {"blocks": 2, "gap": 1e-5}, reference)
    model = reference[2]
    model.variables.relax()
    model.solve("highs", log_to_console=False)
    assert result.lower_bound > model.objective.value * (1 + 1e-4)
    assert (result.network.generators.p_nom_opt.xs("gas", level="name") % 40 == 0).all()

"""A sample of the years guides the master's system, and conjugate gradients solve the true one."""

import functools

import numpy as np
import pytest
import toy
from audit import assert_matches, cost_of, optimized, solve
from small_networks import stochastic

from pypsa_benders.methods.barrier import crew, storage, tuning
from pypsa_benders.methods.barrier.stretch import Stretch
from pypsa_benders.problem.model import Risk


@pytest.fixture
def run(monkeypatch):
    """Return the toy's outcome with a sample, and how many of each round's five years formed their curvature."""

    def run(problem, stretches=1, **settings):
        formed = []

        def factorize(self, *arguments, whole, real=Stretch.factorize):
            formed.append(whole)
            return real(self, *arguments, whole=whole)

        sample = tuning.SampleTuning(**{"least_inputs": 0, "steps_an_input": 9.0} | settings)
        with monkeypatch.context() as patch:
            patch.setattr(tuning, "Tuning", functools.partial(tuning.Tuning, sample=sample))
            patch.setattr(crew, "stretch_count", lambda *_: stretches)
            patch.setattr(Stretch, "factorize", factorize)
            outcome = toy.run(problem, method="barrier")
        return outcome, (np.reshape(formed, (-1, 5 * stretches + 1)).sum(axis=1) - 1) // stretches

    return run


@pytest.mark.parametrize("stretches", [1, 3])
def test_full_refinement_takes_the_path_of_all_years(run, stretches):
    sampled, formed = run(toy.problem(), stretches, tolerance=1e-10)
    exact = toy.run(toy.problem(), method="barrier")
    assert list(formed[:5]) == [1] * 5
    np.testing.assert_allclose(*(each.journal.table("history")["estimate"][:5] for each in (sampled, exact)), rtol=1e-6)


@pytest.mark.parametrize("kind", [{}, {"curved": True}, {"shedding": False}, {"risk": Risk(0.7, 0.5)}], ids=str)
def test_rough_refinement_proves_the_optimum(run, kind):
    outcome, formed = run(toy.problem(**kind))
    toy.assert_proven(outcome, toy.optimum(**kind))
    assert (outcome.method, formed[0]) == ("barrier", 1)


def test_the_sample_grows_while_refinement_costs_too_much(run):
    assert list(run(toy.problem(), steps_an_input=0.0)[1][:4]) == [1, 2, 5, 5]


def test_years_without_border_rows_rest_without_a_word_from_lapack(monkeypatch, capfd):
    sample = tuning.SampleTuning(least_inputs=0, steps_an_input=9.0)
    monkeypatch.setattr(tuning, "Tuning", functools.partial(tuning.Tuning, sample=sample))
    assert_matches(solve(stochastic(), method="barrier"), cost_of(optimized(stochastic())))
    assert "illegal value" not in "".join(capfd.readouterr())


def test_no_year_rests_if_factors_are_on_disk(run, monkeypatch):
    monkeypatch.setattr(storage.Storage, "spilled", 1)
    assert set(run(toy.problem())[1]) == {5}

"""Whatever picks the sub-problems, the optimum is proven."""

import importlib.util

import numpy as np
import pytest
import toy
from marks import slow
from policies import TakingTurns
from sklearn.ensemble import ExtraTreesRegressor

from pypsa_benders import Regressor, TrustRegion

needs_torch = pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="torch is not installed")
SURROGATES = [
    None,
    "nearest",
    "idw",
    "lasso",
    "svr",
    pytest.param("mlp", marks=needs_torch),
    "random",
    "perfect",
    "adaptive",
    "learned",
    pytest.param(TakingTurns(), id="own"),
]


@pytest.mark.parametrize("schedule", ["sequential", slow("synchronous"), "static", "dynamic"])
@pytest.mark.parametrize("surrogate", SURROGATES)
def test_every_surrogate_works_in_every_schedule(surrogate, schedule, caplog):
    workers = 0 if schedule == "sequential" else 3
    outcome = toy.run(toy.problem(2), workers, surrogate=surrogate, schedule=schedule)
    toy.assert_proven(outcome, toy.optimum())
    assert (outcome.journal.hidden_solves > 0) == (surrogate == "perfect")
    assert "failed" not in caplog.text


def test_any_regressor_is_a_surrogate():
    outcome = toy.run(toy.problem(), surrogate=ExtraTreesRegressor(3), regularization=TrustRegion(radius=0.1))
    toy.assert_proven(outcome, toy.optimum())
    assert np.isfinite([solve.estimate for solve in outcome.journal.solves[5:]]).all()


class Hostile:
    def __init__(self, answer):
        self.answer = answer

    def fit(self, X, y):
        if self.answer == "fit fails":
            raise RuntimeError
        return self

    def predict(self, X):
        return np.full(len(X), float(self.answer))


@pytest.mark.parametrize(("blocks", "schedule"), [(1, "sequential"), (3, "dynamic")])
@pytest.mark.parametrize("answer", [0, 1e30, -1e300, np.inf, np.nan, "predict fails", "fit fails"])
def test_a_hostile_surrogate_costs_only_time(answer, blocks, schedule):
    surrogate = Regressor(Hostile(answer), scale=False)
    outcome = toy.run(toy.problem(blocks), 2 * (schedule == "dynamic"), surrogate=surrogate, schedule=schedule)
    toy.assert_proven(outcome, toy.optimum())

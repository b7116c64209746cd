import importlib.util
import itertools
import time

import numpy as np
import pytest
import toy
from sklearn.ensemble import ExtraTreesRegressor

from pypsa_benders import Adaptive, Dynamic, Regressor, TrustRegion, automatic
from pypsa_benders.benders.subproblem import Subproblem
from pypsa_benders.experiments.simulation import SimulatedCluster
from pypsa_benders.options import Options
from pypsa_benders.problem.model import Risk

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
]


@pytest.mark.parametrize("blocks", [1, 3])
@pytest.mark.parametrize("regularization", ["trust-region", "box", "level", "proximal", None])
@pytest.mark.parametrize("surrogate", [None, "nearest", "adaptive"])
def test_every_regularization_proves_the_optimum(surrogate, regularization, blocks):
    search = toy.run(toy.problem(blocks), surrogate=surrogate, regularization=regularization)
    toy.assert_proven(search, toy.optimum())


@pytest.mark.parametrize("schedule", ["sequential", "synchronous", "static", "dynamic"])
@pytest.mark.parametrize("surrogate", SURROGATES)
def test_every_surrogate_works_in_every_schedule(surrogate, schedule):
    workers = 0 if schedule == "sequential" else 3
    search = toy.run(toy.problem(2), workers, surrogate=surrogate, schedule=schedule)
    toy.assert_proven(search, toy.optimum())
    assert (search.journal.hidden_solves > 0) == (surrogate == "perfect")


@pytest.mark.parametrize("surrogate", ["auto", "idw", "svr", None])
def test_the_papers_configuration(surrogate):
    radii = []
    search = toy.run(toy.problem(), preset="paper", surrogate=surrogate, watch=lambda search: radii.append(search.size))
    toy.assert_proven(search, toy.optimum())
    assert radii == sorted(radii, reverse=True)
    solves = set(np.diff([row.solves for row in search.journal.history]))
    assert solves == ({5} if surrogate is None else {1, 5})


def test_any_regressor_is_a_surrogate():
    search = toy.run(toy.problem(), surrogate=ExtraTreesRegressor(3), regularization=TrustRegion(radius=0.1))
    toy.assert_proven(search, toy.optimum())
    assert np.isfinite([solve.estimate for solve in search.journal.solves[5:]]).all()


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
    search = toy.run(toy.problem(blocks), 2 * (schedule == "dynamic"), surrogate=surrogate, schedule=schedule)
    toy.assert_proven(search, toy.optimum())


@pytest.mark.parametrize("kind", [{"shedding": False}, {"curved": True}, {"risk": Risk(0.7, 0.6)}], ids=str)
@pytest.mark.parametrize(("blocks", "schedule"), [(1, "sequential"), (4, "sequential"), (4, "dynamic")])
def test_feasibility_cuts_quadratic_costs_and_risk(kind, blocks, schedule):
    search = toy.run(toy.problem(blocks, **kind), 2 * (schedule == "dynamic"), schedule=schedule)
    toy.assert_proven(search, toy.optimum(**kind))


def test_a_very_tight_gap():
    toy.assert_proven(toy.run(toy.problem(3), gap=1e-8), toy.optimum())


def test_with_reward_per_solve_a_run_repeats_exactly():
    first, second = (toy.run(toy.problem(3), surrogate=Adaptive(reward="solve")).journal.solves for _ in range(2))
    assert [(solve.sub, solve.exact) for solve in first] == [(solve.sub, solve.exact) for solve in second]


def test_the_adaptive_policy_skips_solves_and_starves_no_sub_problem():
    search = toy.run(toy.problem(4), surrogate=Adaptive(reward="solve"), gap=1e-5)
    everything = toy.run(toy.problem(4), surrogate=None, gap=1e-5)
    subs = np.array([solve.sub for solve in search.journal.solves])
    assert len(subs) < len(everything.journal.solves)
    assert max(np.diff(np.flatnonzero(subs == sub)).max() for sub in range(20)) <= 6 * 20


@pytest.mark.parametrize("patience", [1, 3])
def test_idle_cuts_leave_the_master_and_return(monkeypatch, patience):
    # With the usual patience, so short a search has no need to bring a cut back.
    monkeypatch.setattr("pypsa_benders.automatic._BLOCK_PATIENCE", patience)
    masks = []
    search = toy.run(
        toy.problem(4),
        surrogate=None,
        gap=1e-6,
        watch=lambda search: masks.append(search.master.pool.active.copy()),
    )
    toy.assert_proven(search, toy.optimum())
    assert masks[-1].sum() < len(masks[-1])
    assert any((~before & after[: len(before)]).any() for before, after in itertools.pairwise(masks))


@pytest.mark.parametrize("schedule", ["synchronous", "static", Dynamic(h_min=1e-3, h_max=0.01)], ids=str)
@pytest.mark.parametrize("workers", [1, 2, 3, 7])
def test_one_slow_scenario_keeps_the_bounds_sound(monkeypatch, workers, schedule):
    def slowly(self, job, stop):
        time.sleep(0.04 * (job.sub == 2))
        return solve(self, job, stop)

    solve = Subproblem.solve
    monkeypatch.setattr(Subproblem, "solve", slowly)
    monkeypatch.setattr("pypsa_benders.execution.choice.usable_cores", lambda: 2)
    search = toy.run(toy.problem(), workers, schedule=schedule, surrogate="nearest")
    toy.assert_proven(search, toy.optimum())
    placed = {(solve.sub, solve.worker) for solve in search.journal.solves}
    assert len({worker for _, worker in placed}) >= min(workers, 5)
    if schedule == "static":
        assert len(placed) == 5


@pytest.mark.parametrize("schedule", ["synchronous", "dynamic"])
def test_on_a_simulated_clock_workers_overlap_but_never_with_themselves(schedule):
    problem, options = toy.problem(4), Options(schedule=schedule)
    cluster = SimulatedCluster(8, slowdown=1e4)
    run = automatic.assemble(problem, options, toy.HIGHS, cluster, bool, print, lambda row: None)
    run.begin()
    automatic.schedule(options).iterate(run)
    toy.assert_proven(run.search, toy.optimum())
    solves = run.search.journal.solves
    assert 2 < sum(solve.seconds for solve in solves) / cluster.now() <= 8
    for worker in cluster.workers():
        own = [solve for solve in solves if solve.worker == worker]
        assert all(a.start + a.seconds <= b.start + 1e-6 for a, b in itertools.pairwise(own))

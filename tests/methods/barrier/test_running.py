"""The barrier on threads, beyond its memory, on workers that die, and from an earlier point."""

import re

import numpy as np
import pytest
import small_networks as nets
import toy
from audit import assert_matches, assert_sound, cost_of, optimized, solve
from processes import Cluster
from stacking import solve_models

from pypsa_benders import InputError, UnsupportedError
from pypsa_benders.api.optimisation import optimise
from pypsa_benders.api.options import Options
from pypsa_benders.execution.choice import open_executor
from pypsa_benders.ipm import storage
from pypsa_benders.ipm.solver import Solver
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.split import split
from pypsa_benders.warmstart.start import Start

pytestmark = pytest.mark.long


def network(steps=96):
    return nets.stochastic(nets.with_storage(nets.plain(steps)), {"wet": 0.4, "dry": 0.6})


@pytest.fixture(scope="module")
def reference():
    return cost_of(optimized(network()))


def test_threads_that_share_one_year_take_the_path_of_one_thread():
    problem = Problem(["a"], np.ones(1), None, [split(toy.model(0), 1)])
    alone, shared = (toy.run(problem, workers=workers, method="barrier") for workers in (0, 2))
    toy.assert_proven(shared, solve_models([toy.model(0)], np.ones(1), None)[1])
    np.testing.assert_allclose(*(each.journal.table("history")["estimate"][:5] for each in (alone, shared)), rtol=1e-6)


def test_what_is_past_the_memory_budget_goes_to_disk(monkeypatch, reference):
    spilled = []
    monkeypatch.setattr(storage.Storage, "release", lambda self: spilled.append(self.spilled))
    assert_matches(solve(network(), method="barrier", worker_memory=150_000), reference)
    assert max(spilled) > 30_000


def test_what_cannot_fit_is_refused_with_its_size():
    n = network()
    with pytest.raises(UnsupportedError, match=r"would need .* GB .* Raise worker_memory"):
        solve(n, method="barrier", worker_memory=1000)
    assert not n.is_solved


def test_a_numerical_failure_costs_only_time(monkeypatch):
    def iterate(self, *arguments, real=Solver._iterate):
        if self.residuals.gap < 0.01:
            raise np.linalg.LinAlgError("No factor.")
        return real(self, *arguments)

    monkeypatch.setattr(Solver, "_iterate", iterate)
    outcome = toy.run(toy.problem(), method="barrier")
    toy.assert_proven(outcome, toy.optimum())
    assert outcome.method == "barrier+cuts"
    assert re.search(r"barrier gave up: .*numerical error at an estimated gap of \S+ No factor", outcome.ending.message)


def test_an_early_stop_leaves_a_plan_and_its_checkpoint_resumes(tmp_path, reference):
    keywords = {"method": "barrier", "checkpoint": tmp_path / "run"}
    first = solve(network(), max_iterations=7, **keywords)
    assert tuple(first) == ("ok", "iteration_limit")
    assert first.lower_bound <= reference <= first.total_cost
    assert_sound(first)
    resumed = solve(network(), checkpoint=tmp_path / "run")
    assert_matches(resumed, reference)
    assert resumed.method == "barrier"
    assert resumed.history.estimate[7] < resumed.history.estimate[2]
    again = solve(network(), **keywords)
    assert_matches(again, reference)
    assert len(again.history) <= len(resumed.history) + 3
    assert_matches(solve(network(), method="cuts", checkpoint=tmp_path / "run"), reference)


def test_a_checkpoint_in_blocks_is_refused(tmp_path):
    solve(network(12), blocks=2, max_iterations=2, checkpoint=tmp_path / "run")
    with pytest.raises(InputError, match="cut into blocks"):
        solve(network(12), method="barrier", checkpoint=tmp_path / "run")


def test_a_lost_workers_years_are_taken_up_without_starting_over(tmp_path, reference):
    def kill(row):
        if row.iteration == 7:
            cluster.kill_worker()

    cluster = Cluster(tmp_path)
    try:
        cluster.have_workers(2)
        result = solve(network(), method="barrier", client=cluster.client, callback=kill)
    finally:
        cluster.close()
    assert_matches(result, reference)
    assert result.method == "barrier"
    assert result.solves.groupby("iteration").worker.nunique().iloc[[0, -1]].tolist() == [2, 1]
    assert result.history.estimate[7:].max() < result.history.estimate[2]


@pytest.mark.parametrize(("factor", "wasted"), [(1e3, 6), (1e9, 12)])
def test_a_warm_point_that_gets_nowhere_is_given_up_after_a_few_rounds(factor, wasted):
    cold = toy.run(problem := toy.problem(), method="barrier")
    # The years have changed places, and the capacities are far too large.
    own = {name: factor * array if name == "barrier.z" else array for name, array in cold.kept.items()}
    start = Start(cold.proof.plan.z, np.arange(len(problem))[::-1], np.arange(problem.shared), own)
    with open_executor(None, 0) as executor:
        warm = optimise(problem, Options(method="barrier"), toy.HIGHS, executor, start=start)
    toy.assert_proven(warm, toy.optimum())
    assert warm.method == "barrier"
    assert len(warm.journal.history) <= len(cold.journal.history) + wasted

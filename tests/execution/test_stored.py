"""Years stay on the workers that built them, and are worked on there."""

import pickle
import time
from contextlib import contextmanager
from dataclasses import replace

import distributed
import numpy as np
import pytest
import toy
from processes import cluster_of, wait_until

from pypsa_benders import SolverError
from pypsa_benders.execution.choice import open_executor
from pypsa_benders.execution.stored import Local
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.split import split
from pypsa_benders.proof.free_capacities import grown_to_fit, shrink_free_capacities
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.proof.prices import solutions
from pypsa_benders.warmstart.arrays import describe, point_and_duals
from pypsa_benders.warmstart.matching import match


def build(model):
    part = split(model, 1)
    return part.operating, replace(part, stored=Local(None))


def build_at_random(model):
    return build(replace(model, cost=model.cost * (1 + time.time() % 1)))


def stored_problem(executor, call=build):
    parts = [replace(part, stored=stored) for stored, part in executor.store(call, toy.models())]
    return Problem(list("abcde"), toy.WEIGHTS, None, parts)


@contextmanager
def on_two_workers(call=build):
    with cluster_of(2) as (cluster, client), open_executor(client, 0) as executor:
        yield cluster, client, stored_problem(executor, call)


def where(block):
    return distributed.get_worker().address


def demand(block):
    return block.row_lower[0]


def demand_in_task(stored):
    return demand(stored.get())


def kill(cluster, address):
    victim = next(worker for worker in cluster.workers.values() if worker.address == address)
    cluster.sync(victim.close)


@pytest.fixture(scope="module")
def solved():
    return toy.run(toy.problem())


@pytest.mark.parametrize("workers", [0, 2])
def test_in_this_process_nothing_is_copied(workers):
    with open_executor(None, workers) as executor:
        problem = stored_problem(executor)
        assert {stored.process for stored in problem.stored} == {executor.process_of(executor.workers()[0])}
        assert problem.map_blocks(id) == [id(stored.get()) for stored in problem.stored]


def test_a_plan_is_checked_proven_priced_and_started_from_without_a_download(solved):
    here, plan = solved.proof.problem, solved.proof.plan
    with on_two_workers() as (_, client, problem):
        homes = [stored.process for stored in problem.stored]
        assert sorted(map(homes.count, set(homes))) == [2, 3]
        assert problem.map_blocks(where) == homes
        assert len(pickle.dumps(problem.stored[0])) < 500
        assert [summary.shape for summary in problem.summaries] == [block.matrix.shape for block in here.blocks]
        proof = Proof(problem, 1e-3)
        assert not proof.offer_plan(0.9 * plan.z, plan.primals)
        assert proof.offer_plan(plan.z, plan.primals)
        proof.offer_multipliers(solved.prices.multipliers, plan.z)
        assert proof.closed
        needed = [grown_to_fit(each, 0 * plan.z, plan.primals, np.ones(3, bool)) for each in (problem, here)]
        np.testing.assert_array_equal(*needed)
        np.testing.assert_array_equal(shrink_free_capacities(problem, plan), plan.z)
        for far, near in zip(*(solutions(each, plan, solved.prices) for each in (problem, here)), strict=True):
            np.testing.assert_array_equal(far.primal, near.primal)
            np.testing.assert_array_equal(far.dual, near.dual)
        description = describe(problem, [[]] * 5)
        start_arrays = describe(here, [[]] * 5) | point_and_duals(solved.proof, plan.z, solved.prices)
        cuts = match(start_arrays, problem, description).cuts()
        assert {cut.sub for cut in cuts if cut.is_proven_for(problem)} == set(range(5))
        assert not any(part.stored.is_at_hand for part in problem.parts)
        problem.download()
        assert problem.map_blocks(demand) == here.map_blocks(demand)
        wait_until(lambda: not client.who_has(), 10)


def test_a_task_gets_any_year_on_any_worker_also_after_the_years_worker_is_lost(solved):
    expected = solved.proof.problem.map_blocks(demand)
    with on_two_workers() as (cluster, client, problem):
        lost = problem.stored[0].process
        (left,) = set(client.nthreads()) - {lost}
        assert client.submit(demand_in_task, problem.stored[0], workers=[left]).result() == expected[0]
        kill(cluster, lost)
        assert client.gather([client.submit(demand_in_task, stored) for stored in problem.stored]) == expected
        assert problem.map_blocks(where) == [left] * 5
        assert {stored.process for stored in problem.stored} == {left}


def test_a_year_that_comes_back_different_is_refused():
    with on_two_workers(build_at_random) as (cluster, _, problem):
        kill(cluster, problem.stored[0].process)
        with pytest.raises(SolverError, match="building it again gave another model"):
            problem.map_blocks(demand)


def test_without_the_scheduler_the_years_are_built_here_and_a_plan_still_counts(solved, caplog):
    plan = solved.proof.plan
    with on_two_workers() as (_, client, problem):
        client.close()
        proof = Proof(problem, 1e-3)
        assert proof.offer_plan(plan.z, plan.primals)
    assert proof.upper == plan.cost
    assert "built again in the calling process" in caplog.text

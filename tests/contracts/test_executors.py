"""Every executor keeps each key's state, forgets it on request, and carries a whole run."""

import itertools
import time
from contextlib import closing, nullcontext
from dataclasses import dataclass

import pytest
import toy
from processes import cluster_of

from pypsa_benders.api.optimisation import optimise
from pypsa_benders.api.options import Options
from pypsa_benders.execution.dispatch import Dispatcher
from pypsa_benders.execution.futures import Futures
from pypsa_benders.execution.inline import Inline
from pypsa_benders.execution.threads import Threads
from pypsa_benders.experiments.simulation import SimulatedCluster


@pytest.fixture(scope="module")
def client():
    with cluster_of(2) as (_, client):
        yield client


@pytest.fixture(params=["inline", "threads", "dask", "simulated"])
def executor(request):
    make = {
        "inline": lambda: nullcontext(Inline(time.time(), bool)),
        "threads": lambda: closing(Threads(2, time.time(), bool)),
        "dask": lambda: closing(Futures(request.getfixturevalue("client"), time.time(), bool, None, print)),
        "simulated": lambda: nullcontext(SimulatedCluster(4, slowdown=1e4)),
    }
    with make[request.param]() as executor:
        yield executor


@dataclass
class Tally:
    count: int
    nbytes: int = 1


@dataclass
class Tallies:
    first: int

    def __len__(self):
        return 5

    def fresh(self, key):
        return Tally(self.first + key)


@dataclass
class Add:
    key: int

    def run(self, state, context):
        state.count += 10
        return state.count


def test_a_state_lasts_from_task_to_task_until_others_are_served(executor):
    def totals(dispatcher):
        done = []
        dispatcher.run([Add(key) for key in range(5)], done.append, pinned=True)
        return sorted(each.value for each in done)

    first = Dispatcher(Tallies(0), executor, bool, print)
    assert [totals(first), totals(first)] == [[10, 11, 12, 13, 14], [20, 21, 22, 23, 24]]
    assert totals(Dispatcher(Tallies(100), executor, bool, print)) == [110, 111, 112, 113, 114]


def test_a_map_keeps_its_order(executor):
    assert list(executor.map(abs, range(-1, -8, -1))) == list(range(1, 8))


@pytest.mark.parametrize("schedule", ["synchronous", "static", "dynamic"])
def test_a_run_is_proven_and_no_worker_overlaps_with_itself(executor, schedule):
    outcome = optimise(toy.problem(2), Options(schedule=schedule), toy.HIGHS, executor)
    toy.assert_proven(outcome, toy.optimum())
    assert {solve.worker for solve in outcome.journal.solves} == set(executor.workers())
    for worker in executor.workers():
        own = sorted((solve for solve in outcome.journal.solves if solve.worker == worker), key=lambda s: s.start)
        assert all(a.start + a.seconds <= b.start + 5e-3 for a, b in itertools.pairwise(own))


def test_simulated_workers_overlap_with_each_other():
    cluster = SimulatedCluster(8, slowdown=1e4)
    solves = optimise(toy.problem(4), Options(schedule="dynamic"), toy.HIGHS, cluster).journal.solves
    assert 2 < sum(solve.seconds for solve in solves) / cluster.now() <= 8

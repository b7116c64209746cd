"""Ordinary states of a Dask cluster: large results on a slow link, pauses, retirements, and no workers at all."""

import contextlib
import socket
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass

import distributed
import numpy as np
import pytest
from processes import cluster_of, wait_until

from pypsa_benders.execution import worker
from pypsa_benders.execution.dispatch import Dispatcher
from pypsa_benders.execution.futures import Futures


def executor_on(client):
    deadline = time.time() + 60
    return closing(Futures(client, time.time(), lambda: time.time() > deadline, None, print))


@dataclass
class Nothing:
    nbytes: int = 1


class States:
    def __len__(self):
        return 4

    def fresh(self, key):
        return Nothing()

    def label(self, key):
        return f"key {key}"


@dataclass(frozen=True)
class Nap:
    key: int
    seconds: float = 0.0

    def run(self, state, context):
        time.sleep(self.seconds)
        return self.key


def run(dispatcher, tasks):
    done = []
    dispatcher.run(tasks, done.append)
    assert sorted(each.value for each in done) == [task.key for task in tasks]
    return done


@contextmanager
def slow_link(address):
    """Forward a port of our own to the scheduler, at 20 MB a second."""

    def pump(source, sink):
        with contextlib.suppress(OSError), source, sink:
            while data := source.recv(200_000):
                time.sleep(len(data) / 20e6)
                sink.sendall(data)

    def serve():
        with contextlib.suppress(OSError):
            while True:
                ends = server.accept()[0], socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])))
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=pump, args=pair, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}"


def test_a_large_model_arrives_over_a_slow_link():
    with (
        cluster_of(1) as (cluster, _),
        slow_link(cluster.scheduler_address) as address,
        distributed.Client(address, set_as_default=False) as client,
        executor_on(client) as executor,
    ):
        built = list(executor.map(lambda seed: np.random.default_rng(seed).random(4_000_000), [1, 2]))
    assert [each[-1] for each in built] == [np.random.default_rng(seed).random(4_000_000)[-1] for seed in (1, 2)]


def with_memory(dask_worker, used):
    dask_worker.memory_manager.memory_limit = 100e9
    dask_worker.monitor.get_process_memory = used


@pytest.mark.long
def test_a_worker_that_pauses_in_every_task_is_not_blamed():
    with cluster_of(1) as (cluster, client), executor_on(client) as executor:
        (only,) = cluster.workers.values()
        with_memory(only, lambda: int(85e9) * only.state.executing_count)
        dispatcher = Dispatcher(States(), executor, executor._stop, print)
        for _ in range(5):
            run(dispatcher, [Nap(0, 0.8)])
        assert only.state.executed_count >= 5


def test_the_work_of_a_worker_that_stays_paused_goes_to_another(monkeypatch):
    monkeypatch.setattr("pypsa_benders.execution.futures._PAUSE_SECONDS", 0.2)
    with cluster_of(2) as (cluster, client), executor_on(client) as executor:
        stuck, other = cluster.workers.values()
        dispatcher = Dispatcher(States(), executor, executor._stop, print)
        with_memory(stuck, lambda: int(85e9))
        wait_until(lambda: executor.workers() == [other.address])
        dispatcher.send(stuck.address, [Nap(0)])
        done = []
        dispatcher.run([], done.append)
    assert [each.worker for each in done] == [other.address]


def test_an_adaptive_cluster_is_woken_from_nothing_and_its_retirements_are_no_deaths():
    with cluster_of(0) as (cluster, client), executor_on(client) as executor:
        cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=5)
        dispatcher, workers = Dispatcher(States(), executor, executor._stop, print), set()
        for _ in range(2):
            workers |= {done.worker for done in run(dispatcher, [Nap(0), Nap(1)])}
            wait_until(lambda: not cluster.scheduler.workers)
        assert len(workers) >= 2
        assert not dispatcher._deaths


def test_workers_on_one_machine_share_its_memory(monkeypatch):
    monkeypatch.setattr(worker, "usable_memory", lambda: 9e9)
    with cluster_of(3, memory_limit=None) as (_, client), executor_on(client) as executor:
        run(Dispatcher(States(), executor, executor._stop, print), [Nap(key, 0.1) for key in range(3)])
        assert [cache.budget for (name, _), cache in worker.CACHES.items() if name == executor._run] == pytest.approx(
            [1.2e9] * 3
        )

"""Local worker processes on ordinary machines: encryption, odd working folders, suspensions and deaths."""

import asyncio
import signal
import socket
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import dask
import psutil
import pytest
import toy
from processes import cluster_of, wait_until

from pypsa_benders import SolverError
from pypsa_benders.api.optimisation import optimise
from pypsa_benders.api.options import Options
from pypsa_benders.execution import interpreter
from pypsa_benders.execution.choice import open_executor
from pypsa_benders.execution.processes import local_client, usable_cores


def worker_processes():
    children = psutil.Process().children()
    alive = [child for child in children if child.status() != psutil.STATUS_ZOMBIE]
    return [child for child in alive if "pypsa_benders.execution.processes" in child.cmdline()]


@contextmanager
def one_process(monkeypatch, notify=print):
    monkeypatch.setattr("pypsa_benders.execution.choice._MOST_THREADS", 0)
    with open_executor(None, 1, notify=notify) as executor:
        yield executor
    assert not worker_processes()


def test_the_number_of_cores_can_be_stated(monkeypatch):
    monkeypatch.setenv("PYTHON_CPU_COUNT", "37")
    assert usable_cores() == 37
    monkeypatch.setenv("PYTHON_CPU_COUNT", "default")
    assert usable_cores() == dask.system.cpu_count()


def test_the_standard_library_comes_first_and_the_working_folder_last(tmp_path, monkeypatch):
    standard_library = str(Path(socket.__file__).parent)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", ["", str(tmp_path / "scripts"), standard_library, str(tmp_path / "packages")])
    own = [str(tmp_path / "scripts"), str(tmp_path / "packages"), str(tmp_path)]
    assert interpreter.search_path() == [standard_library, *own]


@pytest.mark.long
def test_a_worker_is_encrypted_finds_only_the_users_own_modules_and_outlives_silence(tmp_path, monkeypatch):
    for name in ("random", "dask"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('a script of the user')\n")
    (tmp_path / "own_rules.py").write_text("LIMIT = 7\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", ["", *sys.path])
    # The keys of the user's own cluster are not on this machine.
    settings = {
        "distributed.comm.require-encryption": True,
        "distributed.comm.tls.ca-file": "absent.pem",
        "distributed.comm.tls.client.cert": "absent.pem",
        "distributed.scheduler.worker-ttl": "1s",
    }
    with dask.config.set(settings), local_client(1, bool) as client:
        (address,) = client.nthreads()
        assert address.startswith("tls://127.0.0.1:")
        assert client.scheduler.address.startswith("tls://127.0.0.1:")
        (worker,) = worker_processes()
        worker.suspend()
        client.cluster.scheduler.workers[address].last_seen -= 3600
        time.sleep(1.5)
        worker.resume()
        worker.send_signal(signal.SIGTERM)
        assert client.submit(lambda: __import__("own_rules").LIMIT).result(60) == 7
        assert list(client.nthreads()) == [address]


@pytest.mark.long
def test_a_dead_worker_is_replaced_until_the_run_ends_with_its_best_plan(monkeypatch):
    monkeypatch.setattr("pypsa_benders.execution.processes._RESTARTS", 1)
    notes = []
    gaps = []

    def kill_twice(row):
        if row.gap < float("inf"):
            gaps.append(row.gap)
            if len(gaps) in (1, 3):
                worker_processes()[0].kill()

    with one_process(monkeypatch, notes.append) as executor:
        options = Options(method="cuts", schedule="synchronous", gap=1e-9, callback=kill_twice)
        outcome = optimise(toy.problem(), options, toy.HIGHS, executor)
    assert "All local worker processes have died" in str(outcome.failure)
    assert outcome.proof.lower <= toy.optimum() <= outcome.proof.upper < float("inf")
    assert len(gaps) == 3
    assert "It is started again" in notes[0]
    assert "not started again" in notes[1]


@pytest.mark.parametrize("schedule", ["synchronous", "dynamic"])
def test_a_client_that_has_lost_its_scheduler_leaves_the_plan(schedule):
    def lose_scheduler(row):
        if row.gap < float("inf") and client.status == "running":
            cluster.sync(cluster.scheduler.close)
            wait_until(lambda: client.status == "closed")

    options = Options(method="cuts", schedule=schedule, gap=1e-9, callback=lose_scheduler)
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        cluster_of(1) as (cluster, client),
        open_executor(client, 0) as executor,
    ):
        outcome = optimise(toy.problem(), options, toy.HIGHS, executor)
        with pytest.raises(SolverError, match="scheduler is lost"):
            list(executor.map(abs, [1]))
    assert "scheduler is lost" in str(outcome.failure)
    assert toy.optimum() <= outcome.proof.upper < float("inf")


def test_a_scheduler_that_does_not_answer_holds_up_no_stop():
    async def no_answer():
        await answered.wait()
        return {}

    with cluster_of(0) as (cluster, client), open_executor(client, 0, stop=lambda: True) as executor:
        answered = asyncio.Event()
        cluster.scheduler.handlers["ncores_running"] = no_answer
        assert executor.workers() == []
        cluster.loop.add_callback(answered.set)

"""Runs on real worker processes, and signals to a real solving process."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
import small_networks as nets
from audit import assert_matches, assert_sound, cost_of, optimized, solve
from marks import slow
from processes import Cluster, wait_until

import pypsa_benders
from pypsa_benders import SolverError
from pypsa_benders.api.choices import Sizes


def network():
    return nets.stochastic(nets.with_storage(nets.plain(12)))


@pytest.fixture(scope="module")
def reference():
    return cost_of(optimized(network()))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.close()


def assert_clean(client):
    def runs():
        from pypsa_benders.execution.worker import CACHES

        return len(CACHES)

    assert client.status == "running"
    wait_until(lambda: not any(client.run(runs).values()))
    wait_until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_without_workers_the_run_waits_and_keeps_its_time_limit(cluster, capsys):
    cluster.have_workers(0)
    result = solve(nets.plain(), client=cluster.client, time_limit=2, progress=True)
    assert tuple(result) == ("warning", "time_limit")
    assert "Waiting" in capsys.readouterr().err
    assert_clean(cluster.client)


@pytest.mark.slow
@pytest.mark.parametrize("schedule", [slow("synchronous"), slow("static"), "dynamic"])
def test_each_schedule_with_one_scenario_delayed(cluster, reference, schedule):
    cluster.have_workers(3, DELAY="0.1")
    result = solve(network(), client=cluster.client, schedule=schedule, blocks=2, surrogate="nearest")
    assert_matches(result, reference)
    assert_sound(result)
    assert result.solves.worker.nunique() == 3
    assert_clean(cluster.client)


@pytest.mark.slow
def test_two_runs_share_a_client_and_build_on_its_workers(cluster, reference, monkeypatch):
    cluster.have_workers(3)
    monkeypatch.setattr("pypsa_benders.api.choices.SIZES", Sizes(small_problem=0))
    monkeypatch.setattr("pypsa_benders.network.build.recipes.create_model", None)
    dearer = network()
    for table in (dearer.generators, dearer.links, dearer.stores, dearer.storage_units):
        table[table.columns.intersection(["capital_cost", "marginal_cost", "spill_cost"])] *= 2
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(solve, n, client=cluster.client, worker_memory=20_000) for n in (network(), dearer)]
    assert_matches(runs[0].result(), reference)
    assert_matches(runs[1].result(), 2 * reference)
    assert_clean(cluster.client)


def test_a_dead_workers_work_is_done_elsewhere_and_a_late_one_gets_work(cluster, reference):
    def replace_a_worker(row):
        if row.iteration == 3:
            cluster.kill_worker()
            cluster.add_worker()
        if row.iteration == 6:
            cluster.have_workers(3)

    cluster.have_workers(3, DELAY="0.2")
    result = solve(network(), client=cluster.client, schedule="static", blocks=2, gap=1e-5, callback=replace_a_worker)
    assert_matches(result, reference, gap=1e-5)
    assert result.solves.worker.nunique() == 4


def test_a_sub_problem_that_kills_every_worker_is_named(cluster, monkeypatch):
    monkeypatch.setattr("pypsa_benders.execution.dispatch._REVIVAL_SECONDS", 0.5)
    cluster.have_workers(3, DEADLY_FROM="4")
    n = nets.stochastic()
    with pytest.raises(SolverError, match="died while solving scenario '10'") as caught:
        solve(n, client=cluster.client, surrogate=None, gap=1e-9)
    assert_sound(caught.value.result)
    assert not n.is_solved


# No main guard. It asks for a gap that it cannot reach soon, and says when it is under way.
SCRIPT = """
import sys, time
import pypsa_benders, pypsa_benders.execution.choice, small_networks as nets

pypsa_benders.execution.choice._MOST_THREADS = int(sys.argv[1])

def slowly(row):
    if row.iteration >= 4:
        print("under way", flush=True)
        time.sleep(2)

n = nets.stochastic(nets.with_storage(nets.plain(12)))
result = pypsa_benders.solve(n, workers=2, blocks=2, gap=1e-9, checkpoint="run", callback=slowly, progress=False)
result.save("result.nc")
"""
THREADS, PROCESSES = "4", "0"


def started(folder, workers):
    (folder / "plan.py").write_text(f"import sys; sys.path.append({str(Path(nets.__file__).parent)!r})\n{SCRIPT}")
    process = psutil.Popen([sys.executable, "plan.py", workers], cwd=folder, stdout=subprocess.PIPE, text=True)
    assert [process.stdout.readline() for _ in range(2)] == ["under way\n"] * 2
    return process


@pytest.mark.parametrize(("number", "workers"), [(signal.SIGINT, PROCESSES), (signal.SIGTERM, THREADS)])
def test_a_signal_keeps_the_best_plan_and_leaves_no_worker(tmp_path, reference, number, workers):
    with started(tmp_path, workers) as process:
        children = process.children(recursive=True)
        assert len(children) == (2 if workers == PROCESSES else 0)
        listening = [c for each in (process, *children) for c in each.net_connections() if c.status == "LISTEN"]
        assert {connection.laddr.ip for connection in listening} <= {"127.0.0.1"}
        process.send_signal(number)
        assert process.wait() == 0
    assert not any(child.is_running() for child in children)
    result = pypsa_benders.load(tmp_path / "result.nc")
    assert tuple(result) == ("ok", "user_interrupt")
    assert len(result.history) == 5
    assert result.lower_bound <= reference <= result.total_cost
    assert_sound(result)
    assert (tmp_path / "run").exists()


@pytest.mark.slow
def test_after_sigkill_the_workers_end_and_a_resume_does_not_start_over(tmp_path, reference):
    with started(tmp_path, PROCESSES) as process:
        children = process.children(recursive=True)
        process.kill()
    wait_until(lambda: all(not child.is_running() or child.status() == "zombie" for child in children))
    iterations = []
    result = solve(network(), checkpoint=tmp_path / "run", callback=lambda row: iterations.append(row.iteration))
    assert_matches(result, reference)
    assert iterations[0] >= 6

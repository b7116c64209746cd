"""A Dask scheduler and workers as separate commands, each in a folder of its own, on loopback."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import dask
import distributed

# Workers load this, so that a test can make solves slow or deadly.
PRELOAD = """
import os, time
import pypsa_benders.api.preparation
from pypsa_benders.methods.benders.subproblem import Subproblem



def solve(self, job, stop, real=getattr(Subproblem.solve, "real", Subproblem.solve)):
    if job.sub == 1:
        time.sleep(float(os.environ.get("DELAY", 0)))
        if job.iteration >= int(os.environ.get("DEADLY_FROM", 10**9)):
            os._exit(1)
    return real(self, job, stop)

# Dask loads this file more than once.
solve.real = solve.__defaults__[0]
Subproblem.solve = solve
"""


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}


@contextmanager
def cluster_of(workers, **keywords):
    """A scheduler and workers in this process, which talk over TCP."""
    options = {"processes": False, "threads_per_worker": 1, "scheduler_kwargs": {"dashboard": False}} | LOOPBACK
    with (
        dask.config.set({"distributed.worker.memory.spill": False}),
        distributed.LocalCluster(n_workers=workers, **options | keywords) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield cluster, client


class Cluster:
    def __init__(self, folder: Path):
        self.folder, self.processes = folder, []
        file = folder / "scheduler.json"
        self._start("scheduler", "--port", "0", "--scheduler-file", str(file))
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.client = distributed.Client(scheduler_file=str(file), set_as_default=False)

    def _start(self, role, *arguments):
        home = self.folder / f"{role}-{len(self.processes)}"
        home.mkdir()
        (home / "preload.py").write_text(PRELOAD)
        addresses = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", role, *addresses, *arguments]
        self.processes.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))

    def add_worker(self):
        self._start(
            "worker",
            self.client.scheduler.address,
            "--nthreads",
            "1",
            "--no-nanny",
            "--preload",
            "preload.py",
        )

    def have_workers(self, count, **environment):
        """Start or kill workers until there are this many, and set variables in all of them."""
        while sum(process.poll() is None for process in self.processes[1:]) > count:
            self.kill_worker()
        for _ in range(count - sum(process.poll() is None for process in self.processes[1:])):
            self.add_worker()
        wait_until(lambda: len(self.client.nthreads()) == count)
        settings = {"DELAY": "0", "DEADLY_FROM": "1000000", **environment}
        self.client.run(lambda: __import__("os").environ.update(settings))

    def kill_worker(self):
        victim = next(process for process in self.processes[1:] if process.poll() is None)
        victim.kill()
        victim.wait()

    def close(self):
        self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()

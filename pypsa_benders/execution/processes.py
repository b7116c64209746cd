"""Local Dask worker processes, for more cores than threads of one process can keep busy."""

from __future__ import annotations

import asyncio
import logging
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import TYPE_CHECKING

from pypsa_benders.errors import SolverError
from pypsa_benders.execution import interpreter
from pypsa_benders.execution.overlap import SharedContext

if TYPE_CHECKING:
    import distributed

logger = logging.getLogger(__name__)

_LOOPBACK = "127.0.0.1"
_START_SECONDS = 120.0
_POLL_SECONDS = 0.1
# How often each worker is started again. The bound ends a run whose workers keep dying.
_RESTARTS = 3
_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # A silent worker has only been suspended, as by a laptop's sleep. If one dies, its connection closes.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
}
# Ctrl-Z suspends the scheduler and not the workers. Linux takes no timeout of more than about a day.
_WORKER_CONFIG = {"distributed.comm.timeouts.connect": "24h", "distributed.comm.timeouts.tcp": "24h"}
# Dask has one configuration for all threads.
_configuring = threading.Lock()


def usable_cores() -> int:
    """Return how many cores this process may use, within its affinity and its container's quota.

    Python's own variable ``PYTHON_CPU_COUNT`` overrules both.
    """
    from dask.system import cpu_count

    stated = os.environ.get("PYTHON_CPU_COUNT", "")
    return max(1, int(stated)) if stated.isdecimal() else int(cpu_count())


@contextmanager
def local_client(
    workers: int,
    stop: Callable[[], bool],
    notify: Callable[[str], None] = logger.warning,
    deserted: threading.Event | None = None,
) -> Iterator[distributed.Client]:
    """Start a scheduler in this process, and workers as commands, which need no ``__main__`` guard.

    A worker that dies is started again. ``deserted`` is set once there are none, and none will come.
    """
    import distributed

    with ExitStack() as stack:
        stack.enter_context(_QUIET.held())
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="pypsa-benders-", ignore_cleanup_errors=True))
        cluster = stack.enter_context(_scheduler(folder))
        supervisor = _Supervisor(cluster, folder, notify, deserted or threading.Event())
        stack.enter_context(closing(supervisor))
        supervisor.start(workers)
        client = stack.enter_context(closing(distributed.Client(cluster, set_as_default=False)))
        supervisor.wait_for_workers(stop)
        supervisor.watch()
        yield client


@contextmanager
def _quiet_dask() -> Iterator[None]:
    of_dask = logging.getLogger("distributed")
    level = of_dask.level
    of_dask.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        of_dask.setLevel(level)


_QUIET = SharedContext(_quiet_dask)


def _scheduler(folder: str) -> distributed.LocalCluster:
    """Start a cluster without workers. If the user requires encryption, it gets a key that nobody else has."""
    import dask
    import distributed

    encrypted = bool(dask.config.get("distributed.comm.require-encryption"))
    with _configuring, dask.config.set(_CONFIG | {"temporary-directory": folder}):
        return distributed.LocalCluster(
            n_workers=0,
            processes=False,
            protocol="tls://" if encrypted else "tcp://",
            security=distributed.Security.temporary() if encrypted else _no_security(),
            host=_LOOPBACK,
            scheduler_port=0,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=False,
        )


def _no_security() -> distributed.Security:
    """Leave out the keys of the user's configuration. They are meant for another cluster, and may not be here."""
    import distributed

    return distributed.Security(require_encryption=False, tls_ca_file=None)


class _Supervisor:
    """Starts the worker processes, and replaces those that die.

    It counts its polls instead of reading a clock, so that the time of a suspension does not count.
    """

    def __init__(
        self, cluster: distributed.LocalCluster, folder: str, notify: Callable[[str], None], deserted: threading.Event
    ) -> None:
        self._cluster = cluster
        self._folder = folder
        self._notify = notify
        self._deserted = deserted
        self._processes: list[subprocess.Popen[bytes]] = []
        self._restarts_left = 0
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._replace_the_dead, name="pypsa-benders-supervisor", daemon=True)

    def start(self, workers: int) -> None:
        self._restarts_left = _RESTARTS * workers
        for _ in range(workers):
            self._start_worker()

    def _start_worker(self) -> None:
        process = interpreter.start(__name__)
        self._processes.append(process)
        assert process.stdin is not None
        # Other users can read a command line, so the key goes through the pipe.
        with suppress(BrokenPipeError), process.stdin as pipe:
            pickle.dump((self._cluster.scheduler_address, self._folder, self._cluster.security), pipe)

    @property
    def _connected(self) -> int:
        return len(self._cluster.scheduler.workers)

    def wait_for_workers(self, stop: Callable[[], bool]) -> None:
        """Wait until all have joined, since a worker's share of the memory depends on how many there are."""
        for _ in range(round(_START_SECONDS / _POLL_SECONDS)):
            alive = sum(process.poll() is None for process in self._processes)
            if stop() or self._connected >= max(1, alive):
                return
            if not alive:
                raise SolverError("The local worker processes ended as soon as they were started.")
            time.sleep(_POLL_SECONDS)
        if not self._connected:
            raise SolverError(f"No local worker process started within {_START_SECONDS:g} s. Try workers=1.")

    def watch(self) -> None:
        self._watcher.start()

    def _replace_the_dead(self) -> None:
        seconds_alone = 0.0
        try:
            while self._processes and seconds_alone < _START_SECONDS and not self._closed.wait(_POLL_SECONDS):
                for process in [process for process in self._processes if process.poll() is not None]:
                    self._replace(process)
                seconds_alone = 0.0 if self._connected else seconds_alone + _POLL_SECONDS
        finally:
            self._deserted.set()

    def _replace(self, dead: subprocess.Popen[bytes]) -> None:
        self._processes.remove(dead)
        outcome = "Too many have, so it is not started again."
        if self._restarts_left:
            self._restarts_left -= 1
            try:
                self._start_worker()
                outcome = "It is started again."
            except OSError as error:
                outcome = f"It cannot be started again: {error}."
        self._notify(f"A local worker process has ended with code {dead.returncode}. {outcome}")

    def close(self) -> None:
        self._closed.set()
        if self._watcher.is_alive():
            self._watcher.join()
        for process in self._processes:
            interpreter.kill(process)


async def _serve(scheduler: str, folder: str, security: distributed.Security) -> None:
    import dask
    import distributed

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    dask.config.set(_CONFIG | _WORKER_CONFIG)
    async with distributed.Worker(
        scheduler,
        nthreads=1,
        memory_limit=None,
        local_directory=folder,
        security=security,
        host=_LOOPBACK,
        dashboard=False,
        dashboard_address=f"{_LOOPBACK}:0",
    ) as worker:
        await worker.finished()
    # A task that is still running must not keep a worker alive that has lost its scheduler.
    os._exit(1)


if __name__ == "__main__":
    # A batch system sends SIGTERM to all processes of a job, and the run needs its workers to finish the best plan.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    interpreter.end_with_parent()
    asyncio.run(_serve(*pickle.load(sys.stdin.buffer)))

"""Local Dask worker processes, for more cores than threads of one process can keep busy."""

from __future__ import annotations

import asyncio
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

import psutil

from pypsa_benders.errors import SolverError

if TYPE_CHECKING:
    import distributed

_LOOPBACK = "127.0.0.1"
_START_SECONDS = 120.0
_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"), "1")


def usable_cores() -> int:
    """Return how many cores this process may use, within its affinity and its container's quota."""
    from dask.system import cpu_count

    return int(cpu_count())


@contextmanager
def local_client(workers: int, stop: Callable[[], bool]) -> Iterator[distributed.Client]:
    """Start a scheduler in this process, and workers as commands, which need no ``__main__`` guard."""
    import dask
    import distributed

    logger = logging.getLogger("distributed")
    with ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="pypsa-benders-", ignore_cleanup_errors=True))
        stack.enter_context(dask.config.set(_CONFIG | {"temporary-directory": folder}))
        cluster = distributed.LocalCluster(
            n_workers=0,
            processes=False,
            protocol="tcp://",
            host=_LOOPBACK,
            scheduler_port=0,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=False,
        )
        stack.enter_context(cluster)
        processes = [stack.enter_context(_worker_process(cluster.scheduler_address, folder)) for _ in range(workers)]
        client = distributed.Client(cluster, set_as_default=False)
        stack.callback(client.close)
        deadline = time.monotonic() + _START_SECONDS
        # A worker's share of the memory depends on how many there are, so all should have joined.
        while len(client.nthreads()) < max(1, sum(process.poll() is None for process in processes)) and not stop():
            if all(process.poll() is not None for process in processes):
                raise SolverError("The local worker processes ended as soon as they were started.")
            if time.monotonic() > deadline:
                if client.nthreads():
                    break
                raise SolverError(f"No local worker process started within {_START_SECONDS:g} s. Try workers=1.")
            time.sleep(0.1)
        yield client


@contextmanager
def _worker_process(scheduler: str, folder: str) -> Iterator[subprocess.Popen[bytes]]:
    # A session of its own keeps Ctrl-C from it: the run still needs its workers to finish the best plan.
    with subprocess.Popen(
        [sys.executable, "-m", __name__, scheduler, folder, str(os.getpid())],
        stdin=subprocess.DEVNULL,
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


async def _serve(scheduler: str, folder: str, parent: psutil.Process) -> None:
    import dask
    import distributed

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    dask.config.set(_CONFIG)
    addresses = {"host": _LOOPBACK, "dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    watch = asyncio.create_task(_end_with(parent))
    async with distributed.Worker(
        scheduler, nthreads=1, memory_limit=None, local_directory=folder, **addresses
    ) as worker:
        await worker.finished()
    watch.cancel()


async def _end_with(parent: psutil.Process) -> None:
    """Poll, since a thread that blocks on a pipe from the parent can deadlock imports on Windows."""
    with suppress(psutil.Error):
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            await asyncio.sleep(0.5)
    os._exit(0)


if __name__ == "__main__":
    asyncio.run(_serve(sys.argv[1], sys.argv[2], psutil.Process(int(sys.argv[3]))))

"""Local Dask worker processes, for more cores than threads of one process can keep busy."""

from __future__ import annotations

import asyncio
import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from pypsa_benders.errors import SolverError

if TYPE_CHECKING:
    import distributed

_LOOPBACK = "127.0.0.1"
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
def local_client(workers: int) -> Iterator[distributed.Client]:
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
        while not client.nthreads():
            if all(process.poll() is not None for process in processes):
                raise SolverError("The local worker processes ended as soon as they were started.")
            time.sleep(0.1)
        yield client


@contextmanager
def _worker_process(scheduler: str, folder: str) -> Iterator[subprocess.Popen[bytes]]:
    # A session of its own keeps Ctrl-C from it: the run still needs its workers to finish the best plan.
    with subprocess.Popen(
        [sys.executable, "-m", __name__, scheduler, folder],
        stdin=subprocess.PIPE,
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


async def _serve(scheduler: str, folder: str) -> None:
    import dask
    import distributed

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    dask.config.set(_CONFIG)
    addresses = {"host": _LOOPBACK, "dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    async with distributed.Worker(
        scheduler, nthreads=1, memory_limit=None, local_directory=folder, **addresses
    ) as worker:
        await worker.finished()


def _end_with_parent() -> None:
    """The pipe closes however the parent ends, also by SIGKILL."""
    sys.stdin.buffer.read()
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    asyncio.run(_serve(*sys.argv[1:]))

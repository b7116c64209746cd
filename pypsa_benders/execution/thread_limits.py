"""Keep BLAS and OpenMP to one thread during a run. Their own threads would only spin beside our workers.

A limit on OpenBLAS with its own threads holds for the whole process. One on MKL or OpenMP holds only for the thread
that sets it. So the limit is set once for the process, from a thread that does nothing else, and again in every thread
that works. Each kind of library is then restored by the one that has changed it, however runs overlap.
"""

from __future__ import annotations

import functools
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

import scipy.linalg  # noqa: F401 (only a library that is loaded can be limited, and SciPy brings its own BLAS)
from threadpoolctl import ThreadpoolController

from pypsa_benders.execution.overlap import SharedContext


@functools.lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Find the loaded libraries. That takes longer than a short task, so it is repeated only after an import."""
    return ThreadpoolController()


@contextmanager
def _limit_process() -> Iterator[ThreadpoolController]:
    libraries = _libraries(len(sys.modules))
    limited: Future[None] = Future()
    released = threading.Event()

    def keep() -> None:
        try:
            with libraries.limit(limits=1):
                limited.set_result(None)
                released.wait()
        except Exception as error:
            limited.set_exception(error)

    keeper = threading.Thread(target=keep, name="pypsa-benders-limit", daemon=True)
    keeper.start()
    try:
        limited.result()
        yield libraries
    finally:
        released.set()
        keeper.join()


_PROCESS = SharedContext(_limit_process)


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit the process and the calling thread, and give their threads back afterwards."""
    with _PROCESS.held():
        assert _PROCESS.value is not None
        with _PROCESS.value.limit(limits=1):
            yield


def limit_new_thread() -> None:
    """Limit a thread that a run has started, for the rest of its life. Outside a run, do nothing."""
    if (libraries := _PROCESS.value) is not None:
        libraries.limit(limits=1)


def limited_thread(name: str) -> ThreadPoolExecutor:
    """Return a pool of one thread to which the run's limit applies."""
    return ThreadPoolExecutor(1, name, initializer=limit_new_thread)

"""Open the executor that suits a run, and close it again."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from pypsa_benders.execution.base import Executor
from pypsa_benders.execution.inline import Inline
from pypsa_benders.execution.processes import local_client, usable_cores
from pypsa_benders.execution.thread_limits import single_threaded
from pypsa_benders.execution.threads import Threads

logger = logging.getLogger(__name__)

# About a fifth of a short solve holds the interpreter lock, so more busy threads would wait for each other.
_MOST_THREADS = 4


def are_threads(local_workers: int) -> bool:
    """Tell whether so many local workers are threads of this process."""
    return min(local_workers, usable_cores()) <= _MOST_THREADS


@contextmanager
def open_executor(
    client: Any,
    local_workers: int,
    *,
    began: float | None = None,
    stop: Callable[[], bool] = bool,
    notify: Callable[[str], None] = logger.warning,
    worker_memory: float | None = None,
    in_process: bool = False,
) -> Iterator[Executor]:
    """Use the user's ``client``, or else this many local workers, or with none the calling thread.

    With ``in_process``, local workers are threads however many they are.
    """
    began = time.time() if began is None else began
    with ExitStack() as stack:
        stack.enter_context(single_threaded())
        if client is None and not local_workers:
            yield Inline(began, stop, worker_memory)
        elif client is None and (in_process or are_threads(local_workers)):
            budget = worker_memory and worker_memory * local_workers
            yield stack.enter_context(closing(Threads(local_workers, began, stop, budget)))
        else:
            # Importing Dask's scheduler takes longer than a small problem does.
            from pypsa_benders.execution.futures import Futures

            deserted = threading.Event()
            if client is None:
                client = stack.enter_context(local_client(local_workers, stop, notify, deserted))
            yield stack.enter_context(closing(Futures(client, began, stop, worker_memory, notify, deserted.is_set)))

"""Open the place where a run's solves happen, and close it again."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from pypsa_benders.benders.executor import Executor, Value
from pypsa_benders.execution.inline import Inline
from pypsa_benders.execution.local import local_client, usable_cores
from pypsa_benders.execution.threads import Threads
from pypsa_benders.execution.workshop import Workshop

# About a fifth of a short solve holds the interpreter lock, so more busy threads would wait for each other.
_MOST_THREADS = 4


class Place(Executor, Protocol):
    """An executor that also builds models."""

    def map(self, call: Callable[[Any], Value], items: Iterable[Any]) -> Iterator[Value]:
        """Yield ``call(item)`` in order, computed on the workers with only a few items under way."""


@contextmanager
def open_executor(
    workshop: Workshop,
    client: Any,
    local_workers: int,
    *,
    began: float,
    stop: Callable[[], bool],
    notify: Callable[[str], None],
    worker_memory: float | None = None,
) -> Iterator[Place]:
    """Use the user's ``client``, or else this many local workers, or with none the calling thread."""
    with ExitStack() as stack:
        # The linear algebra library's own threads would only spin beside ours.
        stack.enter_context(threadpool_limits(1, "blas"))
        if client is None and not local_workers:
            workshop.stop = stop
            yield Inline(workshop, began)
        elif client is None and min(local_workers, usable_cores()) <= _MOST_THREADS:
            threads = Threads(workshop, local_workers, began, stop)
            stack.callback(threads.close)
            yield threads
        else:
            # Importing Dask's scheduler takes longer than a small problem does.
            from pypsa_benders.execution.futures import Futures

            client = stack.enter_context(local_client(local_workers)) if client is None else client
            futures = Futures(client, workshop, began, budget=worker_memory, stop=stop, notify=notify)
            stack.callback(futures.close)
            yield futures

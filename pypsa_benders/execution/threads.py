"""Run tasks on threads of this process.

The solvers release the interpreter lock, so a few threads solve side by side. They share the arrays, start at
once, and hand over a batch in microseconds where Dask takes some 15 ms.
"""

from __future__ import annotations

import queue
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from typing import Any

from pypsa_benders.errors import InterruptError
from pypsa_benders.execution.base import Delivery, Task, Value, drain
from pypsa_benders.execution.inline import Inline
from pypsa_benders.execution.thread_limits import limited_thread


class Threads(Inline):
    """An executor with one thread for each worker, and one for calls on the side."""

    queues = True
    shortest_batch = 0.02

    def __init__(self, workers: int, began: float, stop: Callable[[], bool], budget: float | None = None) -> None:
        super().__init__(began, stop, budget)
        self._pools = {f"thread {i + 1}": limited_thread("pypsa-benders") for i in range(workers)}
        self._side = limited_thread("pypsa-benders-aside")
        self._ended: queue.SimpleQueue[Future[Delivery] | None] = queue.SimpleQueue()

    def map(self, call: Callable[[Any], Value], items: Iterable[Any]) -> Iterator[Value]:
        pools, waiting = list(self._pools.values()), deque[Future[Value]]()
        for number, item in enumerate(items):
            waiting.append(pools[number % len(pools)].submit(call, item))
            if len(waiting) == len(pools):
                yield self._result(waiting.popleft())
        while waiting:
            yield self._result(waiting.popleft())

    def _result(self, future: Future[Value]) -> Value:
        while not self._stop():
            if wait([future], 0.2).done:
                return future.result()
        raise InterruptError

    def workers(self) -> list[str]:
        return list(self._pools)

    def submit(self, worker: str, tasks: Sequence[Task]) -> None:
        self._pools[worker].submit(self._run, worker, tasks).add_done_callback(self._ended.put)

    def aside(self, call: Callable[[], Value]) -> Future[Value]:
        answer = self._side.submit(call)
        answer.add_done_callback(lambda _: self._ended.put(None))
        return answer

    def wait(self, timeout: float) -> list[Delivery]:
        return [future.result() for future in drain(self._ended, timeout) if future is not None]

    def close(self) -> None:
        """Interrupt the tasks under way, and wait for the threads to end."""
        self._cache.closed = True
        for pool in (*self._pools.values(), self._side):
            pool.shutdown(cancel_futures=True)
        self._cache.clear()

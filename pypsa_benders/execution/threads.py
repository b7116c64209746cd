"""Solve on threads of this process.

The solvers release the interpreter lock, so a few threads solve side by side. They share the blocks' arrays,
start at once, and hand over a batch in microseconds where Dask takes some 15 ms.
"""

from __future__ import annotations

import queue
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from pypsa_benders.benders.executor import Delivery, Value
from pypsa_benders.benders.subproblem import Job
from pypsa_benders.execution.arrivals import drain
from pypsa_benders.execution.workshop import Workshop
from pypsa_benders.solvers.chain import InterruptError


class Threads:
    """An executor with one thread for each worker, and one for the master."""

    queues = True
    shortest_batch = 0.02

    def __init__(self, workshop: Workshop, workers: int, began: float, stop: Callable[[], bool]) -> None:
        self._workshop, self._began, self._stop = workshop, began, stop
        self._pools = {f"thread {i + 1}": ThreadPoolExecutor(1, "pypsa-benders") for i in range(workers)}
        self._side = ThreadPoolExecutor(1, "pypsa-benders-master")
        self._ended: queue.SimpleQueue[Future[Delivery] | None] = queue.SimpleQueue()

    def map(self, call: Callable[[Any], Value], items: Iterable[Any]) -> Iterator[Value]:
        """Yield ``call(item)`` in order, with one item under way for each worker."""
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

    def submit(self, worker: str, jobs: list[Job]) -> None:
        self._pools[worker].submit(self._solve, worker, jobs).add_done_callback(self._ended.put)

    def _solve(self, worker: str, jobs: list[Job]) -> Delivery:
        outcomes = self._workshop.solve(jobs, {})
        for outcome in outcomes:
            outcome.worker, outcome.start = worker, outcome.start - self._began
        return Delivery(worker, jobs, outcomes)

    def aside(self, call: Callable[[], Value]) -> Future[Value]:
        answer = self._side.submit(call)
        answer.add_done_callback(lambda _: self._ended.put(None))
        return answer

    def wait(self, timeout: float) -> list[Delivery]:
        return [future.result() for future in drain(self._ended, timeout) if future is not None]

    def now(self) -> float:
        return time.time() - self._began

    def close(self) -> None:
        """Interrupt the solves under way, and wait for the threads to end."""
        self._workshop.closed = True
        for pool in (*self._pools.values(), self._side):
            pool.shutdown(cancel_futures=True)

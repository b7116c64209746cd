"""Run tasks in the calling thread, one after another."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any

from pypsa_benders.errors import InterruptError
from pypsa_benders.execution.base import Delivery, States, Task, Value
from pypsa_benders.execution.cache import WorkerCache
from pypsa_benders.execution.stored import HERE, Stored, store_here


class Inline:
    """An executor without workers. It starts no process, thread or socket."""

    queues = False
    shortest_batch = 0.4

    def __init__(self, began: float, stop: Callable[[], bool], budget: float | None = None) -> None:
        self._began, self._stop, self._cache = began, stop, WorkerCache(budget, stop)
        self._pending: list[Sequence[Task]] = []

    def map(self, call: Callable[[Any], Value], items: Iterable[Any]) -> Iterator[Value]:
        for item in items:
            if self._stop():
                raise InterruptError
            yield call(item)

    def store(
        self, call: Callable[[Any], tuple[Any, Value]], items: Iterable[Any]
    ) -> Iterator[tuple[Stored[Any], Value]]:
        return store_here(self.map, call, items)

    def drop_states(self) -> None:
        self._cache.clear()

    def serve(self, states: States) -> None:
        self._states = states
        self._cache.clear()

    def workers(self) -> list[str]:
        return ["main"]

    def process_of(self, worker: str) -> str:
        return HERE

    def submit(self, worker: str, tasks: Sequence[Task]) -> None:
        self._pending.append(tasks)

    def aside(self, call: Callable[[], Value]) -> Future[Value]:
        answer: Future[Value] = Future()
        answer.set_result(call())
        return answer

    def wait(self, timeout: float) -> list[Delivery]:
        return [self._run("main", self._pending.pop(0))] if self._pending else []

    def _run(self, worker: str, tasks: Sequence[Task]) -> Delivery:
        done = self._cache.run(tasks, self._states.fresh)
        for each in done:
            each.worker, each.start = worker, each.start - self._began
        return Delivery(worker, tasks, done)

    def now(self) -> float:
        return time.time() - self._began

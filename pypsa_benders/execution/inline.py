"""Solve in this process, one sub-problem after another."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any

from pypsa_benders.benders.executor import Delivery, Value
from pypsa_benders.benders.subproblem import Job
from pypsa_benders.execution.workshop import Workshop
from pypsa_benders.solvers.chain import InterruptError

WORKER = "main"


class Inline:
    """An executor without workers. It starts no process, thread or socket."""

    queues = False
    shortest_batch = 0.4

    def __init__(self, workshop: Workshop, began: float) -> None:
        self._workshop, self._began = workshop, began
        self._pending: list[list[Job]] = []

    def map(self, call: Callable[[Any], Value], items: Iterable[Any]) -> Iterator[Value]:
        for item in items:
            if self._workshop.stop():
                raise InterruptError
            yield call(item)

    def workers(self) -> list[str]:
        return [WORKER]

    def submit(self, worker: str, jobs: list[Job]) -> None:
        self._pending.append(jobs)

    def aside(self, call: Callable[[], Value]) -> Future[Value]:
        answer: Future[Value] = Future()
        answer.set_result(call())
        return answer

    def wait(self, timeout: float) -> list[Delivery]:
        if not self._pending:
            return []
        jobs = self._pending.pop(0)
        outcomes = self._workshop.solve(jobs, {})
        for outcome in outcomes:
            outcome.worker, outcome.start = WORKER, outcome.start - self._began
        return [Delivery(WORKER, jobs, outcomes)]

    def now(self) -> float:
        return time.time() - self._began

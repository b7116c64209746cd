"""Hand tasks to workers: where they are warm, in batches, and again if a worker dies."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from pypsa_benders.errors import InterruptError, SolverError
from pypsa_benders.execution.base import NO_WORKERS, Delivery, Done, Executor, States, Task

# Long enough to hide what a task costs Dask, short enough to share the work evenly.
_BATCH_SECONDS = 0.4
_POLL_SECONDS = 0.2
_DEATHS_ALLOWED = 3
# How long to wait for workers to come back before blaming the key that the last ones died on.
_REVIVAL_SECONDS = 15.0


class Dispatcher:
    """Keeps track of what runs where.

    Attributes
    ----------
    home
        The worker that last ran each key.
    lost
        Tasks that came back undone.
    """

    def __init__(
        self, states: States, executor: Executor, stop: Callable[[], bool], notify: Callable[[str], None]
    ) -> None:
        self.states, self.executor, self._stop, self._notify = states, executor, stop, notify
        executor.serve(states)
        self.home: dict[int, str] = {}
        self.seconds = np.full(len(states), np.nan)
        self.running = np.zeros(len(states), int)
        self.lost: list[Any] = []
        self._pinned: dict[int, str] = {}
        self._under_way: dict[str, list[Sequence[Task]]] = {}
        self._deaths: Counter[int] = Counter()
        self._deserted_since: float | None = None

    @property
    def busy(self) -> bool:
        return bool(self.running.any())

    def tasks_under_way(self) -> list[Any]:
        return [task for batches in self._under_way.values() for batch in batches for task in batch] + self.lost

    def duration(self, keys: Iterable[int]) -> float:
        """Return how long these keys' tasks are expected to take together."""
        seconds = self.seconds[list(keys)]
        unknown = np.isnan(seconds)
        usual = _BATCH_SECONDS if np.isnan(self.seconds).all() else float(np.nanmean(self.seconds))
        return float(seconds[~unknown].sum() + usual * unknown.sum())

    def free_workers(self) -> list[str]:
        """Return the idle workers, then those that should have their next batch waiting."""
        workers = self.executor.workers()
        idle = [worker for worker in workers if not self._under_way.get(worker)]
        if not self.executor.queues or self._deaths or np.isnan(self.seconds).all():
            return idle
        single = (worker for worker in workers if len(self._under_way.get(worker, ())) == 1)
        return idle + [w for w in single if self.duration(j.key for j in self._under_way[w][0]) < 2 * _BATCH_SECONDS]

    def pins(self) -> dict[int, str]:
        """Share the keys among the workers for good; they move only when a worker comes or goes."""
        workers = self.executor.workers()
        if workers and set(workers[: len(self.states)]) != set(self._pinned.values()):
            shares = {worker: [k for k, at in self._pinned.items() if at == worker] for worker in workers}
            most = -(-len(self.states) // len(workers))
            shares = {worker: keys[: max(1, most - 1)] for worker, keys in shares.items()}
            for key in sorted(set(range(len(self.states))).difference(*shares.values())):
                min(shares.values(), key=len).append(key)
            self._pinned = {key: worker for worker, keys in shares.items() for key in keys}
        return self._pinned

    def choose(self, worker: str, keys: Sequence[int], *, pinned: bool, window: int | None = None) -> list[int]:
        """Return a batch for a worker from ``keys``, which are in order of priority.

        Within the first ``window``, it takes what it has warm, then what nobody has, then others' work.
        """
        if pinned:
            pins = self.pins()
            keys = [key for key in keys if pins.get(key) == worker]
        workers = set(self.executor.workers())
        queued = bool(self._under_way.get(worker))
        if not len(keys) or (queued and not pinned and len(keys) < len(workers)):
            return []
        allowance = max(
            min(self.duration(keys[:window]) / (3 * len(workers) or 1), _BATCH_SECONDS), self.executor.shortest_batch
        )
        first = keys[:window]
        offered = (
            [key for key in first if self.home.get(key) == worker]
            or [key for key in first if self.home.get(key) not in workers]
            or ([] if queued and not pinned else list(first if window else first[::-1]))
        )
        batch: list[int] = []
        usual, most = (self.duration(range(len(self.states))) / len(self.states), -(-len(keys) // max(1, len(workers))))
        for key in offered[:most]:
            if batch and (allowance <= 0 or key in self._deaths or batch[0] in self._deaths):
                break
            batch.append(key)
            allowance -= usual if np.isnan(self.seconds[key]) else self.seconds[key]
        return batch

    def send(self, worker: str, tasks: Sequence[Task]) -> None:
        for task in tasks:
            self.running[task.key] += 1
            self.home[task.key] = worker
        self._under_way.setdefault(worker, []).append(tasks)
        self.executor.submit(worker, tasks)

    def collect(self) -> list[Done]:
        """Wait briefly for results. Raises `InterruptError` if the run is to stop."""
        if self._stop():
            raise InterruptError
        self._watch_for_workers()
        return [done for delivery in self.executor.wait(_POLL_SECONDS) for done in self._receive(delivery)]

    def run(self, tasks: Sequence[Task], take: Callable[[Done], None], *, pinned: bool = False) -> None:
        """Run these tasks, of different keys, and wait for them and for all others under way."""
        waiting = {task.key: task for task in tasks}
        while waiting or self.busy or self.lost:
            for task in [task for task in self.lost if task.key not in waiting]:
                self.lost.remove(task)
                waiting[task.key] = task
            for worker in self.free_workers():
                if batch := self.choose(worker, list(waiting), pinned=pinned):
                    self.send(worker, [waiting.pop(key) for key in batch])
            for done in self.collect():
                take(done)

    def _receive(self, delivery: Delivery) -> list[Done]:
        self._under_way[delivery.worker].remove(delivery.tasks)
        for done in delivery.done:
            key = done.task.key
            self.seconds[key] = np.nanmean([self.seconds[key], done.seconds])
            self._deaths.pop(key, None)
        answered = {done.task.key for done in delivery.done}
        for task in delivery.tasks:
            self.running[task.key] -= 1
            if task.key not in answered:
                self.lost.append(task)
            if delivery.died:
                self._deaths[task.key] += 1
                self._blame(_DEATHS_ALLOWED + 1)
        return delivery.done

    def _watch_for_workers(self) -> None:
        if self.executor.workers():
            self._deserted_since = None
        elif self._deserted_since is None:
            self._deserted_since = self.executor.now()
            self._notify(NO_WORKERS)
        elif self.executor.now() - self._deserted_since > _REVIVAL_SECONDS:
            self._blame(2)

    def _blame(self, deaths: int) -> None:
        for key, count in self._deaths.most_common(1):
            if count >= deaths:
                raise SolverError(
                    f"{count} workers died while solving {self.states.label(key)}. If they ran out of memory, "
                    "give them more, or use more blocks."
                )

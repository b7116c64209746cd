"""Hand jobs to workers: where they are warm, in batches, and again if a worker dies."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pypsa_benders.benders.executor import NO_WORKERS, Delivery, Executor
from pypsa_benders.benders.subproblem import Job, Outcome
from pypsa_benders.errors import SolverError
from pypsa_benders.problem.joint import Problem
from pypsa_benders.solvers.chain import InterruptError

# Long enough to hide what a task costs Dask, short enough to share the work evenly.
_BATCH_SECONDS = 0.4
_POLL_SECONDS = 0.2
_DEATHS_ALLOWED = 3
# How long to wait for workers to come back before blaming the sub-problem that the last ones died on.
_REVIVAL_SECONDS = 15.0


class Dispatcher:
    """Keeps track of what runs where.

    Attributes
    ----------
    home
        The worker that last solved each sub-problem.
    lost
        Jobs that came back without an outcome.
    """

    def __init__(
        self, problem: Problem, executor: Executor, stop: Callable[[], bool], notify: Callable[[str], None]
    ) -> None:
        self.problem, self.executor, self._stop, self._notify = problem, executor, stop, notify
        self.home: dict[int, str] = {}
        self.seconds = np.full(len(problem), np.nan)
        self.running = np.zeros(len(problem), int)
        self.lost: list[Job] = []
        self._pinned: dict[int, str] = {}
        self._under_way: dict[str, list[list[Job]]] = {}
        self._deaths: Counter[int] = Counter()
        self._deserted_since: float | None = None

    @property
    def busy(self) -> bool:
        return bool(self.running.any())

    def jobs_under_way(self) -> list[Job]:
        return [job for batches in self._under_way.values() for batch in batches for job in batch] + self.lost

    def duration(self, subs: Iterable[int]) -> float:
        """Return how long these solves are expected to take together."""
        seconds = self.seconds[list(subs)]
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
        return idle + [w for w in single if self.duration(j.sub for j in self._under_way[w][0]) < 2 * _BATCH_SECONDS]

    def pins(self) -> dict[int, str]:
        """Share the sub-problems among the workers for good; they move only when a worker comes or goes."""
        workers = self.executor.workers()
        if workers and set(workers[: len(self.problem)]) != set(self._pinned.values()):
            shares = {worker: [k for k, at in self._pinned.items() if at == worker] for worker in workers}
            most = -(-len(self.problem) // len(workers))
            shares = {worker: subs[: max(1, most - 1)] for worker, subs in shares.items()}
            for sub in sorted(set(range(len(self.problem))).difference(*shares.values())):
                min(shares.values(), key=len).append(sub)
            self._pinned = {sub: worker for worker, subs in shares.items() for sub in subs}
        return self._pinned

    def choose(self, worker: str, subs: Sequence[int], *, pinned: bool, window: int | None = None) -> list[int]:
        """Return a batch for a worker from ``subs``, which are in order of priority.

        Within the first ``window``, it takes what it has warm, then what nobody has, then others' work.
        """
        if pinned:
            pins = self.pins()
            subs = [sub for sub in subs if pins.get(sub) == worker]
        workers = set(self.executor.workers())
        queued = bool(self._under_way.get(worker))
        if not len(subs) or (queued and not pinned and len(subs) < len(workers)):
            return []
        allowance = max(
            min(self.duration(subs[:window]) / (3 * len(workers) or 1), _BATCH_SECONDS),
            self.executor.shortest_batch,
        )
        first = subs[:window]
        offered = (
            [sub for sub in first if self.home.get(sub) == worker]
            or [sub for sub in first if self.home.get(sub) not in workers]
            or ([] if queued and not pinned else list(first if window else first[::-1]))
        )
        batch: list[int] = []
        usual, most = (
            self.duration(range(len(self.problem))) / len(self.problem),
            -(-len(subs) // max(1, len(workers))),
        )
        for sub in offered[:most]:
            if batch and (allowance <= 0 or sub in self._deaths or batch[0] in self._deaths):
                break
            batch.append(sub)
            allowance -= usual if np.isnan(self.seconds[sub]) else self.seconds[sub]
        return batch

    def send(self, worker: str, jobs: list[Job]) -> None:
        for job in jobs:
            self.running[job.sub] += 1
            self.home[job.sub] = worker
        self._under_way.setdefault(worker, []).append(jobs)
        self.executor.submit(worker, jobs)

    def collect(self) -> list[Outcome]:
        """Wait briefly for results. Raises `InterruptError` if the run is to stop."""
        if self._stop():
            raise InterruptError
        self._watch_for_workers()
        return [outcome for delivery in self.executor.wait(_POLL_SECONDS) for outcome in self._receive(delivery)]

    def run(self, jobs: list[Job], take: Callable[[Outcome], None], *, pinned: bool = False) -> None:
        """Solve these jobs, of different sub-problems, and wait for them and for all others under way."""
        waiting = {job.sub: job for job in jobs}
        while waiting or self.busy or self.lost:
            for job in [job for job in self.lost if job.sub not in waiting]:
                self.lost.remove(job)
                waiting[job.sub] = job
            for worker in self.free_workers():
                if batch := self.choose(worker, list(waiting), pinned=pinned):
                    self.send(worker, [waiting.pop(sub) for sub in batch])
            for outcome in self.collect():
                take(outcome)

    def _receive(self, delivery: Delivery) -> list[Outcome]:
        self._under_way[delivery.worker].remove(delivery.jobs)
        for outcome in delivery.outcomes:
            sub = outcome.job.sub
            self.seconds[sub] = np.nanmean([self.seconds[sub], outcome.seconds])
            self._deaths.pop(sub, None)
        answered = {outcome.job.sub for outcome in delivery.outcomes}
        for job in delivery.jobs:
            self.running[job.sub] -= 1
            if job.sub not in answered:
                self.lost.append(job)
            if delivery.died:
                self._deaths[job.sub] += 1
                self._blame(_DEATHS_ALLOWED + 1)
        return delivery.outcomes

    def _watch_for_workers(self) -> None:
        if self.executor.workers():
            self._deserted_since = None
        elif self._deserted_since is None:
            self._deserted_since = self.executor.now()
            self._notify(NO_WORKERS)
        elif self.executor.now() - self._deserted_since > _REVIVAL_SECONDS:
            self._blame(2)

    def _blame(self, deaths: int) -> None:
        for sub, count in self._deaths.most_common(1):
            if count >= deaths:
                raise SolverError(
                    f"{count} workers died while solving {self.problem.label(sub)}. If they ran out of memory, "
                    "give them more, or use more blocks."
                )

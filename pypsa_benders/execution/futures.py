"""Run tasks as futures on a Dask cluster."""

from __future__ import annotations

import contextlib
import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

import distributed

from pypsa_benders.errors import BendersError, InterruptError, SolverError
from pypsa_benders.execution import worker as on_worker
from pypsa_benders.execution.base import NO_WORKERS, Delivery, States, Task, Value, drain
from pypsa_benders.execution.remote import RemoteStore
from pypsa_benders.execution.roster import Roster
from pypsa_benders.execution.stored import Stored
from pypsa_benders.execution.submitting import cancel, check_connection, fetch, submit
from pypsa_benders.execution.thread_limits import limited_thread

_CLEAN_UP_SECONDS = 3.0
# How long a worker may stay paused with nothing to finish, before its batches go to others.
_PAUSE_SECONDS = 5.0


@dataclass(frozen=True)
class _Batch:
    worker: str
    address: str
    tasks: Sequence[Task]
    future: distributed.Future
    sent: float


class Futures:
    """An executor with a worker for each thread of the cluster.

    A key's state travels with its first task on a worker, so nothing is scattered and no file is shared.
    ``deserted`` is true once the cluster has no workers and will get none.
    """

    queues = True
    shortest_batch = 0.15

    def __init__(
        self,
        client: distributed.Client,
        began: float,
        stop: Callable[[], bool],
        budget: float | None,
        notify: Callable[[str], None],
        deserted: Callable[[], bool] = bool,
    ) -> None:
        self._client, self._began, self._stop, self._budget, self._notify = client, began, stop, budget, notify
        self._roster = Roster(client, stop, deserted)
        self._store = RemoteStore(client, self._roster, stop, notify)
        self._run: str | None = None
        self._warm: dict[str, set[int]] = {}
        self._batches: dict[str, _Batch] = {}
        self._beacon: distributed.Future | None = None
        self._arrivals: queue.SimpleQueue[tuple[str, Future[Any], float]] = queue.SimpleQueue()
        self._side = limited_thread("pypsa-benders-aside")

    def map(self, call: Callable[[Any], Value], items: Iterable[Any]) -> Iterator[Value]:
        items, waiting = iter(items), deque[tuple[distributed.Future, Future[Value]]]()
        told = False
        try:
            while True:
                while len(waiting) <= len(self.workers()) and (item := next(items, None)) is not None:
                    future = submit(self._client, "build", partial(call, item))
                    waiting.append((future, fetch(future)))
                if not waiting:
                    return
                if self._stop():
                    raise InterruptError
                if not self.workers() and not told:
                    self._notify(NO_WORKERS)
                told = not self.workers()
                if wait([waiting[0][1]], 0.2).done:
                    # Left to the garbage collector, the result would stay on the worker for a while.
                    waiting[0][0].release()
                    yield waiting.popleft()[1].result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            check_connection(self._client, error)
            raise SolverError(f"The cluster could not build a scenario's model ({error!r}).") from error
        finally:
            cancel([future for future, _ in waiting])

    def store(
        self, call: Callable[[Any], tuple[Any, Value]], items: Iterable[Any]
    ) -> Iterator[tuple[Stored[Any], Value]]:
        return self._store.make(call, items)

    def drop_states(self) -> None:
        self._forget()
        self._run = None

    def serve(self, states: States) -> None:
        self._forget()
        self._states, self._run = states, uuid.uuid4().hex

    def workers(self) -> list[str]:
        return list(self._roster.current().running)

    def process_of(self, worker: str) -> str:
        return worker.split(" #")[0]

    def submit(self, worker: str, tasks: Sequence[Task]) -> None:
        assert self._run is not None
        address = self.process_of(worker)
        warm = self._warm.setdefault(address, set())
        cold = {task.key: self._states.fresh(task.key) for task in tasks if task.key not in warm}
        warm.update(cold)
        call = partial(on_worker.run_batch, self._run, self._budget, self._roster.neighbours(address), tasks, cold)
        future = submit(self._client, "solve", call, workers=[address])
        self._batches[future.key] = _Batch(worker, address, tasks, future, self.now())
        fetch(future).add_done_callback(partial(self._arrive, future.key))

    def _arrive(self, key: str, answer: Future[Any]) -> None:
        self._arrivals.put((key, answer, self.now()))

    def aside(self, call: Callable[[], Value]) -> Future[Value]:
        answer = self._side.submit(call)
        answer.add_done_callback(partial(self._arrive, ""))
        return answer

    def wait(self, timeout: float) -> list[Delivery]:
        arrivals = drain(self._arrivals, timeout)
        deliveries = [self._deliver(self._batches.pop(key), *rest) for key, *rest in arrivals if key in self._batches]
        if self._beacon is not None and self._beacon.done():
            cancel([self._beacon])
            self._beacon = None
        if not self.workers() and self._beacon is None:
            # An adaptive cluster starts a worker only for a task that any worker may take.
            self._beacon = submit(self._client, "wait", bool)
        return deliveries + self._stranded()

    def _deliver(self, batch: _Batch, answer: Any, arrived: Any) -> Delivery:
        batch.future.release()
        error = answer.exception()
        if isinstance(error, distributed.KilledWorker | distributed.CancelledError):
            self._warm.pop(batch.address, None)
            return Delivery(batch.worker, batch.tasks, died=isinstance(error, distributed.KilledWorker))
        if isinstance(error, BendersError):
            raise error
        if error is not None:
            check_connection(self._client, error)
            raise SolverError(f"A solve on worker {batch.worker} raised {error!r}.") from error
        reply = answer.result()
        queued = {t.key for other in self._batches.values() if other.address == batch.address for t in other.tasks}
        self._warm[batch.address] = set(reply.warm) | queued
        # Another machine's clock counts only as far as it fits between sending and arrival.
        span = reply.clock - min((done.start for done in reply.done), default=reply.clock)
        end = min(max(reply.clock - self._began, batch.sent + span), arrived)
        for done in reply.done:
            done.task, done.worker, done.start = batch.tasks[done.task], batch.worker, end - (reply.clock - done.start)
        return Delivery(batch.worker, batch.tasks, reply.done)

    def _stranded(self) -> list[Delivery]:
        """Take back the batches of workers that have left, or that stay paused."""
        roster, deliveries = self._roster.current(), list[Delivery]()
        for address in {batch.address for batch in self._batches.values()}:
            gone = address not in roster.present
            if not gone and not (roster.paused_for(address, _PAUSE_SECONDS) and self._relieved(address)):
                continue
            crashed = roster.crashed_on(address) if gone else set()
            self._warm.pop(address, None)
            for key, batch in list(self._batches.items()):
                # A finished batch on a paused worker is on its way here.
                if batch.address == address and (gone or not batch.future.done()):
                    # Only a worker's oldest batch can have killed it.
                    died = key in crashed and all(delivery.worker != batch.worker for delivery in deliveries)
                    deliveries.append(Delivery(batch.worker, batch.tasks, died=died))
                    cancel([self._batches.pop(key).future])
        return deliveries

    def _relieved(self, address: str) -> bool:
        with contextlib.suppress(Exception):
            return bool(self._client.run(on_worker.relieve, self._run, workers=[address], callback_timeout=10)[address])
        return False

    def now(self) -> float:
        return time.time() - self._began

    def close(self) -> None:
        """Interrupt our tasks and remove our data from the workers. The client stays open."""
        self._side.shutdown(wait=False, cancel_futures=True)
        self._store.close()
        self._forget()

    def _forget(self) -> None:
        def clean_up(futures: list[distributed.Future], run: str | None) -> None:
            cancel(futures)
            if run is not None:
                with contextlib.suppress(Exception):
                    self._client.run(on_worker.close_run, run, on_error="ignore")

        futures = [batch.future for batch in self._batches.values()] + ([self._beacon] if self._beacon else [])
        self._batches, self._warm, self._beacon = {}, {}, None
        cleaner = threading.Thread(target=clean_up, args=(futures, self._run), daemon=True)
        cleaner.start()
        cleaner.join(_CLEAN_UP_SECONDS)

"""Solve as futures on a Dask cluster."""

from __future__ import annotations

import contextlib
import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import distributed

from pypsa_benders.benders.executor import NO_WORKERS, Delivery, Value
from pypsa_benders.benders.subproblem import Job
from pypsa_benders.errors import BendersError, SolverError
from pypsa_benders.execution import tasks
from pypsa_benders.execution.arrivals import drain
from pypsa_benders.execution.workshop import Workshop
from pypsa_benders.solvers.chain import InterruptError

_ROLL_CALL_SECONDS = 0.5
_CLEAN_UP_SECONDS = 3.0


@dataclass(frozen=True)
class _Batch:
    worker: str
    address: str
    jobs: list[Job]
    future: distributed.Future
    sent: float


class _Sealed:
    """A call that Dask does not search for futures."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self.call = call


def _unseal(sealed: _Sealed) -> Any:
    return sealed.call()


class Futures:
    """An executor with a worker for each thread of the cluster.

    A block's arrays travel with its first job on a worker, so nothing is scattered and no file is shared.
    """

    queues = True
    shortest_batch = 0.15

    def __init__(
        self,
        client: distributed.Client,
        workshop: Workshop,
        began: float,
        *,
        budget: float | None,
        stop: Callable[[], bool],
        notify: Callable[[str], None],
    ) -> None:
        self._client, self._workshop, self._began, self._budget = client, workshop, began, budget
        self._stop, self._notify = stop, notify
        self._run = uuid.uuid4().hex
        self._addresses: dict[str, str] = {}
        self._counted = -_ROLL_CALL_SECONDS
        self._warm: dict[str, set[int]] = {}
        self._batches: dict[str, _Batch] = {}
        self._arrivals: queue.SimpleQueue[tuple[str, Any, float]] = queue.SimpleQueue()
        self._side = ThreadPoolExecutor(1, "pypsa-benders-master")

    def map(self, call: Callable[[Any], Value], items: Iterable[Any]) -> Iterator[Value]:
        """Yield ``call(item)`` in order, computed on the workers with only a few items under way."""
        items, waiting = iter(items), deque[distributed.Future]()
        alone = False
        try:
            while True:
                while len(waiting) <= len(self.workers()) and (item := next(items, None)) is not None:
                    waiting.append(self._submit("build", _unseal, _Sealed(partial(call, item))))
                if not waiting:
                    return
                if self._stop():
                    raise InterruptError
                if not self._addresses and not alone:
                    self._notify(NO_WORKERS)
                alone = not self._addresses
                try:
                    value = waiting[0].result(timeout=0.2)
                except TimeoutError:
                    if waiting[0].status == "error":
                        waiting[0].result()
                    continue
                except (distributed.KilledWorker, distributed.CancelledError) as error:
                    raise SolverError(f"The cluster could not build a scenario's model ({error!r}).") from error
                # Left to the garbage collector, the result would stay on the worker for a while.
                waiting.popleft().release()
                yield value
        finally:
            self._cancel(list(waiting))

    def workers(self) -> list[str]:
        if self.now() - self._counted >= _ROLL_CALL_SECONDS:
            try:
                threads = self._client.sync(self._client.scheduler.ncores_running, callback_timeout=60)
            except Exception as error:  # a closed client fails in many ways
                raise SolverError(f"The connection to the Dask scheduler is lost ({error!r}).") from error
            self._addresses = {
                address if count == 1 else f"{address} #{thread}": address
                for address, count in sorted(threads.items())
                for thread in range(count)
            }
            self._counted = self.now()
        return list(self._addresses)

    def submit(self, worker: str, jobs: list[Job]) -> None:
        address = self._addresses.get(worker, worker.split(" #")[0])
        warm = self._warm.setdefault(address, set())
        cold = [job.sub for job in jobs if job.sub not in warm]
        warm.update(cold)
        blocks = {sub: self._workshop.blocks[sub] for sub in cold}
        order = tasks.Order(self._run, self._workshop.solvers, self._budget, jobs, blocks)
        future = self._submit("solve", tasks.solve_batch, order, workers=[address])
        self._batches[future.key] = _Batch(worker, address, jobs, future, self.now())
        threading.Thread(target=self._fetch, args=(future,), daemon=True).start()

    def _submit(self, label: str, call: Callable[[Any], Any], argument: Any, **placement: Any) -> distributed.Future:
        key = f"pypsa-benders-{label}-{uuid.uuid4().hex}"
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            return self._client.submit(call, argument, key=key, pure=False, **placement)

    def _fetch(self, future: distributed.Future) -> None:
        """Wait in a thread of its own, since fetching from a worker that has just died can hang."""
        try:
            answer = future.result()
        except BaseException as error:
            answer = error
        self._arrivals.put((future.key, answer, self.now()))

    def aside(self, call: Callable[[], Value]) -> Future[Value]:
        answer = self._side.submit(call)
        answer.add_done_callback(lambda _: self._arrivals.put(("", None, 0.0)))
        return answer

    def wait(self, timeout: float) -> list[Delivery]:
        arrivals = drain(self._arrivals, timeout)
        deliveries = [self._deliver(self._batches.pop(key), *rest) for key, *rest in arrivals if key in self._batches]
        self.workers()
        return deliveries + self._orphans()

    def _deliver(self, batch: _Batch, answer: Any, arrived: float) -> Delivery:
        batch.future.release()
        if isinstance(answer, distributed.KilledWorker | distributed.CancelledError):
            return Delivery(batch.worker, batch.jobs, died=isinstance(answer, distributed.KilledWorker))
        if isinstance(answer, BendersError):
            raise answer
        if isinstance(answer, BaseException):
            raise SolverError(f"A solve on worker {batch.worker} raised {answer!r}.") from answer
        queued = {job.sub for other in self._batches.values() if other.address == batch.address for job in other.jobs}
        self._warm[batch.address] = set(answer.warm) | queued
        # Another machine's clock counts only as far as it fits between sending and arrival.
        span = answer.clock - min((outcome.start for outcome in answer.outcomes), default=answer.clock)
        end = min(max(answer.clock - self._began, batch.sent + span), arrived)
        for outcome in answer.outcomes:
            outcome.worker, outcome.start = batch.worker, end - (answer.clock - outcome.start)
        return Delivery(batch.worker, batch.jobs, answer.outcomes)

    def _orphans(self) -> list[Delivery]:
        """Take back the batches of workers that have left. Only a worker's oldest can have killed it."""
        deliveries: list[Delivery] = []
        present = set(self._addresses.values())
        for key, batch in list(self._batches.items()):
            if batch.address not in present:
                running = all(delivery.worker != batch.worker for delivery in deliveries)
                deliveries.append(Delivery(batch.worker, batch.jobs, died=running))
                self._warm.pop(batch.address, None)
                self._cancel([self._batches.pop(key).future])
        return deliveries

    def _cancel(self, futures: list[distributed.Future]) -> None:
        with contextlib.suppress(Exception):
            for future in futures:
                future.cancel()
                future.release()

    def now(self) -> float:
        return time.time() - self._began

    def close(self) -> None:
        """Interrupt our solves and remove our data from the workers. The client stays open."""
        self._side.shutdown(wait=False, cancel_futures=True)
        cleaner = threading.Thread(target=self._clean_up, daemon=True)
        cleaner.start()
        cleaner.join(_CLEAN_UP_SECONDS)

    def _clean_up(self) -> None:
        self._cancel([batch.future for batch in self._batches.values()])
        self._batches.clear()
        with contextlib.suppress(Exception):
            self._client.run(tasks.close_run, self._run, on_error="ignore")

"""Values that live on the workers of a Dask cluster.

Each is the result of a task whose future the calling process holds. If its worker dies, Dask runs the task again on
another. If the whole cluster is lost, the calling process does, so that a plan can still be checked and written.
"""

from __future__ import annotations

import logging
import pickle
import time
import zlib
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

import cloudpickle
import distributed

from pypsa_benders.errors import InterruptError, SolverError
from pypsa_benders.execution.base import NO_WORKERS
from pypsa_benders.execution.roster import Roster
from pypsa_benders.execution.stored import HERE, Answer, Local
from pypsa_benders.execution.submitting import check_connection, fetch, submit

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
# A cluster that has had no worker for this long is given up, as far as the stored values go.
_PATIENCE_SECONDS = 600.0


class _UnreachableError(SolverError):
    """The cluster cannot answer, through no fault of the call."""


@dataclass(frozen=True)
class _Made:
    """What a worker holds. Dask judges by its size whether to move it, and when to spill it."""

    value: Any
    summary: Any

    def __sizeof__(self) -> int:
        return int(self.value.nbytes)


class RemoteStore:
    """Makes values on the workers, evenly shared among their threads, and keeps them there until it is closed."""

    def __init__(
        self, client: distributed.Client, roster: Roster, stop: Callable[[], bool], notify: Callable[[str], None]
    ) -> None:
        self.client = client
        self.roster = roster
        self._stop = stop
        self._notify = notify
        self.tasks: set[distributed.Future] = set()
        self._handles: list[Remote] = []
        self._alone_since: float | None = None

    def make(self, call: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[tuple[Remote, Any]]:
        """Do what `Executor.store` promises."""
        under_way: deque[tuple[Remote, Callable[[], Any]]] = deque()
        for item in items:
            if self._stop():
                raise InterruptError
            # Held by this process and by the scheduler for the whole run, so it should be small.
            recipe = zlib.compress(cloudpickle.dumps(partial(call, item)), 1)
            while len(under_way) >= max(1, len(self.roster.current().running)):
                handle, summary = under_way.popleft()
                yield handle, summary()
            address = self._emptiest_worker()
            future = submit(self.client, "build", partial(_make, recipe), **_preferring(address))
            handle = Remote(self, future, address, recipe)
            self._handles.append(handle)
            under_way.append((handle, handle.on_cluster(partial(_summary, future.key), building=True)))
        for handle, summary in under_way:
            yield handle, summary()

    @property
    def threads(self) -> int:
        return max(1, len(self.roster.running))

    def _emptiest_worker(self) -> str:
        threads = Counter(worker.split(" #")[0] for worker in self.roster.current().running)
        held = Counter(handle.address for handle in self._handles)
        return min(threads, key=lambda address: held[address] / threads[address], default="")

    def awaited(self, answer: Future[Answer], *, building: bool = False) -> Answer:
        """Wait for an answer. A stop ends the wait only while ``building``: a stopped run still needs its plan."""
        while not wait([answer], _POLL_SECONDS).done:
            if building and self._stop():
                raise InterruptError
            self._watch_for_workers(building)
        error = answer.exception()
        if error is None:
            return answer.result()
        self.check_connection(error)
        if isinstance(error, distributed.KilledWorker | distributed.CancelledError):
            work = "build" if building else "work on"
            raise _UnreachableError(f"The cluster could not {work} a scenario's model ({error!r}).") from error
        raise error

    def check_connection(self, error: BaseException) -> None:
        try:
            check_connection(self.client, error)
        except SolverError as lost:
            raise _UnreachableError(str(lost)) from error

    def _watch_for_workers(self, building: bool) -> None:
        try:
            running = self.roster.current().running
        except SolverError as lost:
            raise _UnreachableError(str(lost)) from lost
        if running:
            self._alone_since = None
            return
        if self._alone_since is None:
            self._alone_since = time.monotonic()
            self._notify(NO_WORKERS)
        if not building and (self._stop() or time.monotonic() - self._alone_since > _PATIENCE_SECONDS):
            raise _UnreachableError("The cluster has no workers.")

    def close(self) -> None:
        for handle in self._handles:
            handle.release()
        for task in list(self.tasks):
            task.release()
        self._handles = []


class Remote:
    """A `Stored` value, as the calling process knows it. ``address`` is that of the last worker seen to hold it."""

    def __init__(self, store: RemoteStore, future: distributed.Future, address: str, recipe: bytes) -> None:
        self.address = address
        self._store: RemoteStore | None = store
        self._future: distributed.Future | None = future
        self._recipe = recipe
        self._value: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        if self._future is None:
            return Local, (self.get(),)
        return _InTask, (self._future.key, self.address)

    @property
    def process(self) -> str:
        """If the worker is gone, this waits until the value has been made again."""
        if self._store is not None and self.address not in self._store.roster.current().present:
            self._or_here(self.on_cluster(bool), bool)
        return HERE if self._store is None else self.address

    @property
    def calls_at_once(self) -> int:
        return 1 if self._store is None or self.is_at_hand else self._store.threads

    @property
    def is_at_hand(self) -> bool:
        return self._value is not None

    def get(self) -> Any:
        if self._value is None and self._store is not None:
            download = partial(self._store.awaited, fetch(self._future))
            made = self._or_here(download, lambda: None)
            self._value = None if made is None else made.value
        if self._value is None:
            self._value = _make(self._recipe).value
        return self._value

    def move_here(self) -> None:
        self.get()
        self.release()
        self._recipe = b""

    def release(self) -> None:
        """Free the value on the workers. Unless this process has a copy, it makes one when it is asked for it."""
        if self._future is not None:
            self._future.release()
        self._store = None
        self._future = None

    def submit(self, call: Callable[[], Answer]) -> Callable[[], Answer]:
        if self._store is None or self.is_at_hand:
            return call
        return partial(self._or_here, self.on_cluster(call), call)

    def on_cluster(self, call: Callable[[], Answer], *, building: bool = False) -> Callable[[], Answer]:
        """Submit a call to the worker that holds the value, and return a function that waits for its answer."""
        store = self._store
        assert store is not None
        try:
            task = submit(store.client, "visit", partial(_located, call), self._future, **_preferring(self.address))
        except SolverError as lost:
            return partial(_raise, _UnreachableError(str(lost)))
        store.tasks.add(task)
        answer = fetch(task)

        def awaited() -> Answer:
            try:
                self.address, value = store.awaited(answer, building=building)
            finally:
                # The download's thread holds the future, so the garbage collector would not free the task.
                task.release()
                store.tasks.discard(task)
            return value

        return awaited

    def _or_here(self, on_cluster: Callable[[], Answer], here: Callable[[], Answer]) -> Answer:
        try:
            return on_cluster()
        except _UnreachableError as error:
            logger.warning("%s A year's model is built again in the calling process.", error)
            self.release()
        return here()


class _InTask:
    """A `Stored` value, as a task on any worker knows it."""

    calls_at_once = 1

    def __init__(self, key: str, process: str) -> None:
        self.process = process
        self._key = key
        self._value: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _InTask, (self._key, self.process)

    @property
    def is_at_hand(self) -> bool:
        return self._value is not None

    def get(self) -> Any:
        if self._value is None:
            worker = distributed.get_worker()
            made = worker.data.get(self._key)
            if made is None:
                # This frees the task's thread meanwhile, which may be the only one left to make a lost value again.
                with distributed.worker_client() as client:
                    copy = client.submit(_same, distributed.Future(self._key), workers=[worker.address], pure=False)
                    made = copy.result()
            self._value = made.value
        return self._value

    def submit(self, call: Callable[[], Answer]) -> Callable[[], Answer]:
        return call


def _preferring(address: str) -> dict[str, Any]:
    return {"workers": [address], "allow_other_workers": True} if address else {}


def _make(recipe: bytes) -> _Made:
    value, summary = pickle.loads(zlib.decompress(recipe))()
    return _Made(value, summary)


def _summary(key: str) -> Any:
    return distributed.get_worker().data[key].summary


def _located(call: Callable[[], Answer]) -> tuple[str, Answer]:
    return distributed.get_worker().address, call()


def _same(made: _Made) -> _Made:
    return made


def _raise(error: Exception) -> Any:
    raise error

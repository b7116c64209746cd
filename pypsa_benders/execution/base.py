"""What a task is, and what a place that runs tasks offers."""

from __future__ import annotations

import contextlib
import queue
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from pypsa_benders.execution.stored import Stored

Value = TypeVar("Value")

NO_WORKERS = "No workers are connected, or all are paused. Waiting for one."


@dataclass(frozen=True)
class Context:
    """What a task gets from its worker: when to stop, a place for hints to other keys, and its process's budget."""

    stop: Callable[[], bool]
    hints: dict[Any, Any]
    memory: Callable[[], float]


class TaskState(Protocol):
    """What a worker keeps for one key. It pickles while it is fresh."""

    @property
    def nbytes(self) -> int:
        """The memory that dropping it would free. One that reports 0 is never dropped."""


class States(Protocol):
    """The states of the keys ``0`` to ``len - 1``, as the calling process can make them anew."""

    def __len__(self) -> int: ...

    def fresh(self, key: int) -> TaskState: ...

    def label(self, key: int) -> str:
        """Name a key for the user."""


class Task(Protocol):
    """A piece of work on one key's state. It pickles, and so does its value."""

    @property
    def key(self) -> int: ...

    def run(self, state: Any, context: Context) -> Any: ...


@dataclass
class Done:
    """A task's value, with where and when it ran."""

    task: Any
    value: Any
    start: float
    seconds: float
    worker: str = ""


@dataclass(frozen=True)
class Delivery:
    """The end of a batch. Tasks that are not ``done`` must be sent again; ``died`` says that their worker did."""

    worker: str
    tasks: Sequence[Task]
    done: list[Done] = field(default_factory=list)
    died: bool = False


class Executor(Protocol):
    """Runs batches of tasks on named workers, each one batch at a time.

    Attributes
    ----------
    queues
        Whether sending takes so long that a worker should have its next batch waiting.
    shortest_batch
        The seconds of work that make a batch worth sending.
    """

    queues: bool
    shortest_batch: float

    def map(self, call: Callable[[Any], Value], items: Iterable[Any]) -> Iterator[Value]:
        """Yield ``call(item)`` in order, computed on the workers with only a few items under way."""

    def store(
        self, call: Callable[[Any], tuple[Any, Value]], items: Iterable[Any]
    ) -> Iterator[tuple[Stored[Any], Value]]:
        """Like `map`, for a call that returns a large value and a summary. Yield a handle in place of the value.

        The value has ``nbytes``. It stays where it was made until the executor closes, and is made again if it is lost.
        """

    def drop_states(self) -> None:
        """Have the workers drop all states. What is stored stays."""

    def serve(self, states: States) -> None:
        """Run later tasks on these states, and have the workers drop all others. No batch may be under way."""

    def workers(self) -> list[str]:
        """Return the workers that can take a batch now."""

    def process_of(self, worker: str) -> str:
        """Return a name that the workers have in common who share their states and their memory budget."""

    def submit(self, worker: str, tasks: Sequence[Task]) -> None: ...

    def aside(self, call: Callable[[], Value]) -> Future[Value]:
        """Run a call in this process while the workers go on. `wait` returns when it ends."""

    def wait(self, timeout: float) -> list[Delivery]:
        """Return the batches that have ended, after waiting at most this long for the first."""

    def now(self) -> float:
        """Return the seconds since the run began. Tasks start on this clock."""


def drain(source: queue.SimpleQueue[Value], timeout: float) -> list[Value]:
    """Return all that other threads have put in a queue, after waiting at most this long for the first."""
    arrived = []
    with contextlib.suppress(queue.Empty):
        arrived.append(source.get(timeout=timeout))
        while True:
            arrived.append(source.get_nowait())
    return arrived

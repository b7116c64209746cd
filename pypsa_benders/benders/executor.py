"""What the schedules need of a place where solves run."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from pypsa_benders.benders.subproblem import Job, Outcome

Value = TypeVar("Value")

NO_WORKERS = "No workers are connected. Waiting for one."


@dataclass(frozen=True)
class Delivery:
    """The end of a batch. Jobs without an outcome must be sent again; ``died`` says that their worker did."""

    worker: str
    jobs: list[Job]
    outcomes: list[Outcome] = field(default_factory=list)
    died: bool = False


class Executor(Protocol):
    """Runs batches of jobs on named workers, each one batch at a time.

    Attributes
    ----------
    queues
        Whether sending takes so long that a worker should have its next batch waiting.
    shortest_batch
        The seconds of solving that make a batch worth sending.
    """

    queues: bool
    shortest_batch: float

    def workers(self) -> list[str]:
        """Return the workers that are there now."""

    def submit(self, worker: str, jobs: list[Job]) -> None: ...

    def aside(self, call: Callable[[], Value]) -> Future[Value]:
        """Run a call in this process while the workers go on. `wait` returns when it ends."""

    def wait(self, timeout: float) -> list[Delivery]:
        """Return the batches that have ended, after waiting at most this long for the first."""

    def now(self) -> float:
        """Return the seconds since the run began. Outcomes start on this clock."""

"""What a method is given, and what it must offer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from pypsa_benders.execution.base import Executor
from pypsa_benders.proof.bound import Certificate
from pypsa_benders.proof.diagnosis import Ending
from pypsa_benders.running.journal import Iteration, Journal
from pypsa_benders.solvers.chain import Solvers
from pypsa_benders.warmstart.start import Start


@dataclass(frozen=True)
class Resources:
    """``stop`` is true once work must end. ``observe`` is told of each iteration, and may return an ending."""

    solvers: Solvers
    executor: Executor
    stop: Callable[[], bool] = bool
    notify: Callable[[str], None] = print
    observe: Callable[[Iteration], Ending | None] = lambda row: None
    journal: Journal = field(default_factory=Journal)
    start: Start | None = None


@dataclass(frozen=True)
class HandOver:
    """A method cannot decide the problem, and leaves it to the next.

    Attributes
    ----------
    reason
        Why, as a sentence for the user.
    start
        Where the next method should begin, if this one has found a good point.
    """

    reason: str
    start: Start | None = None


class EndedError(Exception):
    """Something has ended the run in the middle of a step: a limit, the user's callback, or a proof."""

    def __init__(self, ending: Ending) -> None:
        self.ending = ending


class Attempt(Protocol):
    """Works on a `Proof`. It offers that multipliers and points, and decides nothing about them."""

    @property
    def name(self) -> str: ...

    def run(self) -> Ending | HandOver:
        """Go on until the gap is closed, and return `OPTIMAL`; or return why it is not. The proof has the last word.

        An `UnsupportedError` or an `AccuracyError` counts as a hand-over, with its message for the reason.
        """


class Method(Attempt, Protocol):
    """An attempt that takes many iterations, and so can be stopped, saved and started from.

    After a hand-over it is asked once more for `saved` and `kept`, and for nothing else.
    """

    def seconds_to_finish(self) -> float:
        """Return about how long `finish_early` would take."""

    def finish_early(self) -> None:
        """Make a plan of the most promising point."""

    def prices(self) -> Certificate:
        """Return the multipliers from which to make the plan's prices."""

    def saved(self) -> dict[str, np.ndarray]:
        """Return the state for a checkpoint, or nothing if there is none yet."""

    def kept(self) -> dict[str, np.ndarray]:
        """Return the arrays that a later run is to find in `Start.own`."""


@runtime_checkable
class Polisher(Protocol):
    """Takes a proven plan so near to the optimum that its lost load and its prices are the optimum's."""

    @property
    def has_provisional_plan(self) -> bool:
        """Whether its own plan still needs `polish`, or else `Method.finish_early`, to be fit for writing."""

    def polish(self, gap: float) -> str | None:
        """Narrow the gap to this, with any modules held at the plan's. Return why that has failed, if it has."""

    def prices(self) -> Certificate:
        """Return the multipliers from which to make the plan's prices."""

"""What a method is given, and what it must offer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pypsa_benders.execution.base import Executor
from pypsa_benders.proof.bound import Certificate
from pypsa_benders.proof.diagnosis import Ending
from pypsa_benders.proof.ledger import Proof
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


class Method(Protocol):
    """Steers a run. It hands its `Proof` duals and plans, and decides nothing about them.

    It may also have a ``name`` for the result, and a method ``kept()`` that returns named arrays of numbers. A later
    run finds those in `Start.own`.
    """

    @property
    def proof(self) -> Proof: ...

    def run(self) -> Ending | None:
        """Go on until the gap is closed, or return why it is not."""

    def seconds_to_finish(self) -> float:
        """Return about how long `finish_early` would take."""

    def finish_early(self) -> None:
        """Make a plan of the most promising point."""

    def prices(self) -> Certificate:
        """Return the multipliers from which to make the plan's prices."""

    def saved(self) -> dict[str, np.ndarray]:
        """Return the state for a checkpoint, or nothing if there is none yet."""

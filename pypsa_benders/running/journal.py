"""The record of a run: a row for each iteration and for each solve, and the time of each step."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields

import numpy as np

from pypsa_benders.arrays import Floats

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Iteration:
    """A row of ``result.history``. A callback also gets the first-stage values, their names, and a guess at the gap."""

    iteration: int
    seconds: float
    lower_bound: float
    upper_bound: float
    gap: float
    estimate: float
    exact: bool
    solves: int
    cuts: int
    master_seconds: float
    capacities: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    estimated_gap: float = np.inf
    names: Sequence[tuple[str, str]] = field(default=(), repr=False)

    def __getitem__(self, name: str) -> object:
        return vars(self)[name]


@dataclass(frozen=True)
class Solve:
    """A row of ``result.solves``, with the sub-problem's number for its scenario and block."""

    iteration: int
    sub: int
    worker: str
    start: float
    seconds: float
    estimate: float
    cut_value: float
    exact: float
    kind: str


# The columns of the result's tables and of a checkpoint, in the order of the fields that they hold.
COLUMNS: dict[str, dict[str, type]] = {
    "history": {
        "iteration": int,
        "seconds": float,
        "lower_bound": float,
        "upper_bound": float,
        "gap": float,
        "estimate": float,
        "exact": bool,
        "solves": int,
        "cuts": int,
        "master_seconds": float,
    },
    "solves": {
        "iteration": int,
        "sub": int,
        "worker": str,
        "start": float,
        "seconds": float,
        "estimate": float,
        "cut_value": float,
        "exact": float,
        "kind": str,
    },
}


@dataclass
class Journal:
    """Grows as the run goes on. All but the ``steps``, which are seconds by name, also grows across a resume."""

    history: list[Iteration] = field(default_factory=list)
    solves: list[Solve] = field(default_factory=list)
    hidden_solves: int = 0
    reused_cuts: int = 0
    has_left_start: bool = False
    steps: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def timing(self, step: str) -> Iterator[None]:
        clock = time.perf_counter()
        try:
            yield
        finally:
            self.steps[step] = self.steps.get(step, 0.0) + (seconds := time.perf_counter() - clock)
            logger.debug("%s took %.3f s.", step, seconds)

    def table(self, name: str) -> dict[str, np.ndarray]:
        """Return the columns of ``history`` or of ``solves``."""
        rows = self.history if name == "history" else self.solves
        attributes = fields(Iteration if name == "history" else Solve)
        return {
            key: np.array([getattr(row, attribute.name) for row in rows], kind)
            for (key, kind), attribute in zip(COLUMNS[name].items(), attributes, strict=False)
        }

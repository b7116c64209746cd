"""What the schedules ask of whatever selects sub-problems, and the selector that takes them all."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.problem.joint import Problem

Saved = Mapping[str, np.ndarray]
Value = TypeVar("Value")
# With blocks, a single solve between two masters would leave all the time to the master.
_BATCH_SHARE = 0.3
_RECENT_CANDIDATES = 64


@dataclass(frozen=True)
class SubproblemIndex:
    """The sub-problems: each one's scenario, block, and columns of the master."""

    scenario: Ints
    block: Ints
    inputs: list[Ints]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls(problem.scenario_of, problem.block_of, problem.inputs)

    def __len__(self) -> int:
        return len(self.scenario)


class Selector:
    """Decides which sub-problems to solve at a candidate. This one is standard Benders, and solves them all.

    One that ``peeks`` finds every sub-problem's true value among the candidate's estimates.
    """

    solves_all, peeks = True, False

    def estimate(self, candidate: Candidate) -> Floats:
        """Return an estimate of each sub-problem's cost, or NaN."""
        return np.full(len(candidate.values), np.nan)

    def scores(self, candidate: Candidate) -> Floats:
        """Return each sub-problem's priority; the highest goes first."""
        return np.zeros(len(candidate.values))

    def wanted(self, candidate: Candidate, to_beat: float) -> int:
        """Return how many more to solve, or 0 to leave. The candidate is of use only if it costs under ``to_beat``."""
        return int((~candidate.solved).sum())

    def wants_check(self, centre: Candidate, to_beat: float, usual: bool) -> bool:
        """Tell whether to solve what the centre still lacks. The ``usual`` answer is that of the search's own rule."""
        return usual

    def radius(self, candidate: Candidate, step: Mapping[str, float]) -> float:
        """Return the trust region's next radius. ``step`` says how the step went, and has the usual ``"radius"``."""
        return step["radius"]

    def learn(self, candidate: Candidate, sub: int, seconds: float) -> None:
        """Take note of a solve, whose value is in the candidate."""

    def saved(self) -> dict[str, np.ndarray]:
        """Return what has been learned, for a checkpoint. Each name has a dot in it."""
        return {}

    def restore(self, saved: Saved) -> None:
        """Take what is this selector's own from a checkpoint, which may be another selector's or older."""


def batch_size(problem: Problem) -> int:
    """Return how many solves are worth a solve of the master."""
    return 1 if len(problem) == len(problem.parts) else math.ceil(_BATCH_SHARE * len(problem))


def recent(cache: dict[int, Value], iteration: int, make: Callable[[], Value]) -> Value:
    """Return what was made when a candidate first came up, unless that is long ago."""
    if iteration not in cache:
        cache[iteration] = make()
        if len(cache) > _RECENT_CANDIDATES:
            del cache[next(iter(cache))]
    return cache[iteration]

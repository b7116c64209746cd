"""What the schedules ask of a policy, and the policy that solves everything."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.priority.candidate import Candidate


@dataclass(frozen=True)
class Family:
    """The sub-problems: each one's scenario, block, and columns of the master."""

    scenario: Ints
    block: Ints
    inputs: list[Ints]

    def __len__(self) -> int:
        return len(self.scenario)


class Policy(Protocol):
    """Decides which sub-problems to solve at a candidate, and how many."""

    solves_all: bool

    def estimate(self, candidate: Candidate) -> Floats:
        """Return an estimate of each sub-problem's cost, or NaN."""

    def scores(self, candidate: Candidate) -> Floats:
        """Return each sub-problem's priority; the highest goes first."""

    def wanted(self, candidate: Candidate, to_beat: float) -> int:
        """Return how many more to solve, or 0 to leave. The candidate is of use only if it costs under ``to_beat``."""

    def learn(self, candidate: Candidate, sub: int, seconds: float) -> None:
        """Take note of a solve, whose value is in the candidate."""


class Everything:
    """Standard Benders: every sub-problem at every candidate."""

    solves_all = True

    def __init__(self, family: Family) -> None:
        self._size = len(family)

    def estimate(self, candidate: Candidate) -> Floats:
        return np.full(self._size, np.nan)

    def scores(self, candidate: Candidate) -> Floats:
        return np.zeros(self._size)

    def wanted(self, candidate: Candidate, to_beat: float) -> int:
        return int((~candidate.solved).sum())

    def learn(self, candidate: Candidate, sub: int, seconds: float) -> None:
        pass

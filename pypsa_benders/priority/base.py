"""What the schedules ask of a policy, and the policy that solves everything."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.priority.candidate import Candidate


@dataclass(frozen=True)
class SubproblemIndex:
    """The sub-problems: each one's scenario, block, and columns of the master."""

    scenario: Ints
    block: Ints
    inputs: list[Ints]

    def __len__(self) -> int:
        return len(self.scenario)


class Policy:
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

    def learn(self, candidate: Candidate, sub: int, seconds: float) -> None:
        """Take note of a solve, whose value is in the candidate."""

"""What a regularization is told, and what it decides."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from pypsa_benders.solvers.base import Program


@dataclass(frozen=True)
class Coordinates:
    """How to read the master's program. Distances and costs are shares of the total cost.

    Attributes
    ----------
    columns
        How many of its leading columns are the move away from the centre.
    length, money
        The distance that 1 stands for in those columns, and the cost that it stands for in the objective.
    centre, bound
        The objective's value at the centre's cost, and at the lower bound.
    """

    columns: int
    length: float
    money: float
    centre: float
    bound: float


@dataclass(frozen=True)
class Feedback:
    """How a step went. Distances and costs are shares of the total cost.

    Attributes
    ----------
    predicted, achieved
        The saving against the centre that the cuts promised, and the most that the solves leave of it.
    serious
        Whether the centre moved.
    share
        The share of the sub-problems that were solved.
    gap
        From the centre's cost down to the lower bound.
    """

    length: float
    predicted: float
    achieved: float
    serious: bool
    share: float
    gap: float

    @property
    def ratio(self) -> float:
        return self.achieved / max(self.predicted, 1e-15)


@runtime_checkable
class Regularization(Protocol):
    """Keeps candidates near the centre. Its only state is one number, its size, which the search keeps."""

    @property
    def needs_bound(self) -> bool:
        """Whether it needs a fresh lower bound in every iteration."""

    @property
    def first_size(self) -> float: ...

    def restrict(self, program: Program, coordinates: Coordinates, size: float) -> Program:
        """Return the regularised master."""

    def resize(self, size: float, feedback: Feedback) -> float:
        """Return the size for the next iteration."""


@dataclass(frozen=True)
class StepTuning:
    """How the adaptive regularizations grow and shrink."""

    # Below this share of the gap, little is left to find near the centre, so the bound must be raised further out.
    little: float = 0.2
    widening: float = 2.0
    good_ratio: float = 0.5
    growth: float = 1.5
    shrinking: float = 0.9
    strongest_shrinking: float = 0.5

    def factor(self, feedback: Feedback) -> float:
        """Return how much longer the next step should be. A step judged on some sub-problems counts for that share."""
        if feedback.predicted < self.little * feedback.gap:
            return self.widening ** max(feedback.share, 0.5)
        if feedback.serious:
            return self.growth**feedback.share if feedback.ratio > self.good_ratio else 1.0
        if feedback.ratio < -1:
            return max(1 / math.sqrt(1 - feedback.ratio), self.strongest_shrinking) ** feedback.share
        return self.shrinking**feedback.share


step_factor = StepTuning().factor

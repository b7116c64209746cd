"""What a regularization is told, and what it decides."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Protocol, runtime_checkable

from pypsa_benders.errors import InputError
from pypsa_benders.solvers.base import Program


@dataclass(frozen=True)
class Stage:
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
    moved
        Whether the centre moved.
    share
        The share of the sub-problems that were solved.
    gap
        From the centre's cost down to the lower bound.
    """

    length: float
    predicted: float
    achieved: float
    moved: bool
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

    def restrict(self, program: Program, stage: Stage, size: float) -> Program:
        """Return the regularised master."""

    def resize(self, size: float, feedback: Feedback) -> float:
        """Return the size for the next iteration."""


def require_between(name: str, value: object, low: float = 0.0, high: float = math.inf) -> None:
    """Raise `InputError` unless ``value`` is a number strictly between the limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        limits = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be a number {limits}, not {value!r}.")


def step_factor(feedback: Feedback) -> float:
    """Return how much longer the next step should be than this one was allowed to be."""
    if feedback.predicted < 0.2 * feedback.gap:
        # Little is left to find this close to the centre, so the bound must be raised further out.
        return 2.0 ** max(feedback.share, 0.5)
    # A step that was judged on part of the sub-problems counts for that part.
    if feedback.moved:
        return 1.5**feedback.share if feedback.ratio > 0.5 else 1.0
    if feedback.ratio < -1:
        return max(1 / math.sqrt(1 - feedback.ratio), 0.5) ** feedback.share
    return 0.9**feedback.share

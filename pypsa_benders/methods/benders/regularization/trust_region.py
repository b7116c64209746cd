"""A ball around the centre."""

from __future__ import annotations

from dataclasses import dataclass, replace

from pypsa_benders.methods.benders.regularization.base import Coordinates, Feedback, step_factor
from pypsa_benders.solvers.base import Ball, Program
from pypsa_benders.validation import require_between

_PAPER_SLACK = 5e-4
_PAPER_SMALLEST = 1e-6
_LEAST_SHARE_OF_GAP = 0.25


@dataclass(frozen=True)
class TrustRegion:
    """Keep each candidate within a Euclidean distance of the centre.

    Parameters
    ----------
    radius
        The first radius, in money, as a share of the total cost.
    adaptive
        The radius grows and shrinks with the success of the steps. If false, as in the paper, it
        halves whenever the ball costs the master less than 0.05 %. Halvings are undone only if the gap opens again.
    """

    radius: float = 0.02
    adaptive: bool = True

    def __post_init__(self) -> None:
        require_between("The trust region's radius", self.radius)

    @property
    def needs_bound(self) -> bool:
        return not self.adaptive

    @property
    def first_size(self) -> float:
        return self.radius

    def restrict(self, program: Program, coordinates: Coordinates, size: float) -> Program:
        return replace(program, ball=Ball(coordinates.columns, size / coordinates.length))

    def resize(self, size: float, feedback: Feedback) -> float:
        if self.adaptive:
            return min(size, 2 * feedback.length + size / 4) * step_factor(feedback)
        if feedback.gap - feedback.predicted < _PAPER_SLACK:
            return max(size / 2, _PAPER_SMALLEST)
        # Cuts that neglect a hard year have a false optimum, and a ball that shrank around it must be able to leave.
        return min(2 * size, self.radius) if size < _LEAST_SHARE_OF_GAP * feedback.gap else size

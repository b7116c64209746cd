"""A price on the squared distance from the centre."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pypsa_benders.methods.benders.regularization.base import Coordinates, Feedback, step_factor
from pypsa_benders.solvers.base import Program
from pypsa_benders.validation import require_between


@dataclass(frozen=True)
class Proximal:
    """Add ``distance**2 / (2 * step)`` to the master's objective.

    Parameters
    ----------
    step
        Its first value, with distance and cost as shares of the total cost. It then adapts.
    """

    step: float = 0.01
    needs_bound = False

    def __post_init__(self) -> None:
        require_between("The proximal step", self.step)

    @property
    def first_size(self) -> float:
        return self.step

    def restrict(self, program: Program, coordinates: Coordinates, size: float) -> Program:
        weight = coordinates.length**2 / (size * coordinates.money)
        return replace(program, quadratic=np.where(np.arange(len(program.cost)) < coordinates.columns, weight, 0.0))

    def resize(self, size: float, feedback: Feedback) -> float:
        return size * step_factor(feedback)

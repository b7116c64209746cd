"""A box around the centre, which keeps the master linear."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pypsa_benders.methods.benders.regularization.base import Coordinates, Feedback, step_factor
from pypsa_benders.solvers.base import Program
from pypsa_benders.validation import require_between


@dataclass(frozen=True)
class Box:
    """Keep each of a candidate's values near the centre's.

    Parameters
    ----------
    width
        How far each value may move at first, in money, as a share of the total cost. It then adapts.
    """

    width: float = 0.004
    needs_bound = False

    def __post_init__(self) -> None:
        require_between("The box's width", self.width)

    @property
    def first_size(self) -> float:
        return self.width

    def restrict(self, program: Program, coordinates: Coordinates, size: float) -> Program:
        reach = np.where(np.arange(len(program.cost)) < coordinates.columns, size / coordinates.length, np.inf)
        return replace(program, lower=np.maximum(program.lower, -reach), upper=np.minimum(program.upper, reach))

    def resize(self, size: float, feedback: Feedback) -> float:
        return min(size, 2 * feedback.length + size / 4) * step_factor(feedback)

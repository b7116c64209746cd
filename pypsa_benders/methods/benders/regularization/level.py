"""The point nearest to the centre that the cuts price below a level."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_benders.methods.benders.regularization.base import Coordinates, Feedback
from pypsa_benders.solvers.base import Program
from pypsa_benders.validation import require_between


@dataclass(frozen=True)
class Level:
    """Move as little as possible to where the cuts promise a set saving.

    Parameters
    ----------
    share
        The saving to aim for, as a share of the way from the centre's cost to the lower bound.
    """

    share: float = 0.3
    needs_bound = True

    def __post_init__(self) -> None:
        require_between("The level's share", self.share, high=1.0)

    @property
    def first_size(self) -> float:
        return self.share

    def restrict(self, program: Program, coordinates: Coordinates, size: float) -> Program:
        # Without a finite bound, aim at twice the last saving.
        saving = size * (coordinates.centre - coordinates.bound) if np.isfinite(coordinates.bound) else 2.0
        return replace(
            program,
            cost=np.zeros(len(program.cost)),
            quadratic=(np.arange(len(program.cost)) < coordinates.columns).astype(float),
            matrix=sparse.vstack([program.matrix, sparse.csr_array(program.cost[None])], "csr"),
            row_lower=np.append(program.row_lower, -np.inf),
            row_upper=np.append(program.row_upper, coordinates.centre - saving),
        )

    def resize(self, size: float, feedback: Feedback) -> float:
        return size

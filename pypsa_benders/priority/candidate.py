"""A point that the master proposed, and what is known about its cost."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.running.packing import stored


@dataclass(frozen=True)
class Fidelity:
    """How closely sub-problems follow the real model. At any fidelity their cuts are valid for it.

    Attributes
    ----------
    coarsening
        How many time steps are merged.
    soft
        Whether a block may miss the master's values at its borders, for a moderate price.
    """

    coarsening: int = field(default=1, metadata=stored("coarsening"))
    soft: bool = field(default=False, metadata=stored("soft"))

    @property
    def next(self) -> Fidelity:
        return Fidelity(soft=self.soft and self.coarsening > 1)


EXACT = Fidelity()


@dataclass(eq=False)
class Candidate:
    """All arrays but ``z`` and ``position`` have one entry for each sub-problem.

    Attributes
    ----------
    position
        ``z`` in units in which Euclidean distances mean something.
    cut_values
        The cut model's values: proven lower limits.
    risk_weights
        What each value counts for in the total cost.
    predicted
        The total cost by the cut model, when the candidate was proposed.
    check
        Whether every sub-problem is to be solved, whatever the policy thinks.
    recovery_step, border_markup
        How many candidates in a row have been made to get rid of slack, and how much dearer soft borders are here.
    values
        Solved values, NaN elsewhere.
    shortfalls
        How far a value lies above the cut that was made with it, because the solve was stopped early.
    estimates
        The policy's estimates, NaN where it has none. They steer the search and never enter a bound.
    """

    iteration: int
    z: Floats
    position: Floats
    cut_values: Floats
    risk_weights: Floats
    predicted: float
    fidelity: Fidelity = EXACT
    check: bool = False
    recovery_step: int = 0
    border_markup: float = 1.0
    values: Floats = field(init=False)
    shortfalls: Floats = field(init=False)
    estimates: Floats = field(init=False)
    feasible: Mask = field(init=False)
    sent: Mask = field(init=False)
    primals: dict[int, Floats] = field(default_factory=dict)
    corrections: dict[int, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        count = len(self.cut_values)
        self.values, self.estimates = np.full(count, np.nan), np.full(count, np.nan)
        self.shortfalls = np.zeros(count)
        self.feasible, self.sent = np.ones(count, bool), np.zeros(count, bool)

    @property
    def solved(self) -> Mask:
        return ~np.isnan(self.values)

    @property
    def complete(self) -> bool:
        return bool(self.solved.all())

    @property
    def known(self) -> Floats:
        """Solved values where there are some, and the cut model's elsewhere."""
        return np.where(self.solved, self.values, self.cut_values)

    @property
    def expected(self) -> Floats:
        """Solved values where there are some, and estimates elsewhere, unless the cuts prove them too low."""
        return np.where(self.solved, self.values, np.fmax(self.estimates, self.cut_values))

"""What the master is told, and what it answers. Both are values, so it can run in any thread."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.methods.benders.master.cut_selection import CutPool, Selection
from pypsa_benders.methods.benders.regularization import Regularization
from pypsa_benders.methods.benders.tuning import MasterTuning
from pypsa_benders.proof.bound import Certificate
from pypsa_benders.proof.cuts import CutView
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.method import Resources
from pypsa_benders.running.packing import stored


@dataclass(frozen=True)
class Master:
    """What stays the same from one solve to the next. Of the ``proof`` it only asks what some multipliers prove."""

    proof: Proof
    resources: Resources
    regularization: Regularization | None
    age: Callable[[CutPool, float], None]
    tuning: MasterTuning


@dataclass(frozen=True)
class MasterState:
    """What one solve leaves for the next.

    Attributes
    ----------
    metric
        What a unit of each column counts for in distances, as a share of the total cost.
    useful
        The largest value of each column at which a cut still had a slope in it.
    """

    selection: Selection = field(metadata=stored("selection"))
    metric: Floats = field(metadata=stored("metric"))
    useful: Floats = field(metadata=stored("useful"))
    distance_price: float = field(metadata=stored("distance_price"))

    def of(self, pool: CutPool) -> MasterState:
        return replace(self, selection=pool.selection())


@dataclass(frozen=True)
class MasterRequest:
    """The search as the master sees it.

    Attributes
    ----------
    cost
        The centre's cost, which may be an estimate.
    enough
        The lower bound that would end the run.
    length, saving
        The size of the last step and of its promised saving, which set the units of this one.
    rounds
        The solves since the last request, as a share of all sub-problems.
    want_bound, skip_bound
        Solve the plain master in any case, or only if there is no other way to a candidate. Otherwise it is
        solved if it could end the run.
    may_end_soon
        In spite of ``skip_bound``, solve it once the regularization no longer holds the candidate back.
    plain
        Take the plain master's own point.
    soft
        Whether the candidate will be solved with soft borders.
    """

    cuts: CutView
    memory: MasterState
    centre: Floats
    cost: float
    bound: float
    enough: float
    scale: float
    radius: float
    length: float
    saving: float
    rounds: float
    want_bound: bool
    skip_bound: bool
    may_end_soon: bool
    plain: bool
    integer: bool
    soft: bool


@dataclass(frozen=True)
class PlainAnswer:
    """A point with the solver's ``claimed`` bound and its ``certificate``; or a ``ray``; or ``infeasible``."""

    z: Floats | None = None
    claimed: float = -np.inf
    certificate: Certificate | None = None
    ray: Floats | None = None
    infeasible: bool = False

    @property
    def bound(self) -> float:
        return self.claimed if self.certificate is None else self.certificate.bound


@dataclass(frozen=True)
class Proposal:
    """The next candidate, if there is one, with the cuts' values there and at the centre."""

    z: Floats | None
    cut_values: Floats | None
    centre_values: Floats
    plain: PlainAnswer
    memory: MasterState
    cuts: int
    seconds: float

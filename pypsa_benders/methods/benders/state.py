"""All that changes during a search, as one value, beside all that does not."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.execution.dispatch import Dispatcher
from pypsa_benders.methods.benders.master.cut_selection import CutPool
from pypsa_benders.methods.benders.master.request import Master, MasterState
from pypsa_benders.methods.benders.rules import Rules
from pypsa_benders.methods.benders.tuning import Tuning
from pypsa_benders.priority.base import Selector
from pypsa_benders.priority.candidate import Candidate, Fidelity
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.method import Resources
from pypsa_benders.running.packing import stored


@dataclass
class Stall:
    """The rounds since one of several gaps last fell by a hundredth, whatever the estimates claim."""

    rounds: float = field(default=0.0, metadata=stored("rounds"))
    lowest: Floats | float = field(default=np.inf, metadata=stored("lowest"))

    def observe(self, target: float, *gaps: float) -> None:
        """Gaps count only down to the target, so the count is reset only a finite number of times."""
        now = np.maximum(gaps, target)
        if (better := now < 0.99 * self.lowest).any():
            self.rounds, self.lowest = 0.0, np.where(better, now, self.lowest)


@dataclass
class RecoveryState:
    """How far the search was when it last made a plan on the side, and how often it has tried to end."""

    excess: float = field(default=np.inf, metadata=stored("excess"))
    solves: int = field(default=0, metadata=stored("solves"))
    seconds: float = field(default=0.0, metadata=stored("seconds"))
    attempts: int = field(default=0, metadata=stored("attempts"))
    tried: Candidate | None = None


@dataclass
class State:
    """The checkpoint stores the fields that have a key, and the centre's point. A resumed run makes the others anew.

    Attributes
    ----------
    stage
        The fidelity at which the search converges now, before it goes on to the next.
    scale
        The size of the costs. ``radius``, and the last step's ``length`` and promised ``saving``, are shares of it.
    integer
        Whether integer columns are enforced yet. The search first converges without.
    warm
        Whether the search began near the optimum, so that it may end before a bound is due.
    centre
        The paper's stability centre: the candidate believed to be best. That may rest on estimates, or on slack.
    anchor
        The best of the candidates that were solved in full, to which the centre falls back.
    """

    stage: Fidelity = field(metadata=stored("stage"))
    memory: MasterState = field(metadata=stored("memory"))
    regularization: str = field(metadata=stored("regularization"))
    scale: float = field(default=1.0, metadata=stored("scale"))
    radius: float = field(default=0.0, metadata=stored("radius"))
    length: float = field(default=0.0, metadata=stored("length"))
    saving: float = field(default=0.0, metadata=stored("saving"))
    border_price: float = field(default=np.inf, metadata=stored("border_price"))
    integer: bool = field(default=False, metadata=stored("integer"))
    warm: bool = field(default=False, metadata=stored("warm"))
    iteration: int = field(default=0, metadata=stored("iteration"))
    unreported_solves: int = field(default=0, metadata=stored("unreported_solves"))
    rounds_since_bound: float = field(default=0.0, metadata=stored("rounds_since_bound"))
    rays: int = field(default=0, metadata=stored("rays"))
    cuts_in_master: int = field(default=0, metadata=stored("cuts_in_master"))
    master_seconds: float = field(default=0.0, metadata=stored("master_seconds"))
    stall: Stall = field(default_factory=Stall, metadata=stored("stall"))
    recovery: RecoveryState = field(default_factory=RecoveryState, metadata=stored("recovery"))
    centre: Candidate | None = None
    anchor: Candidate | None = None
    previous: Candidate | None = None
    candidates: dict[int, Candidate] = field(default_factory=dict)
    plain_points: list[Floats] = field(default_factory=list)


@dataclass(frozen=True)
class Benders:
    """The parts of a search. With ``pinned``, each sub-problem belongs to one worker."""

    proof: Proof
    resources: Resources
    rules: Rules
    master: Master
    policy: Selector
    dispatcher: Dispatcher
    pinned: bool
    tuning: Tuning
    state: State

    @property
    def problem(self) -> Problem:
        return self.proof.problem

    @property
    def is_decided(self) -> bool:
        """Whether the proof has closed its gap, or found a fault."""
        return self.proof.closed or self.proof.fault is not None

    @property
    def to_beat(self) -> float:
        return self.cost(self.state.centre)

    @property
    def nearly_done(self) -> bool:
        """Whether the centre is believed to close the gap, once it needs no slack."""
        room = self.tuning.recovery.gain if self.state.stage.soft else 1.0
        return self.proof.gap_from(self.to_beat) <= room * self.proof.target

    def cost(self, candidate: Candidate | None) -> float:
        """Return what a candidate is believed to cost."""
        return np.inf if candidate is None else self.problem.total(candidate.z, candidate.expected)

    def pool(self) -> CutPool:
        """Return the master's cuts, with those that have come since it was last asked."""
        pool = CutPool(self.proof.cuts.view(), self.state.memory.selection)
        self.state.memory = self.state.memory.of(pool)
        return pool

    def reset_steps(self) -> None:
        state, regularization = self.state, self.master.regularization
        state.length = state.saving = self.tuning.search.first_step
        state.radius = state.length if regularization is None else regularization.first_size

    def advance_stage(self, stage: Fidelity, *, afresh: bool = False) -> None:
        """Go on to a later stage, whose first candidate becomes the centre."""
        self.state.stage, self.state.stall = stage, Stall()
        if afresh:
            self.reset_steps()

"""Which of the proof's cuts the master sees: those that bind, and the idle ones that a point violates."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.proof.cuts import CutView
from pypsa_benders.running.packing import stored


@dataclass(frozen=True)
class Selection:
    """Of the first ``seen`` cuts, those that are ``kept``, how long each has not been binding, and if it is in use."""

    seen: int = field(default=0, metadata=stored("seen"))
    kept: Ints = field(default_factory=lambda: np.empty(0, int), metadata=stored("kept"))
    idle: Floats = field(default_factory=lambda: np.empty(0), metadata=stored("idle"))
    active: Mask = field(default_factory=lambda: np.empty(0, bool), metadata=stored("active"))


class CutPool(CutView):
    """A selection's cuts and all newer ones, with a copy of the selection to work on."""

    def __init__(self, cuts: CutView, selection: Selection) -> None:
        new, self._seen = np.arange(selection.seen, len(cuts)), len(cuts)
        self._kept = np.append(selection.kept, new)
        vars(self).update(vars(cuts if len(self._kept) == len(cuts) else cuts.subset(self._kept)))
        self.idle, self.active = np.append(selection.idle, 0.0 * new), np.append(selection.active, new >= 0)
        self._dropped = np.zeros(len(self), bool)

    def selection(self) -> Selection:
        kept = ~self._dropped
        return Selection(self._seen, self._kept[kept], self.idle[kept], self.active[kept])

    def keep(self, needed: Mask | Ints) -> None:
        """Have the master see these cuts again, or for longer."""
        self.active[needed], self.idle[needed] = True, 0

    def keep_highest(self, z: Floats) -> Mask:
        self.keep(highest := self.highest(self.heights(z)))
        return highest

    def bring_back(self, z: Floats, among: Mask) -> tuple[float, float]:
        """Activate the cuts that ``z`` violates and that were not ``among`` the master's.

        Return the cost that they add, and the share of sub-problems in which they forbid ``z``.
        """
        if not (returning := self.keep_highest(z) & ~among).any():
            return 0.0, 0.0
        missed = self.total(z) - self.problem.total(z, self.values(self.heights(z), among))
        return missed, len(np.unique(self.sub[returning & self.feasibility])) / len(self.problem)

    def age(self, rounds: float, patience: float) -> None:
        """Let time pass, and take the cuts that have been idle for too long out of the master."""
        self.idle += rounds
        self.active &= self.idle <= patience

    def drop_inactive(self) -> None:
        self._dropped = ~self.active

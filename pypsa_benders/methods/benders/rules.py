"""Where our search differs from the paper's Algorithm 3: two objects that answer the same questions."""

from __future__ import annotations

from dataclasses import dataclass

from pypsa_benders.methods.benders.master.cut_selection import CutPool
from pypsa_benders.priority.candidate import Candidate


@dataclass(frozen=True)
class PaperRules:
    """The convergence check is made at the current candidate, and moves the centre there whatever it costs."""

    # The paper's h, as a share of the total cost, and the idle iterations after which a cut is dropped for good.
    proximity: float = 1e-4
    patience: float = 20
    coarse_first = checks_the_centre = keeps_a_plan = False

    def needs_check(self, moved: float, step: float, gap_looks_closed: bool) -> bool:
        return gap_looks_closed or moved <= self.proximity

    def forces_serious_step(self, candidate: Candidate) -> bool:
        return candidate.check

    def age(self, pool: CutPool, rounds: float) -> None:
        pool.age(1, self.patience)
        pool.drop_inactive()


@dataclass(frozen=True)
class OurRules:
    """The convergence check is made at the centre, which moves only to something better. Idle cuts can return."""

    # As a share of the last step, and in rounds. Central candidates also keep away from cuts that do not bind, so
    # with blocks those stay for longer.
    proximity: float = 1e-3
    patience: float = 3.0
    block_patience: float = 10.0
    coarse_first = checks_the_centre = keeps_a_plan = True

    def needs_check(self, moved: float, step: float, gap_looks_closed: bool) -> bool:
        return moved <= self.proximity * step

    def forces_serious_step(self, candidate: Candidate) -> bool:
        return False

    def age(self, pool: CutPool, rounds: float) -> None:
        pool.age(rounds, self.block_patience if pool.problem.has_links else self.patience)


Rules = PaperRules | OurRules

"""Plan for one year alone by the barrier, which is where the paper's method starts."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import UnsupportedError
from pypsa_benders.methods.barrier.crew import NUMERICAL, logged
from pypsa_benders.methods.barrier.descent import descend, path_here
from pypsa_benders.methods.barrier.ending import snapped
from pypsa_benders.methods.barrier.frame import Framing
from pypsa_benders.methods.barrier.start import cold_point
from pypsa_benders.methods.barrier.tuning import Tuning
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.free_capacities import grown_to_fit


def plan_alone(problem: Problem, year: int, stop: Callable[[], bool]) -> tuple[Floats, Cut] | None:
    """Return the best values of a whole year's own columns of the master, and its cut there, unless the path stalls."""
    own, tuning = Problem([problem.scenario_names[year]], np.ones(1), None, [problem.parts[year]]), Tuning()
    with np.errstate(all="ignore"), logged("The barrier on one year", *NUMERICAL, UnsupportedError):
        framing = Framing(own, own.limits_holding(None))
        path = path_here(framing.frame, cold_point(framing.frame, tuning.start), stop, None, tuning)
        for _ in descend(path, tuning.year.lone_gap, tuning):
            pass
        point, (proposal,) = path.snapshot()
        # The path of an unbounded year has a small gap too, beside a cost that runs away below zero.
        if point.gap <= tuning.year.lone_gap and path.standing.cost > 0 and proposal.cut is not None:
            y = proposal.point.y[: len(own.blocks[0].cost)]
            z = grown_to_fit(own, snapped(framing, point, tuning.end.snap), [y], framing.loose)
            return z, proposal.cut.for_sub(year)
    return None

"""Where there is no plan, the duals grow without end along the proof of that (Farkas' lemma)."""

from __future__ import annotations

from typing import cast

import numpy as np

from pypsa_benders.arrays import Mask
from pypsa_benders.ipm.block import BlockIterate
from pypsa_benders.ipm.formulation import Formulation
from pypsa_benders.ipm.solver import Solver
from pypsa_benders.ipm.year import Year
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.diagnosis import INACCURATE, Ending, infeasible
from pypsa_benders.solvers.chain import Solvers


def infeasibility_of(formulation: Formulation, solver: Solver, solvers: Solvers) -> Ending | None:
    """Return the verdict "infeasible", if the iterate's duals prove it."""
    problem = formulation.problem
    unbounded = np.isinf(formulation.first_stage.highest)
    with np.errstate(all="ignore"):
        cuts = [cut for own in solver.blocks.map(_feasibility_cuts, unbounded) for cut in own]
    ending = infeasible(problem, cuts, solvers)
    return None if ending == INACCURATE else ending


def _feasibility_cuts(iterate: BlockIterate, unbounded: Mask) -> list[Cut]:
    """Return cuts from the direction of a year's duals.

    The costs leave a trace in that direction, by which a capacity without a limit would seem to help a little, and so
    without end. So a second cut is made of the year in which those capacities are infinite.
    """
    year = cast(Year, iterate.source)
    block, point = year.block(), iterate.point()
    y, dual = point.y[: len(block.cost)], point.dual[: len(block.row_lower)]
    dual /= max(float(np.abs(dual).max(initial=0)), 1.0)
    relaxed = block.without_limits_from(unbounded[year.inputs])
    cuts = (Cut.from_dual(year.sub, each, dual, y, feasibility=True) for each in (block, relaxed))
    return [cut for cut in cuts if cut is not None]

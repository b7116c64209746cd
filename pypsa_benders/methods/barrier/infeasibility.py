"""Phase one: minimise what the rows lack. If that is more than nothing, its duals prove that there is no plan."""

from __future__ import annotations

import logging
from functools import partial
from typing import cast

import numpy as np

from pypsa_benders.arrays import Mask
from pypsa_benders.ipm.block import BlockIterate
from pypsa_benders.ipm.formulation import Formulation
from pypsa_benders.ipm.solver import Solver
from pypsa_benders.ipm.termination import TerminationStatus
from pypsa_benders.ipm.year import YearSource
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.diagnosis import INACCURATE, Ending, infeasible
from pypsa_benders.solvers.chain import Solvers

logger = logging.getLogger(__name__)

# The duals are tried at these estimated gaps. At a small one, the constraints that take no part have almost no dual.
_GAPS = 1e-6, 1e-8, 1e-10
# A scaled shortfall below this is none.
_FEASIBLE = 1e-9


def infeasibility_of(phase_one: Formulation, solver: Solver, solvers: Solvers) -> Ending | None:
    """Solve the elastic program from its start, and return the verdict "infeasible" if its duals prove that."""
    unbounded = np.isinf(phase_one.first_stage.highest)
    for gap in _GAPS:
        status = solver.solve(partial(_is_decided, solver, gap))
        with np.errstate(all="ignore"):
            cuts = [cut for own in solver.blocks.map(_feasibility_cuts, unbounded) for cut in own]
        if (ending := infeasible(phase_one.problem, cuts, solvers)) != INACCURATE:
            return ending
        if status is not TerminationStatus.FINISHED or abs(solver.residuals.cost) < _FEASIBLE:
            break
    logger.info("Phase one %s at a shortfall of %.3g, and proves nothing.", status.value, solver.residuals.cost)
    return None


def _is_decided(solver: Solver, gap: float) -> bool:
    return solver.residuals.gap <= gap or abs(solver.residuals.cost) < _FEASIBLE


def _feasibility_cuts(iterate: BlockIterate, unbounded: Mask) -> list[Cut]:
    """Return cuts from a year's duals.

    At an interior point, a capacity without a limit seems to help a little, and so without end. So a second cut is
    made of the year without the bounds that such capacities relax.
    """
    year = cast(YearSource, iterate.source)
    block, point = year.block(), iterate.point()
    y, dual = point.y[: len(block.cost)], point.dual[: len(block.row_lower)]
    relaxed = block.without_limits_from(unbounded[year.inputs])
    cuts = (Cut.from_dual(year.sub, each, dual, y, feasibility=True) for each in (block, relaxed))
    return [cut for cut in cuts if cut is not None]

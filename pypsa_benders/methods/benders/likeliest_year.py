"""Plan for one year alone by the interior-point solver, which is where the paper's method starts."""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import UnsupportedError
from pypsa_benders.execution.base import Context
from pypsa_benders.execution.cache import WorkerCache
from pypsa_benders.ipm.formulation import Formulation
from pypsa_benders.ipm.settings import Settings
from pypsa_benders.ipm.snapping import snapped
from pypsa_benders.ipm.solver import Solver
from pypsa_benders.ipm.start import cold_point
from pypsa_benders.ipm.termination import TerminationStatus
from pypsa_benders.ipm.workers import NUMERICAL_ERRORS, Blocks
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.free_capacities import grown_to_fit

logger = logging.getLogger(__name__)

_GAP = 1e-3
# No bound is wanted on the way.
_SETTINGS = Settings(bound_from_gap=0.0)


def plan_alone(problem: Problem, year: int, stop: Callable[[], bool]) -> tuple[Floats, Cut] | None:
    """Return the best values of a whole year's own columns of the master, and its cut there, if they are found."""
    own = Problem([problem.scenario_names[year]], np.ones(1), None, [problem.parts[year]])
    formulation = Formulation(own, own.limits_holding(None))
    try:
        solver = _solved(formulation, WorkerCache(None, stop).context)
    except (UnsupportedError, *NUMERICAL_ERRORS) as error:
        logger.info("The likeliest year has no plan of its own to start from (%r).", error)
        return None
    if solver is None:
        return None

    (point,), block, stage = solver.point().blocks, formulation.years[0].block(), formulation.first_stage
    assert point is not None
    y = point.y[: len(block.cost)]
    cut = Cut.from_dual(year, block, point.dual[: len(block.row_lower)], y)
    lowest = stage.with_free_lowest(stage.columns(snapped(solver)[0]))
    return None if cut is None else (stage.with_free_groups_even(grown_to_fit(own, lowest, [y], stage.free)), cut)


def _solved(formulation: Formulation, context: Context) -> Solver | None:
    program = formulation.program
    solver = Solver(program, Blocks(program, _SETTINGS, context), _SETTINGS)
    solver.start(cold_point(program, _SETTINGS.start))
    status = solver.solve(lambda: solver.residuals.gap <= _GAP)
    # The path of an unbounded year has a small gap too, beside a cost that runs away below zero.
    if status is TerminationStatus.FINISHED and solver.residuals.cost > 0:
        return solver
    logger.info("On the likeliest year, the interior-point solver %s without a plan to start from.", status.value)
    return None

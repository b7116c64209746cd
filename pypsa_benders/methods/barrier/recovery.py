"""Make a plan of the iterate: put capacities on their limits, project onto the rows, and purify the operation."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import cast

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.block import BlockIterate
from pypsa_benders.ipm.formulation import Formulation
from pypsa_benders.ipm.projection import project, projected_columns
from pypsa_benders.ipm.snapping import snapped
from pypsa_benders.ipm.solver import Solver
from pypsa_benders.ipm.year import YearSource
from pypsa_benders.methods.purification import ONE_WINDOW_COLUMNS, purified
from pypsa_benders.proof import projection
from pypsa_benders.proof.check import operates
from pypsa_benders.proof.free_capacities import grown_to_fit
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.solvers.chain import Solvers

logger = logging.getLogger(__name__)


class PrimalRecovery:
    """Offers the proof the plans that lie nearest to a solver's iterate.

    A large year's plan is first offered as it is. It is then purified if that ``is_worth_purifying``.

    Attributes
    ----------
    has_offered, has_purified
        Whether the proof has taken a plan, and whether purification has followed.
    """

    def __init__(
        self,
        formulation: Formulation,
        solver: Solver,
        proof: Proof,
        solvers: Solvers,
        is_worth_purifying: Callable[[], bool],
    ) -> None:
        self._formulation, self._solver, self._proof, self._solvers = formulation, solver, proof, solvers
        self._is_worth_purifying = is_worth_purifying
        self.has_offered = self.has_purified = False

    def offer_plan(self, *, snap: bool) -> bool:
        """Tell whether a plan was found."""
        formulation, solver, proof = self._formulation, self._solver, self._proof
        z, fixed = snapped(solver) if snap else (solver.z, np.zeros(len(solver.z), bool))
        projected = project(solver, z, fixed)
        # The simplex method can also repair a year that it solves as a whole.
        small = all(columns <= ONE_WINDOW_COLUMNS for _, columns in formulation.shapes)
        if not (projected.feasible or small) or not np.isfinite(projected.residual):
            logger.info("The projection onto the rows has left a residual of %.3g.", projected.residual)
            return False

        problem = formulation.problem
        columns = formulation.first_stage.columns(projected.z)
        columns = projection.project(problem, columns, self._solvers, integer=bool(problem.integer.any()))
        if not small:
            # If time runs out during the purification, this plan is in hand.
            self._offer(columns, solver.blocks.fetch(_operation, columns), replace=False)
            if proof.plan is not None and not self._is_worth_purifying():
                return True
        primals = solver.blocks.fetch(_purified_operation, columns, self._solvers)
        self._offer(columns, primals, replace=proof.closed)
        self.has_purified = True
        return proof.plan is not None

    def _offer(self, columns: Floats, primals: list[Floats], *, replace: bool) -> None:
        """Give the capacities that cost nothing the size that the operation needs. Then offer the plan."""
        problem, stage = self._formulation.problem, self._formulation.first_stage
        grown = grown_to_fit(problem, stage.with_free_lowest(columns), primals, stage.free)
        columns = stage.with_free_groups_even(grown)
        self.has_offered |= self._proof.offer_plan(columns, primals, replace=replace)
        logger.debug("The best plan costs %.9g.", self._proof.upper)


def _operation(iterate: BlockIterate, columns: Floats) -> Floats:
    year = cast(YearSource, iterate.source)
    lower, upper, _, _ = year.block().bounds(columns[year.inputs])
    return np.clip(projected_columns(iterate)[: len(lower)], lower, upper)


def _purified_operation(iterate: BlockIterate, columns: Floats, solvers: Solvers) -> Floats:
    year = cast(YearSource, iterate.source)
    block, z, y = year.block(), columns[year.inputs], _operation(iterate, columns)
    pure = purified(block, z, y, solvers, iterate.machine)
    if operates(block, z, pure):
        return pure
    logger.info("The purified operation of a year misses a row, so its interior point is kept.")
    return y

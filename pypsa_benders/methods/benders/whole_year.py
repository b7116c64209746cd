"""Operate one year at given capacities by the interior-point solver, as the paper does with its sub-problems."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import UnsupportedError
from pypsa_benders.execution.base import Context
from pypsa_benders.execution.stored import Local
from pypsa_benders.ipm.block import BlockIterate
from pypsa_benders.ipm.dual_projection import feasible_row_duals, project_duals, take_own_duals
from pypsa_benders.ipm.formulation import independent_years
from pypsa_benders.ipm.kkt.cholesky import Machine
from pypsa_benders.ipm.program import BlockAngularProgram, Point
from pypsa_benders.ipm.projection import project, projected_columns
from pypsa_benders.ipm.settings import UNCAPPED, Settings, StepSettings
from pypsa_benders.ipm.solver import Solver
from pypsa_benders.ipm.start import cold_point
from pypsa_benders.ipm.termination import TerminationStatus
from pypsa_benders.ipm.workers import NUMERICAL_ERRORS, Blocks
from pypsa_benders.ipm.year import YearSource, dense_columns
from pypsa_benders.methods.benders.year_starts import YearStarts
from pypsa_benders.methods.purification import purified
from pypsa_benders.problem.block import Block
from pypsa_benders.proof.check import operates
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.solvers.base import Program, Solution, Status
from pypsa_benders.solvers.chain import Solvers

logger = logging.getLogger(__name__)

# Without capacities a factorization is cheap, and a second corrector does not pay. No bound is wanted on the way.
# Caps on the correctors would leave more of a dual residual, and the cuts would need more solves.
_STEPS = StepSettings(correctors=1, most_second_order=UNCAPPED, most_centrality=UNCAPPED)
_SETTINGS = Settings(bold=_STEPS, late=replace(_STEPS, overshoot=1e-5, least_product=0.05), bound_from_gap=0.0)
# A cut may fall short by this share of what it adds to the earlier ones, and is never asked for more than the second.
_SHARE_OF_EXCESS = 0.02
_FINEST = 1e-8
# If the operation shows that lifted inputs hide more than this share of that, the cut is made without the lift.
_HIDDEN_BY_LIFT = 0.25
# The duals must prove the cost to within so many times the solve's own tolerance, or else their projection.
_PROVEN_WITHIN = 3.0
_DUAL_ITERATIONS = 8


class Wish(Protocol):
    """The inputs of a program, and how well to solve it. Amounts are in the user's money.

    The cost is wanted to within ``tolerance``, or within a small share of its excess over the ``cut_value``. The duals
    may be those of inputs that are lifted to the ``floor``.
    """

    @property
    def z(self) -> Floats: ...
    @property
    def floor(self) -> Floats | float: ...
    @property
    def tolerance(self) -> float: ...
    @property
    def cut_value(self) -> float: ...


class WholeYear:
    """Solves programs that have a block's rows, and its columns followed by slack. Each starts from earlier ones.

    Between bounds that nearly meet, an interior point's duals are huge. The cut is then so steep that the master evades
    it by a trace of capacity. So the path is followed at lifted inputs, where the cut has the slopes that matter.
    """

    def __init__(self, block: Block, solvers: Solvers) -> None:
        self._block, self._solvers = block, solvers
        self._starts = YearStarts(block)

    def solve(self, program: Program, wish: Wish, context: Context, *, operate: bool = True) -> Solution:
        """Return an interior point's duals and what they prove at the wish's own inputs, or fail if the path stalls.

        The columns are those of the interior point too, unless it is to ``operate`` the year for a plan.
        """
        if not ((lifted := np.maximum(wish.z, wish.floor)) > wish.z).any():
            return self._solve_at(wish.z, program, wish, context, operate)
        for_the_cut = self._solve_at(lifted, program, wish, context, operate=False)
        if for_the_cut.status is Status.OPTIMAL and not operate:
            return for_the_cut
        # The lifted point overfills the storages, so an operation needs a path of its own.
        own = self._solve_at(wish.z, program, wish, context, operate)
        if for_the_cut.status is not Status.OPTIMAL or own.status is not Status.OPTIMAL:
            return own
        both = replace(own, dual=for_the_cut.dual, bound=for_the_cut.bound)
        # A tiny capacity may matter a great deal, and the lift would then hide that for ever.
        return both if self._explained(both, wish) else own

    def _explained(self, solution: Solution, wish: Wish) -> bool:
        """Tell whether the cut comes near the operation's cost, or at least much nearer than the earlier cuts."""
        money = self._block.units.money
        excess = solution.objective * money - wish.cut_value if np.isfinite(wish.cut_value) else 0.0
        allowed = max(_PROVEN_WITHIN * wish.tolerance, _HIDDEN_BY_LIFT * excess)
        return (solution.objective - solution.bound) * money <= allowed

    def _solve_at(self, z: Floats, program: Program, wish: Wish, context: Context, operate: bool) -> Solution:
        block = self._as_block(self._moved(program, z))
        alone = _alone(block)
        with np.errstate(all="ignore"):
            warm = self._starts.start(len(program.cost), z)
        for point in (None,) if warm is None else (warm, None):
            if point is None:
                self._starts.clear()
            try:
                solver = Solver(alone, Blocks(alone, _SETTINGS, context), _SETTINGS)
                solution = self._interior(solver, point or cold_point(alone, _SETTINGS.start), z, wish)
                if solution is not None and operate:
                    solution = self._operated(solver, solution, block, context)
            except (UnsupportedError, *NUMERICAL_ERRORS) as error:
                logger.info("The interior-point solver fails on a year (%r).", error)
                continue
            if solution is not None:
                return solution
        return Solution(Status.FAILED, detail="the interior-point solver stalled")

    def _interior(self, solver: Solver, point: Point, z: Floats, wish: Wish) -> Solution | None:
        """Follow the path until it is near enough, and project the duals until they prove its cost."""
        money = self._block.units.money
        found: list[Solution] = []

        def near_enough() -> bool:
            self._starts.consider(solver, z)
            return solver.residuals.absolute_gap <= _allowed(wish, solver, money)

        def proven() -> bool:
            block, (year,) = self._block, solver.blocks.map(BlockIterate.point)
            (dual,) = solver.blocks.map(feasible_row_duals)
            dual = dual[: len(block.row_lower)]
            cut = Cut.from_dual(0, block, dual, year.y[: len(block.cost)])
            short = np.inf if cut is None else solver.residuals.cost - cut.at(z) / money
            if cut is not None and short <= _PROVEN_WITHIN * _allowed(wish, solver, money):
                bound = cut.at(wish.z) / money
                found.append(Solution(Status.OPTIMAL, year.y, dual, bound + short, bound))
            return bool(found)

        solver.start(point)
        if (status := solver.solve(near_enough)) is not TerminationStatus.FINISHED:
            logger.info("On a year, the interior-point solver %s.", status.value)
            return None
        solver.on_all(take_own_duals)
        if not proven():
            project_duals(solver, proven, _DUAL_ITERATIONS)
        return found[0] if found else None

    def _operated(self, solver: Solver, interior: Solution, block: Block, context: Context) -> Solution | None:
        """Return the solution with columns that keep all rows, and that use no slack if they can do without."""
        fixed, none = np.zeros(len(solver.z), bool), np.empty(0)
        if not (
            project(solver, solver.z, fixed, len(self._block.cost)).feasible
            or project(solver, solver.z, fixed).feasible
        ):
            return None
        (y,) = solver.blocks.map(projected_columns)
        pure = purified(block, none, y, self._solvers, Machine(stop=context.stop))
        y = pure if operates(block, none, pure) else y
        return replace(interior, primal=y, objective=block.value(y) / block.units.money)

    def _moved(self, program: Program, z: Floats) -> Program:
        lower, upper, row_lower, row_upper = self._block.bounds(z)
        lower, upper = np.append(lower, program.lower[len(lower) :]), np.append(upper, program.upper[len(upper) :])
        return replace(program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)

    def _as_block(self, program: Program) -> Block:
        block, (rows, columns) = self._block, program.matrix.shape
        slack_rows = csc_array(program.matrix)[:, len(block.cost) :].indices
        fields = {
            name: getattr(program, name) for name in ("row_lower", "row_upper", "cost", "quadratic", "lower", "upper")
        }
        return replace(
            block,
            matrix=csc_array(program.matrix),
            coupling=csr_array((rows, 0)),
            lower_slopes=csc_array((columns, 0)),
            upper_slopes=csc_array((columns, 0)),
            gratis=np.zeros(0, bool),
            column_series=np.pad(block.column_series, (0, len(slack_rows)), constant_values=-1),
            column_time=np.append(block.column_time, block.row_time[slack_rows]),
            **fields,
        )


def _alone(block: Block) -> BlockAngularProgram:
    """Return the program of a block without inputs."""
    size = len(dense_columns(block.matrix))
    year = YearSource(Local(block), 0, np.empty(0, int), np.empty(0), csr_array((0, size)), np.empty(0, bool))
    return independent_years([year], np.ones(1), size, quadratic=block.quadratic is not None)


def _allowed(wish: Wish, solver: Solver, money: float) -> float:
    """Return how far from the optimum the path may end, in the block's own money."""
    now = solver.residuals
    excess = now.cost - now.complementarity - wish.cut_value / money if np.isfinite(wish.cut_value) else 0.0
    return max(wish.tolerance / money, _SHARE_OF_EXCESS * excess, _FINEST * now.size)

"""Mehrotra's predictor-corrector method with Gondzio's correctors, on a block-angular program."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Concatenate

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.block import Analyses, BlockIterate
from pypsa_benders.ipm.dual_feasibility import Line, feasible_share, move_feasible_dual
from pypsa_benders.ipm.kkt.cholesky import Machine
from pypsa_benders.ipm.kkt.lapack import check_integers
from pypsa_benders.ipm.newton import CENTRALITY, DUAL_RESIDUAL, PREDICTOR, SECOND_ORDER, Target, primal_regularization
from pypsa_benders.ipm.program import BlockAngularProgram, GivenBlock, Point
from pypsa_benders.ipm.reduced_system import ReducedSystem, Solve
from pypsa_benders.ipm.residuals import Residuals
from pypsa_benders.ipm.settings import Settings, StepSettings
from pypsa_benders.ipm.step_length import Rates
from pypsa_benders.ipm.termination import Termination, TerminationStatus
from pypsa_benders.ipm.variables import PrimalDual, Step
from pypsa_benders.ipm.workers import NUMERICAL_ERRORS, Arguments, Blocks, Value

logger = logging.getLogger(__name__)

Timing = Callable[[str], AbstractContextManager[object]]


@dataclass(frozen=True)
class _Corrector:
    """The latest solution of the Newton equations: its best weights, and the step lengths that it allows with them."""

    weights: PrimalDual
    lengths: PrimalDual
    product_change: Floats


class Solver:
    """Holds the first stage of the iterate. The ``blocks`` hold the rest.

    Attributes
    ----------
    mu
        The complementarity, as a mean over all bounds.
    error
        What went wrong, after a ``NUMERICAL_ERROR``.
    """

    def __init__(
        self, program: BlockAngularProgram, blocks: Blocks, settings: Settings, timing: Timing = contextlib.nullcontext
    ) -> None:
        check_integers()
        self.program, self.blocks, self.settings, self.timing = program, blocks, settings, timing
        own = GivenBlock(program.first_stage())
        self.first_stage = BlockIterate(
            len(program.blocks), own, program.first_stage_weight, settings, Machine(), Analyses()
        )
        self.error = ""

    def start(self, point: Point) -> None:
        """Make the first iterate. Raises one of the `NUMERICAL_ERRORS` if the point is not finite."""
        with self.timing("start"), np.errstate(all="ignore"):
            self.blocks.start(point)
            self.first_stage.start(point.z, point.mu, point.first_stage)
            self.reduced = ReducedSystem(self.blocks, self.first_stage, self.program.weights, self.settings.sample)
            self._bounds = max(sum(self.on_all(BlockIterate.count_bounds)), 1.0)
            self._take_residuals(self.on_all(BlockIterate.residuals))

    def solve(self, finished: Callable[[], bool], *, careful: bool = False, warm: bool = False) -> TerminationStatus:
        """Iterate until ``finished``, which is asked after each iteration, or until there is no more progress.

        ``careful`` steps overshoot no bound.
        """
        termination = Termination(self.residuals, self.settings.termination, warm=warm)
        while True:
            settings = self.settings.bold if self.residuals.gap > self.settings.late_below else self.settings.late
            if careful or termination.is_slow:
                settings = self.settings.careful
            try:
                with np.errstate(all="ignore"):
                    length = self._iterate(settings)
            except NUMERICAL_ERRORS as error:
                self.error = str(error)
                logger.info("The interior-point solver has met a numerical error. %s", error)
                return TerminationStatus.NUMERICAL_ERROR
            status = termination.check(self.residuals, length)
            if finished() and not termination.is_stuck_at_start:
                return TerminationStatus.FINISHED
            if status is not None:
                return status

    def _iterate(self, settings: StepSettings) -> float:
        """Take one iteration, and return the shorter of its step lengths."""
        solve = self._factorize(exact=not settings.sample)

        if self.keeps_feasible_duals:
            self._move_feasible_duals(solve)

        with self.timing("directions"):
            corrector = self._correct(solve, None, Target(PREDICTOR, 0.0), (1.0,), settings)

            sigma = self._centring_parameter(corrector, settings)
            counted = PrimalDual(min(1.0, settings.second_order * min(corrector.lengths)), 1.0)
            target = Target(SECOND_ORDER, sigma * self.mu, counted, settings.most_second_order)
            corrector = self._correct(solve, corrector, target, (1.0,), settings)

            for _ in range(settings.correctors):
                before = corrector.lengths
                if min(before) > settings.good_step:
                    break
                longer = (min(1.0, settings.longer_by_factor * each + settings.longer_by_length) for each in before)
                target = Target(CENTRALITY, sigma * self.mu, PrimalDual._make(longer), settings.most_centrality)
                corrector = self._correct(solve, corrector, target, settings.corrector_weights, settings)
                if sum(corrector.lengths) < settings.least_gain * sum(before):
                    break

        with self.timing("advance"):
            next_mu = self.mu * (1 - min(corrector.lengths) * (1 - sigma))
            self._take_step(corrector, Step(corrector.lengths, settings.keep, settings.least_product * next_mu))
        logger.debug("Steps of %.3f and %.3f give %s.", *corrector.lengths, self.residuals)
        return min(corrector.lengths)

    @property
    def keeps_feasible_duals(self) -> bool:
        """Whether the next iteration moves them. Late on the path, the bound that they have proven is good enough."""
        return self.settings.late_below < self.residuals.gap < self.settings.bound_from_gap

    @property
    def z(self) -> Floats:
        return self.first_stage.z

    def point(self) -> Point:
        """Fetch the iterate from the workers."""
        blocks = self.blocks.fetch(BlockIterate.point)
        return Point(self.z, self.mu, [*blocks], self.first_stage.point(), self.residuals.gap)

    def on_all(
        self,
        function: Callable[Concatenate[BlockIterate, Arguments], Value],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> list[Value]:
        """Call a function on each block, and last on the first stage's own constraints."""
        return [*self.blocks.map(function, *arguments, **keywords), function(self.first_stage, *arguments, **keywords)]

    def _factorize(self, *, exact: bool) -> Solve:
        """Factorize the blocks, and then the sum of their Schur complements. Return the solver for ``Δz``."""
        with self.timing("factorize"):
            diagonal = primal_regularization(self.z, self.mu, self.settings.primal_regularization_distance)
            diagonal = sum(self.on_all(BlockIterate.scale, self.mu), diagonal)
            total = self.reduced.factorize_blocks(exact=exact)
        with self.timing("master"):
            return self.reduced.factorize(total, diagonal, least_curvature=self.mu / (1 + np.abs(self.z)) ** 2)

    def _correct(
        self, solve: Solve, last: _Corrector | None, target: Target, weights: tuple[float, ...], settings: StepSettings
    ) -> _Corrector:
        """Add the last corrector to the direction, solve for the next, and choose the best of its ``weights``."""
        parts = self.on_all(BlockIterate.eliminate, target, None if last is None else last.weights)
        dz = solve(sum(parts, -self.program.cost))
        *blocks, first_stage = self.on_all(BlockIterate.back_substitute, dz, np.array(weights), settings.keep)
        # An overshoot in the first stage would let the bounds of many columns cross.
        lengths = Rates.total(blocks).with_overshoot(settings, self._bounds)
        lengths = np.minimum(lengths, first_stage.to_boundary(settings))
        if self.program.quadratic:
            lengths[:] = lengths.min(axis=0)
        if last is not None and target.kind == CENTRALITY:
            # At a weight of 0, the step lengths stay as they were.
            weights, lengths = (0.0, *weights), np.column_stack([last.lengths, lengths])
        primal, dual = len(weights) - 1 - np.argmax(lengths[:, ::-1], axis=1)
        return _Corrector(
            weights=PrimalDual(weights[primal], weights[dual]),
            lengths=PrimalDual(float(lengths[0, primal]), float(lengths[1, dual])),
            product_change=Rates.total([*blocks, first_stage]).product_change,
        )

    def _move_feasible_duals(self, solve: Solve) -> None:
        """Solve for the duals without a dual residual, and move the feasible duals towards them."""
        with self.timing("bound"):
            parts = self.on_all(
                BlockIterate.eliminate, Target(DUAL_RESIDUAL, self.settings.dual_margin * self.mu), None
            )
            self.on_all(BlockIterate.solve_for_duals, solve(sum(parts, -self.program.cost)))
            share = feasible_share(self.program, self.z, self.on_all(Line.of), self.residuals.absolute_gap / 4)
            self.on_all(move_feasible_dual, share)

    def _centring_parameter(self, predictor: _Corrector, settings: StepSettings) -> float:
        """Return ``σ``: the square of the share of the complementarity that the predictor would leave."""
        primal, dual = predictor.lengths
        change = float(predictor.product_change @ [primal, dual, primal * dual])
        left = max(1 + change / max(self.residuals.complementarity, 1e-300), 0.0)
        return min(max(left * left, settings.least_centring), settings.most_centring)

    def _take_step(self, corrector: _Corrector, step: Step) -> None:
        parts = self.blocks.map(BlockIterate.take_step, corrector.weights, step)
        self._take_residuals([*parts, self.first_stage.take_step(corrector.weights, step._replace(keep=0.0))])

    def _take_residuals(self, parts: list[Residuals]) -> None:
        program = self.program
        self.residuals = Residuals.total(parts, float(program.constant + program.cost @ self.z))
        self.mu = max(self.residuals.complementarity / self._bounds, 1e-30)

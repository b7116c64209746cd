"""Follow the central path of one formulation to its end, and hand the proof its bounds and plans on the way."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pypsa_benders.errors import SolverError
from pypsa_benders.ipm.dual_projection import project_duals, take_own_duals
from pypsa_benders.ipm.formulation import Formulation
from pypsa_benders.ipm.program import BlockAngularProgram, Point
from pypsa_benders.ipm.solver import Solver
from pypsa_benders.ipm.start import cold_point
from pypsa_benders.ipm.termination import TerminationStatus
from pypsa_benders.ipm.workers import NUMERICAL_ERRORS, BlocksOnWorkers, WorkerLostError
from pypsa_benders.methods.barrier.infeasibility import infeasibility_of
from pypsa_benders.methods.barrier.multipliers import multipliers_of
from pypsa_benders.methods.barrier.recording import Recorder
from pypsa_benders.methods.barrier.recovery import PrimalRecovery
from pypsa_benders.methods.barrier.settings import BarrierSettings
from pypsa_benders.methods.barrier.stored_point import as_arrays
from pypsa_benders.proof.bound import Certificate
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.method import EndedError, Resources

logger = logging.getLogger(__name__)


class _OutgrownError(Exception):
    """So many workers have joined that the years are to be placed anew."""


class _DivergingError(Exception):
    """The duals grow as they do when there is no plan."""


class CentralPath:
    """The path from a ``point``, or from nothing.

    Attributes
    ----------
    point
        The latest copy of the iterate.
    certificate
        The best bound that the path's duals have proven. With modules held, it is valid only for those.
    warm_start
        The arrays of the iterate from which a changed problem starts best.
    has_provisional_plan
        Whether the proof's plan is one of this path that has not been purified.
    trouble
        Why the path has not closed the gap, as a sentence.
    """

    def __init__(
        self,
        formulation: Formulation,
        point: Point | None,
        proof: Proof,
        resources: Resources,
        settings: BarrierSettings,
    ) -> None:
        self.formulation, self._proof, self._resources, self._settings = formulation, proof, resources, settings
        self.point = point or cold_point(formulation.program, settings.solver.start)
        self.certificate: Certificate | None = None
        self.warm_start: dict[str, np.ndarray] = {}
        self.trouble = "Its plan and its bound did not come within the gap."
        self.has_provisional_plan = False
        self._target = proof.target
        self._is_polishing = False
        self._recorder = Recorder(proof, resources)
        self._solver: Solver | None = None
        self._since_copy = 0
        self._iteration_seconds: list[float] = []
        self._tried_phase_one = False
        self._project_below = settings.projection_from_gap

    @property
    def has_open_modules(self) -> bool:
        lower, upper = self.formulation.limits
        return bool((self._proof.problem.integer & (lower < upper)).any())

    @property
    def is_done(self) -> bool:
        """Whether the path has closed the gap, or with modules held its own."""
        return self._proof.gap <= self._target or (self._proof.plan is not None and self._proves(self._proof.upper))

    @property
    def has_arrived(self) -> bool:
        """Only a bound shows that the path is at its end. Beside a far too high cost, any estimated gap is small."""
        return self._solver is not None and self._proves(self._solver.residuals.cost * self._proof.problem.units.money)

    def follow(self, polished_gap: float | None = None) -> None:
        """Go on to the proof's target, or to the gap of a polish. Raises `EndedError` if the run ends.

        Whenever a worker is lost, the path goes back to its latest copy.
        """
        if polished_gap is not None:
            self._target = min(self._target, polished_gap)
            if self._is_polishing and self.is_done and not self.has_provisional_plan:
                return None
            self._is_polishing = True
        losses, lost_at = 0, None
        while True:
            try:
                return self._follow_or_refute()
            except _OutgrownError:
                self._solver = None
                logger.info("Workers have joined, and the years are placed anew.")
            except WorkerLostError:
                losses = losses + 1 if lost_at is self.point else 1
                lost_at = self.point
                if losses > self._settings.losses:
                    raise SolverError(
                        f"Workers were lost {losses} times at one point of the barrier's path. If they ran out of "
                        "memory, give them more, or lower worker_memory."
                    ) from None
                self._solver = None
                self._resources.notify("A worker is lost. Its years are taken up by the others.")

    def _follow_or_refute(self) -> None:
        status = None
        try:
            try:
                status = self._follow(self._solver or self._started())
            except _DivergingError:
                self._try_phase_one()
                status = self._follow(self._started())
        except NUMERICAL_ERRORS as error:
            self.trouble = f"The interior-point solver {TerminationStatus.NUMERICAL_ERROR.value}. {error}"
            logger.info("%s", self.trouble)
        needs_no_proof = self._proof.plan is not None or self.has_arrived or status is TerminationStatus.POOR_START
        # A polish that has got this far is followed by a path from its last copy, which may still try phase one.
        is_retried = self._is_polishing and self.point.gap <= self._proof.target
        if not (needs_no_proof or is_retried or self._tried_phase_one):
            self._try_phase_one()

    def seconds_to_finish(self) -> float:
        if self._solver is None:
            return 0.0
        columns, workers = sum(columns for _, columns in self.formulation.shapes), len(self._blocks)
        # The first iteration may have waited for the compiler.
        settings, usual = self._settings, float(np.median(self._iteration_seconds[1:] or 0.0))
        tenths = -np.log10(np.fmin(np.fmax(100 * self._solver.residuals.gap, 1e-4), 1.0))
        iterations = settings.recovery_iterations + settings.further_recovery_iterations * float(tenths)
        return iterations * usual + settings.seconds_a_column * columns / workers

    def finish_early(self) -> None:
        """Make a plan of the iterate as it is."""
        if (solver := self._solver) is None:
            return
        try:
            self._blocks.wait()
            self._copy(solver)
            is_late = solver.residuals.gap <= self._settings.solver.late_below
            if is_late:
                solver.on_all(take_own_duals)
            if self.certificate is None or is_late:
                self._bound(solver, final=is_late)
            self._recover(solver, snap=solver.residuals.gap < self._settings.snap_below)
        except (WorkerLostError, *NUMERICAL_ERRORS) as error:
            logger.warning("The barrier could make no plan of its last iterate (%r).", error)

    def release(self) -> None:
        self._solver = None

    def _new_solver(self, program: BlockAngularProgram, point: Point, subs: list[int]) -> Solver:
        resources, settings, label = self._resources, self._settings.solver, self._proof.problem.label
        self._blocks = BlocksOnWorkers(
            program, settings, resources.executor, resources.stop, resources.notify, lambda block: label(subs[block])
        )
        solver = Solver(program, self._blocks, settings, resources.journal.timing)
        solver.start(point)
        return solver

    def _started(self) -> Solver:
        self._solver = None
        self.point = self._caught_up(self.point)
        self._solver = self._new_solver(self.formulation.program, self.point, list(range(len(self.point.blocks))))
        if self.certificate is None and np.isfinite(self.point.gap):
            # A checkpoint has no feasible duals, and new ones take some iterations to prove what the old ones did.
            self._bound(self._solver, final=True)
        self._since_copy, self._clock = 0, time.perf_counter()
        return self._solver

    def _caught_up(self, point: Point) -> Point:
        """Bring a warm start's new years as far down the path as the others, at its capacities."""
        new = [sub for sub, block in enumerate(point.blocks) if block is None]
        if len(new) in (0, len(point.blocks)) or self._proof.problem.risk is not None:
            return point
        program = self.formulation.at_capacities(new, point.z)
        solver = self._new_solver(program, cold_point(program, self._settings.solver.start), new)
        solver.solve(lambda: solver.mu <= point.mu)
        found = dict(zip(new, solver.point().blocks, strict=True))
        return replace(point, blocks=[found.get(sub, block) for sub, block in enumerate(point.blocks)])

    def _follow(self, solver: Solver) -> TerminationStatus:
        settings, proof = self._settings, self._proof
        goal = settings.final_share * self._target
        for attempt in range(settings.attempts):
            status = self._descend(solver, goal, careful=attempt > 0)
            if status is not TerminationStatus.FINISHED:
                gap = solver.residuals.gap
                self.trouble = f"The interior-point solver {status.value} at an estimated gap of {gap:.2g}."
                self.trouble = f"{self.trouble} {solver.error}".strip()
                if status is TerminationStatus.POOR_START or not gap <= proof.target:
                    break
            self._prove(solver)
            self._copy(solver)
            last = status is not TerminationStatus.FINISHED or attempt + 1 == settings.attempts
            self._recover(solver, snap=True, is_worth_purifying=partial(self._is_worth_purifying, last=last))
            if self.is_done or self.has_open_modules:
                break
            if last:
                self._recover(solver, snap=False)
                break
            goal = min(goal, solver.residuals.gap) / settings.deeper
        return status

    def _descend(self, solver: Solver, goal: float, *, careful: bool) -> TerminationStatus:
        def finished() -> bool:
            self._after_iteration(solver, goal)
            return solver.residuals.gap <= goal

        warm = np.isinf(self.point.gap) and any(block is not None for block in self.point.blocks)
        if solver.residuals.gap <= goal and not warm:
            return TerminationStatus.FINISHED
        return solver.solve(finished, careful=careful, warm=warm)

    def _after_iteration(self, solver: Solver, goal: float) -> None:
        settings, residuals = self._settings, solver.residuals
        self._since_copy += 1
        midway = not self.warm_start and residuals.gap < settings.solver.start.warm_start_gap
        # The first iterate that is good enough for the proof stays the copy while the polish goes on.
        enough = settings.final_share * self._proof.target
        is_due = self._since_copy >= settings.copy_every or residuals.gap <= enough
        if midway or (is_due and self.point.gap > enough and residuals.gap > goal):
            self._copy(solver)
        if midway:
            self.warm_start = as_arrays(self.formulation, self.point, np.float32)
        if solver.keeps_feasible_duals:
            self._keep_bound(solver)
        self._record(solver)

        diverging = residuals.priced_primal > settings.diverging * max(residuals.size, residuals.complementarity)
        if diverging and not self._tried_phase_one and self._proof.plan is None:
            self._copy(solver)
            raise _DivergingError
        if not self._since_copy and self._blocks.outgrown:
            raise _OutgrownError

    def _keep_bound(self, solver: Solver) -> None:
        """Offer the feasible duals. If they have come to rest on the boundary of their set, they start afresh."""
        settings, residuals, money = self._settings, solver.residuals, self._proof.problem.units.money
        enough = (residuals.cost - settings.bound_within * residuals.absolute_gap) * money
        too_little = (residuals.cost - settings.bound_lags * residuals.absolute_gap) * money
        if self._bound(solver, final=False) < too_little and self._proof.target < residuals.gap < self._project_below:
            self._project_below = residuals.gap / settings.bound_lags
            project_duals(solver, lambda: self._bound(solver, final=False) >= enough, settings.bound_iterations)

    def _prove(self, solver: Solver) -> None:
        """Find duals that prove about as much as the iterate promises: its own, or else their projection."""
        settings, proof, residuals = self._settings, self._proof, solver.residuals
        cost = (residuals.cost + max(residuals.priced_primal, 0.0)) * proof.problem.units.money
        allowed = settings.proven_share * (cost - proof.enough_for(cost, self._target))
        # No duals prove more than a point from the middle of the path promises.
        allowed = max(allowed, 2 * residuals.absolute_gap * proof.problem.units.money)

        def proven(*, final: bool) -> bool:
            bound = self._bound(solver, final=final)
            logger.debug("The duals prove %.9g of %.9g.", bound, cost)
            return cost - bound <= allowed

        solver.on_all(take_own_duals)
        if not proven(final=True):
            # Projected duals need no correction, which would take as long as their iteration.
            project_duals(solver, partial(proven, final=False))
            proven(final=True)

    def _bound(self, solver: Solver, *, final: bool) -> float:
        """Offer the proof the iterate's duals, and return the best bound for the modules that are held."""
        proof = self._proof
        with self._resources.journal.timing("bound"):
            if (multipliers := multipliers_of(self.formulation, solver, final=final)) is not None:
                near = self.formulation.first_stage.columns(solver.z)
                found = proof.offer_multipliers(multipliers, near)
                if proof.problem.integer.any() and not self.has_open_modules:
                    found = proof.certify(multipliers, near, hold_modules=True)
                if found.bound > -np.inf and (self.certificate is None or found.bound >= self.certificate.bound):
                    self.certificate = found
        return -np.inf if self.certificate is None else self.certificate.bound

    def _recover(self, solver: Solver, *, snap: bool, is_worth_purifying: Callable[[], bool] = lambda: True) -> None:
        if self.has_open_modules:
            return
        recovery = PrimalRecovery(self.formulation, solver, self._proof, self._resources.solvers, is_worth_purifying)
        try:
            with self._resources.journal.timing("operate"):
                # A capacity that is tiny may still be needed.
                if not recovery.offer_plan(snap=snap) and snap:
                    recovery.offer_plan(snap=False)
        finally:
            if recovery.has_offered:
                self.has_provisional_plan = not recovery.has_purified
        self._clock = time.perf_counter()

    def _try_phase_one(self) -> None:
        """End the run if phase one proves it infeasible. The workers drop the iterate meanwhile."""
        problem, self._solver = self._proof.problem, None
        logger.info("The iterates do not become feasible, so phase one looks for a proof that none can.")
        phase_one = Formulation(problem, problem.limits_holding(None), phase_one=True)
        start = cold_point(phase_one.program, self._settings.solver.start)
        solver = self._new_solver(phase_one.program, start, list(range(len(problem))))
        ending = infeasibility_of(phase_one, solver, self._resources.solvers)
        self._tried_phase_one = True
        if ending is not None:
            raise EndedError(ending)

    def _copy(self, solver: Solver) -> None:
        with self._resources.journal.timing("bound"), np.errstate(all="ignore"):
            self.point = solver.point()
        self._since_copy = 0

    def _record(self, solver: Solver) -> None:
        self._iteration_seconds.append(time.perf_counter() - self._clock)
        self._clock = time.perf_counter()
        self._recorder.record(solver.residuals, self.formulation.first_stage.columns(solver.z), self._blocks.work)

    def _proves(self, cost: float) -> bool:
        return self.certificate is not None and self.certificate.bound >= self._proof.enough_for(cost, self._target)

    def _is_worth_purifying(self, *, last: bool) -> bool:
        """Tell whether the best plan may be written: no polish replaces it, and it could close the gap."""
        proof = self._proof
        if self._settings.will_polish and not self._is_polishing and proof.closed:
            return False
        if last or self.certificate is None:
            return last
        bound = self.certificate.bound
        return proof.upper <= bound + 1.5 * (bound - proof.enough_for(bound, self._target))

"""The barrier from its start, or a checkpoint, to its prices."""

from __future__ import annotations

import logging
from collections.abc import Mapping

import numpy as np

from pypsa_benders.ipm.formulation import Formulation
from pypsa_benders.ipm.program import Point
from pypsa_benders.methods.barrier.path import CentralPath
from pypsa_benders.methods.barrier.rounding import rounded
from pypsa_benders.methods.barrier.settings import BarrierSettings
from pypsa_benders.methods.barrier.stored_point import as_arrays, resumed_point, warm_point
from pypsa_benders.proof.bound import Certificate, Multipliers
from pypsa_benders.proof.diagnosis import OPTIMAL, Ending, infeasible
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.proof.projection import NoPointError, project
from pypsa_benders.running.method import EndedError, HandOver, Resources
from pypsa_benders.warmstart.start import Start

logger = logging.getLogger(__name__)


class Barrier:
    """A `Method` for problems whose years are whole, and a `Polisher` for any.

    A problem that is too wide for the memory is an `UnsupportedError`.
    """

    name = "barrier"

    def __init__(
        self, proof: Proof, resources: Resources, saved: Mapping[str, np.ndarray], settings: BarrierSettings
    ) -> None:
        self._proof, self._resources, self._saved, self._settings = proof, resources, saved, settings
        # The path with any modules relaxed, and the latest one.
        self._relaxed: CentralPath | None = None
        self._path: CentralPath | None = None

    def run(self) -> Ending | HandOver:
        proof, problem, solvers = self._proof, self._proof.problem, self._resources.solvers
        try:
            project(problem, np.zeros(problem.size), solvers)
        except NoPointError:
            return infeasible(problem, [], solvers)
        try:
            path = self._solve_relaxation()
            if path.has_open_modules and not proof.closed and path.certificate is not None:
                path = self._solve_rounded(path)
        except EndedError as ended:
            return ended.ending
        return OPTIMAL if proof.closed or proof.fault else self._hand_over(path)

    def _solve_relaxation(self) -> CentralPath:
        problem, start = self._proof.problem, self._resources.start
        with self._resources.journal.timing("start"):
            formulation = Formulation(problem, problem.limits_holding(None))
            point = resumed_point(formulation, self._saved)
            if point is None and start is not None:
                point = warm_point(formulation, start, self._settings.solver.start)
                self._resources.journal.has_left_start = point is None
        path = self._followed(formulation, point)
        if point is not None and not (self._proof.closed or path.is_done or path.has_arrived):
            logger.info("The path starts again from nothing. %s", path.trouble)
            self._resources.journal.has_left_start = not self._saved
            path = self._followed(formulation, None)
        return path

    def _followed(self, formulation: Formulation, point: Point | None) -> CentralPath:
        """Follow a new path. That of a large problem goes straight on into the polish."""
        self._relaxed = path = self._new_path(formulation, point)
        if not (self._settings.will_polish and self._is_large) or path.has_open_modules:
            path.follow()
            return path
        path.follow(self._settings.polished_gap_if_large)
        if not self._proof.closed and path.point.gap <= self._proof.target:
            logger.info("The path goes back to where the polish began. %s", path.trouble)
            self._relaxed = self._new_path(formulation, path.point)
            self._relaxed.warm_start = path.warm_start
            self._relaxed.follow()
        return self._relaxed

    @property
    def _is_large(self) -> bool:
        return self._proof.problem.operating_columns > self._settings.large_columns

    def _solve_rounded(self, relaxed: CentralPath) -> CentralPath:
        """Hold the modules at integers near the relaxation's, and solve for the rest."""
        problem, near = self._proof.problem, relaxed.formulation.first_stage.columns(relaxed.point.z)
        try:
            modules = rounded(problem, near, self._resources.solvers, self._settings.rounded_down)
        except NoPointError:
            relaxed.trouble = "Its rounded numbers of modules break a limit on the capacities."
            return relaxed
        self._keep_cuts(relaxed)
        path = self._new_path(Formulation(problem, problem.limits_holding(modules)), None)
        path.follow()
        path.trouble = "Rounding its modules did not close the gap."
        return path

    def _new_path(self, formulation: Formulation, point: Point | None) -> CentralPath:
        if self._path is not None:
            self._path.release()
        self._path = CentralPath(formulation, point, self._proof, self._resources, self._settings)
        return self._path

    def _keep_cuts(self, path: CentralPath) -> None:
        if path.certificate is not None:
            self._proof.cuts.extend(path.certificate.multipliers.cuts)

    def _hand_over(self, path: CentralPath) -> HandOver:
        proof = self._proof
        self._keep_cuts(path)
        path.release()
        # An unbounded path has a small gap too, beside its huge cost. Only a bound shows that the point is any good.
        if np.isinf(proof.lower) or not path.point.gap < self._settings.solver.start.warm_start_gap:
            return HandOver(path.trouble)
        z = path.formulation.first_stage.columns(path.point.z) if proof.plan is None else proof.plan.z
        return HandOver(path.trouble, Start(z))

    @property
    def has_provisional_plan(self) -> bool:
        return self._path is not None and self._path.has_provisional_plan

    def polish(self, gap: float) -> str | None:
        """Follow the path that has found the plan, or else a new one, until it has proven this gap."""
        problem, plan, path = self._proof.problem, self._proof.plan, self._path
        assert plan is not None
        if problem.has_links and (
            problem.risk is not None or problem.size - problem.shared > self._settings.most_links
        ):
            return "It needs whole years for a network of this kind, and the cuts have split them. Pass blocks=1."
        limits = problem.limits_holding(plan.z)
        if path is None or not np.array_equal(path.formulation.limits, limits):
            path = self._new_path(Formulation(problem, limits), None)
        try:
            path.follow(max(gap, self._settings.polished_gap_if_large) if self._is_large else gap)
        except EndedError as ended:
            return ended.ending.message
        return None if path.is_done and not path.has_provisional_plan else path.trouble

    def seconds_to_finish(self) -> float:
        return 0.0 if self._path is None else self._path.seconds_to_finish()

    def finish_early(self) -> None:
        if self._path is not None:
            self._path.finish_early()

    def prices(self) -> Certificate:
        problem = self._proof.problem
        if found := (None if self._path is None else self._path.certificate) or self._proof.certificate:
            return found
        logger.warning("The run ended before its duals proved a bound, so the written prices are all 0.")
        nothing = Multipliers([], np.empty(0), np.zeros(len(problem.constraints.lower)))
        return Certificate(-np.inf, nothing, np.zeros(problem.size))

    def saved(self) -> dict[str, np.ndarray]:
        path = self._relaxed
        return {} if path is None else as_arrays(path.formulation, path.point, np.float64)

    def kept(self) -> dict[str, np.ndarray]:
        """Return a point from the middle of the path, from which a changed problem can start."""
        return {} if self._relaxed is None else self._relaxed.warm_start

"""The master without a regularization, whose multipliers the proof turns into a lower bound."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.errors import AccuracyError
from pypsa_benders.methods.benders.master.cut_selection import CutPool
from pypsa_benders.methods.benders.master.formulation import Frame, MasterProgram, formulate
from pypsa_benders.methods.benders.master.request import Master, MasterRequest, PlainAnswer
from pypsa_benders.problem.scaling import LARGE_LOAD
from pypsa_benders.proof.bound import Certificate, Multipliers
from pypsa_benders.proof.check import row_misses
from pypsa_benders.proof.tolerances import ROUNDING
from pypsa_benders.solvers.base import Program, Request, Solution, Status
from pypsa_benders.solvers.branching import solve_integer
from pypsa_benders.solvers.refinement import refine


@dataclass(frozen=True)
class PlainMaster:
    """Solves over a pool's cuts, and keeps those in it that turn out to matter."""

    master: Master
    pool: CutPool
    metric: Floats
    scale: float

    def solve(self, request: MasterRequest) -> PlainAnswer:
        pool, problem, among = self.pool, self.pool.problem, self._recent()
        reach = max(request.saving, min(request.cost - request.bound, self.scale))
        if request.may_end_soon:
            reach = min(reach, 10 * max(request.saving, request.cost - request.enough))
        exact = request.plain or request.integer or self.master.regularization is None
        while True:
            among |= pool.active
            master = self._formulated(among, request.centre, reach, None)
            if request.integer:
                integer = np.pad(problem.integer, (0, len(master.program.cost) - problem.size))
                solution = solve_integer(replace(master.program, integer=integer), self._solve_linear)
            else:
                solution = self._solve_linear(master.program)
            if solution.status is Status.INFEASIBLE:
                return PlainAnswer(infeasible=True)
            if solution.status is not Status.OPTIMAL:
                if among.all():
                    return PlainAnswer(ray=self._ray(master, solution))
                among[:] = True
                continue
            z = self._exactly(master, solution) if exact and not request.integer else master.point(solution)
            bound = master.total(solution.bound)
            pool.keep(master.binding(solution, self.master.tuning))
            missed, forbidding = pool.bring_back(z, among)
            if not ((missed > 1e-9 * reach or forbidding) if exact else bound < request.enough < bound + 0.1 * missed):
                break
        wanted = max(bound - 0.1 * reach, request.enough if bound > request.enough else -np.inf)
        return PlainAnswer(z, bound, None if request.integer else self._certificate(master, solution, wanted))

    def certificate_at(self, z: Floats, money: float, *, hold_modules: bool) -> Certificate | None:
        """Return the certificate with all that is known at ``z``. There is none while the master is unbounded."""
        self.pool.keep_highest(z)
        for among in (self._recent(), np.ones(len(self.pool), bool)):
            with self.master.resources.journal.timing("plain master"):
                master = self._formulated(among, z, money, z if hold_modules else None)
                if (solution := self._solve_linear(master.program)).status is Status.OPTIMAL:
                    return self._certificate(master, solution, master.total(solution.bound) - 0.1 * money, hold_modules)
        return None

    def _recent(self) -> Mask:
        return self.pool.active | (self.pool.idle <= self.master.tuning.bound_patience)

    def _formulated(self, among: Mask, origin: Floats, money: float, modules: Floats | None) -> MasterProgram:
        problem, steps = self.pool.problem, np.sqrt(money / self.scale) / self.metric
        if problem.integer.any():
            # HiGHS's branch and bound goes wrong on a column whose whole range is near its tolerance.
            steps = np.where(problem.upper > problem.lower, np.minimum(steps, problem.upper - problem.lower), steps)
        frame = Frame(np.where(problem.integer, np.round(origin), origin), np.where(problem.integer, 1.0, steps), money)
        return formulate(self.pool, among, frame, problem.limits_holding(modules))

    def _solve_linear(self, program: Program, tolerance: float = 0.0) -> Solution:
        resources, large = self.master.resources, program.matrix.nnz > self.master.tuning.simplex_entries
        tolerance = tolerance or (self.master.tuning.bound_gap if large else 0.0)
        how = Request(
            None, "interior" if large else "simplex", tolerance, resources.stop, self.pool.problem.dense_columns
        )
        return resources.solvers.solve(program, how, dense=large, doubt=True)

    def _certificate(self, master: MasterProgram, solution: Solution, wanted: float, held: bool = False) -> Certificate:
        """Have the proof check the multipliers. If they fall short of ``wanted``, find exact ones by simplex."""
        cuts, resources, found = [self.pool.cuts[k] for k in master.cuts], self.master.resources, list[Certificate]()

        def accept(solution: Solution) -> bool:
            multipliers = Multipliers(cuts, *np.split(master.multipliers(solution), [len(cuts)]))
            found.append(self.master.proof.certify(multipliers, master.point(solution), hold_modules=held))
            return found[-1].bound >= wanted

        if not accept(solution):
            resources.solvers.solve(master.program, Request(stop=resources.stop), doubt=True, accept=accept)
        return max(found, key=lambda certificate: certificate.bound)

    def _exactly(self, master: MasterProgram, solution: Solution) -> Floats:
        """Return the solution's point on the safe side of cuts so steep that a solver's tolerance costs real money."""
        program, scales, resources = master.program, master.row_scales[: len(master.cuts)], self.master.resources
        allowed = np.full(len(program.row_lower), 1e-7)
        allowed[: len(scales)] = np.where(self.pool.feasibility[master.cuts], 0.0, 1e-4 * master.frame.money * scales)
        heights = abs(self.pool.matrix[master.cuts]) @ np.abs(master.point(solution)) * scales
        margin = np.pad(np.maximum(ROUNDING * heights - allowed[: len(scales)], 0.0), (0, len(allowed) - len(scales)))
        program = replace(program, row_lower=program.row_lower + 4 * margin)

        def misses(x: Floats) -> Floats:
            activity = program.matrix @ x
            lacking = np.clip(activity, program.row_lower, program.row_upper) - activity
            return np.where(np.abs(lacking) > allowed + margin + 1e-15 * np.abs(activity), lacking, 0.0)

        refined = refine(program, solution, Request(stop=resources.stop), misses, resources.solvers.solve)
        return master.point(refined if refined.status is Status.OPTIMAL else solution)

    def _ray(self, master: MasterProgram, failure: Solution) -> Floats:
        """Return a direction in which the master's cost falls without end."""
        problem, resources = self.pool.problem, self.master.resources
        cone = master.program.cone(problem.size)
        misses = partial(row_misses, cone.matrix, lower=cone.row_lower, upper=cone.row_upper, sizes=1e-9)
        solution = resources.solvers.solve(cone, Request(stop=resources.stop), doubt=True, misses=misses)
        if solution.status is not Status.OPTIMAL or solution.objective > -1e-9:
            raise AccuracyError(f"The master problem could not be solved ({failure.detail}).")
        ray = solution.primal[: problem.size] * master.frame.steps
        return ray * LARGE_LOAD * problem.units.quantity / np.abs(ray).max()

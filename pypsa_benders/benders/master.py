"""The master: a lower bound from all cuts, and the next candidate from those near the centre."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.benders.branching import solve_integer
from pypsa_benders.benders.centring import Centring
from pypsa_benders.benders.formulation import Formulation, Frame, formulate
from pypsa_benders.benders.metric import distance_weights
from pypsa_benders.benders.pool import CutPool
from pypsa_benders.benders.regularization import Level, Regularization, Stage
from pypsa_benders.benders.tidy import tidy
from pypsa_benders.benders.upkeep import binding, bring_back
from pypsa_benders.errors import AccuracyError
from pypsa_benders.proof.bound import Certificate, Multipliers, certify
from pypsa_benders.proof.check import row_misses
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.proof.tolerances import ROUNDING
from pypsa_benders.solvers.base import Program, Request, Solution, Status
from pypsa_benders.solvers.chain import Solvers
from pypsa_benders.solvers.refinement import refine

# With more coefficients than this, an interior-point solve of the plain master beats the simplex method.
_SIMPLEX_ENTRIES = 15_000
_BOUND_PATIENCE = 15.0
# Soft borders absorb a level that is out of reach, so this share of blocks may have one without a second solve.
_TOLERATED = 0.1
# In the last gaps' worth of saving, values within this share of a step of their bounds are put on them.
_SNAP_WITHIN, _SNAP = 5.0, 1e-3
# Relative to the master's change from the centre, not to the total cost.
_CANDIDATE_GAP, _BOUND_GAP = 1e-2, 1e-4


@dataclass(frozen=True)
class Brief:
    """What the master is told before a solve. It is a snapshot, so the master can run in another thread.

    Attributes
    ----------
    value
        The centre's cost, which may be an estimate.
    length, saving
        The size of the last step and of its promised saving, which set the units of this one.
    enough
        The lower bound that would end the run.
    rounds
        The solves since the last brief, as a share of all sub-problems.
    want_bound, skip_bound
        Solve the plain master in any case, or only if there is no other way to a candidate. Otherwise it is
        solved if it could end the run.
    plain
        Take the plain master's own point.
    soft
        Whether the candidate will be solved with soft borders.
    """

    cuts: list[Cut]
    centre: Floats
    value: float
    bound: float
    enough: float
    size: float
    length: float
    saving: float
    rounds: float
    want_bound: bool
    skip_bound: bool
    plain: bool
    integer: bool
    soft: bool


@dataclass(frozen=True)
class Proposal:
    """The master's answer: a point with the cuts' values there, or a ``ray`` along which it is unbounded.

    It has neither if the master is infeasible. ``centre_model`` holds the cuts' values at the centre.
    ``bound`` is the ``certificate``'s, or without one that of branch and bound, or the brief's.
    """

    bound: float
    centre_model: Floats
    z: Floats | None = None
    model: Floats | None = None
    ray: Floats | None = None
    certificate: Certificate | None = None
    cuts: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class _Plain:
    bound: float = -np.inf
    claimed: float = -np.inf
    z: Floats | None = None
    ray: Floats | None = None
    certificate: Certificate | None = None


class Master:
    """Owns the cut pool.

    Attributes
    ----------
    weights, scale
        What a unit of each column counts for in distances, as a share of the total cost ``scale``.
    patience
        How long a cut may be idle before it leaves the master. Without ``recall`` it is then gone for good.
    """

    def __init__(
        self,
        proof: Proof,
        solvers: Solvers,
        regularization: Regularization | None,
        stop: Callable[[], bool],
        *,
        patience: float,
        recall: bool,
    ) -> None:
        self._proof, problem = proof, proof.problem
        self.problem, self.solvers, self.regularization, self._stop = problem, solvers, regularization, stop
        self._abandoned = False
        self.patience, self.recall = patience, recall
        self.pool = CutPool(problem)
        self.weights: Floats = np.ones(problem.size)
        self.useful: Floats = np.zeros(problem.size)
        self.scale = 1.0
        self._border = problem.shared if problem.size > problem.shared else None
        self._centring = Centring(solvers)

    def stop(self) -> bool:
        return self._abandoned or self._stop()

    def abandon(self, answer: Future[Proposal]) -> None:
        """Interrupt a solve in another thread, and wait until the pool is free again."""
        self._abandoned = True
        if not answer.cancel():
            wait([answer])
        self._abandoned = False

    def propose(self, brief: Brief) -> Proposal:
        clock = time.perf_counter()
        self.pool.add(brief.cuts)
        heights = self.pool.heights(brief.centre)
        self.pool.keep(highest := self.pool.highest(heights))
        wanted = self.pool.matrix[highest].indices
        self.useful[wanted] = np.maximum(self.useful, np.abs(brief.centre))[wanted]
        self.weights = distance_weights(self.problem, self.pool, brief.centre, self.useful, self.scale)
        proposal = self._propose(brief, Proposal(brief.bound, self.pool.model(heights)))
        cuts = int(self.pool.active.sum())
        if proposal.z is not None:
            heights = self.pool.heights(proposal.z)
            self.pool.keep(self.pool.highest(heights))
            proposal = replace(proposal, model=self.pool.model(heights))
            self.pool.age(brief.rounds if self.recall else 1, self.patience)
            if not self.recall:
                self.pool = self.pool.discard_inactive()
        return replace(proposal, cuts=cuts, seconds=time.perf_counter() - clock)

    def _propose(self, brief: Brief, proposal: Proposal) -> Proposal:
        regularization = Level(0.7) if brief.integer else self.regularization
        if brief.plain:
            regularization = None
        z = None
        if regularization is not None and not regularization.needs_bound:
            z = self._regularised(brief, regularization, brief.size, brief.bound, None)
            # The plain master is no higher than the regularised one, so it cannot end the run yet.
            if z is not None and not brief.want_bound and (brief.skip_bound or self.predicted(z) < brief.enough):
                return replace(proposal, z=z)
        plain = self._plain(brief)
        proposal = replace(proposal, bound=max(brief.bound, plain.bound), ray=plain.ray, certificate=plain.certificate)
        if plain.z is None:
            return proposal
        if regularization is not None and regularization.needs_bound:
            size = regularization.first_size if brief.integer else brief.size
            z = self._regularised(brief, regularization, size, plain.claimed, plain.z if brief.integer else None)
        if z is None and regularization is not None and not brief.integer:
            # Feasibility cuts have pushed the allowed points out of reach: go to the nearest good one.
            level = replace(brief, value=max(brief.value, plain.claimed + brief.saving))
            z = self._regularised(level, Level(), Level().share, plain.claimed, None)
        return replace(proposal, z=self.tidy(plain.z, integer=brief.integer) if z is None else z)

    def predicted(self, z: Floats) -> float:
        return self.problem.total(z, self.pool.model(self.pool.heights(z)))

    def tidy(self, z: Floats, *, integer: bool) -> Floats:
        return tidy(self.problem, z, self.solvers, integer=integer)

    def _regularised(
        self, brief: Brief, regularization: Regularization, size: float, bound: float, whole: Floats | None
    ) -> Floats | None:
        """Return the regularised master's point, with the integer columns of ``whole``, or None if it has none."""
        problem, frame = self.problem, Frame(brief.centre, brief.length / self.weights, brief.saving)
        limits = problem.lower, problem.upper
        if whole is not None:
            limits = np.where(problem.integer, whole, limits[0]), np.where(problem.integer, whole, limits[1])
        for _ in range(2):
            master = formulate(problem, self.pool, self.pool.active, frame, problem.ties, limits)
            centre, lowest = ((cost - master.offset) / frame.money for cost in (brief.value, bound))
            stage = Stage(problem.size, brief.length, frame.money / self.scale, centre, lowest)
            program = regularization.restrict(master.program, stage, size)
            request = Request(method="interior", tolerance=_CANDIDATE_GAP, stop=self.stop, border=self._border)
            # A regularization that needs the bound sizes its steps by the exact optimum.
            centred = None if regularization.needs_bound else self._centring.solve(program, request)
            solution = centred or self.solvers.solve(program, request, dense=True)
            if solution.status is not Status.OPTIMAL:
                return None
            # In long steps, the solver's tolerance can amount to whole modules.
            z = np.clip(master.point(solution), *limits)
            self.pool.keep(binding(self.pool, master, solution))
            missed, forbidding = bring_back(problem, self.pool, z, self.pool.active.copy())
            promised = brief.value - self.predicted(z)
            if not (forbidding > (_TOLERATED if brief.soft else 0) or missed > promised):
                break
        if promised < _SNAP_WITHIN * (brief.value - brief.enough):
            z = self._snapped(z, frame.steps, limits, promised)
        return self.tidy(z, integer=whole is not None)

    def _snapped(self, z: Floats, steps: Floats, limits: tuple[Floats, Floats], promised: float) -> Floats:
        """Put capacities on the bounds that an interior point only comes near, if the cuts see no harm in it."""
        lower, upper = limits
        near = (np.arange(len(z)) < self.problem.shared) * _SNAP * steps
        snapped = np.where(z - lower < near, lower, np.where(upper - z < near, upper, z))
        forbidden = (self.pool.heights(snapped) > np.maximum(self.pool.heights(z), 0))[self.pool.feasibility].any()
        return z if forbidden or self.predicted(snapped) > self.predicted(z) + 0.1 * promised else snapped

    def _plain(self, brief: Brief) -> _Plain:
        problem = self.problem
        reach = max(brief.saving, min(brief.value - brief.bound, self.scale))
        frame = self._plain_frame(brief.centre, reach)
        among = self._for_bound()
        while True:
            among |= self.pool.active
            master = formulate(problem, self.pool, among, frame, problem.ties, (problem.lower, problem.upper))
            program = master.program
            if brief.integer:
                program = replace(program, integer=np.pad(problem.integer, (0, len(program.cost) - problem.size)))
            solution = solve_integer(program, self.solve_linear) if brief.integer else self.solve_linear(program)
            if solution.status is Status.INFEASIBLE:
                return _Plain(np.inf)
            if solution.status is not Status.OPTIMAL:
                if not among.all():
                    among[:] = True
                    continue
                return _Plain(ray=self._ray(master, solution))
            z, bound = master.point(solution), master.total(solution.bound)
            if (brief.plain or self.regularization is None) and not brief.integer:
                z = self._exactly(master, solution)
            self.pool.keep(binding(self.pool, master, solution))
            missed, forbidding = bring_back(problem, self.pool, z, among)
            exact = brief.plain or brief.integer or self.regularization is None
            worth_it = missed > 1e-9 * reach if exact else bound < brief.enough < bound + 0.1 * missed
            if not (worth_it or (forbidding and exact)):
                break
        if brief.integer:
            return _Plain(bound, bound, z)
        wanted = max(bound - 0.1 * reach, brief.enough if bound > brief.enough else -np.inf)
        certificate = self._certificate(master, solution, self._proof.certify, wanted)
        return _Plain(certificate.bound, bound, z, certificate=certificate)

    def _exactly(self, master: Formulation, solution: Solution) -> Floats:
        """Return the solution's point on the safe side of cuts so steep that a solver's tolerance costs real money."""
        program, cuts = master.program, len(master.cuts)
        allowed = np.full(len(program.row_lower), 1e-7)
        allowed[:cuts] = np.where(
            self.pool.feasibility[master.cuts], 0.0, 1e-4 * master.frame.money * master.row_scales[:cuts]
        )
        heights = abs(self.pool.matrix[master.cuts]) @ np.abs(master.point(solution)) * master.row_scales[:cuts]
        margin = np.pad(np.maximum(ROUNDING * heights - allowed[:cuts], 0.0), (0, len(allowed) - cuts))
        program = replace(program, row_lower=program.row_lower + 4 * margin)

        def misses(x: Floats) -> Floats:
            activity = program.matrix @ x
            lacking = np.clip(activity, program.row_lower, program.row_upper) - activity
            return np.where(np.abs(lacking) > allowed + margin + 1e-15 * np.abs(activity), lacking, 0.0)

        refined = refine(program, solution, Request(stop=self.stop), misses, self.solvers.solve)
        return master.point(refined if refined.status is Status.OPTIMAL else solution)

    def _certificate(
        self,
        master: Formulation,
        solution: Solution,
        check: Callable[[Multipliers, Floats], Certificate],
        wanted: float,
    ) -> Certificate:
        """Have the proof check the multipliers. If they fall short of ``wanted``, find exact ones by simplex."""

        def checked(solution: Solution) -> Certificate:
            of_cuts, of_rows = np.split(master.multipliers(solution), [len(master.cuts)])
            return check(
                Multipliers([self.pool.cuts[k] for k in master.cuts], of_cuts, of_rows), master.point(solution)
            )

        def accept(solution: Solution) -> bool:
            found.append(checked(solution))
            return found[-1].bound >= wanted

        found: list[Certificate] = []
        if not accept(solution):
            self.solvers.solve(master.program, Request(stop=self.stop), doubt=True, accept=accept)
        return max(found, key=lambda certificate: certificate.bound)

    def _for_bound(self) -> Mask:
        """Return the cuts of the plain master. It roams far from the centre, where older cuts still count."""
        return self.pool.active | (self.pool.idle <= _BOUND_PATIENCE)

    def _plain_frame(self, origin: Floats, money: float) -> Frame:
        steps = np.sqrt(money / self.scale) / self.weights
        integer = self.problem.integer
        return Frame(np.where(integer, np.round(origin), origin), np.where(integer, 1.0, steps), money)

    def solve_linear(self, program: Program, tolerance: float = 0.0) -> Solution:
        large = program.matrix.nnz > _SIMPLEX_ENTRIES
        tolerance = tolerance or (_BOUND_GAP if large else 0.0)
        request = Request(None, "interior" if large else "simplex", tolerance, self.stop, self._border)
        return self.solvers.solve(program, request, dense=large, doubt=True)

    def _ray(self, master: Formulation, failure: Solution) -> Floats:
        """Return a direction in which the master's cost falls without end."""
        cone = master.program.cone(self.problem.size)
        misses = partial(row_misses, cone.matrix, lower=cone.row_lower, upper=cone.row_upper, sizes=1e-9)
        solution = self.solvers.solve(cone, Request(stop=self.stop), doubt=True, misses=misses)
        if solution.status is not Status.OPTIMAL or solution.objective > -1e-9:
            raise AccuracyError(f"The master problem could not be solved ({failure.detail}).")
        ray = solution.primal[: self.problem.size] * master.frame.steps
        return ray * 100 * self.problem.units.quantity / np.abs(ray).max()

    def last_certificate(self, z: Floats, money: float, *, hold_modules: bool = True) -> Certificate | None:
        """Return the plain master's certificate with all that is known at ``z``, whose module counts it may hold.

        There is none while too few cuts leave it unbounded.
        """
        problem = self.problem
        lower, upper = (np.where(problem.integer & hold_modules, z, limit) for limit in (problem.lower, problem.upper))
        check = partial(certify, problem, floor=self._proof.floor, hold_modules=hold_modules)
        self.pool.keep(self.pool.highest(self.pool.heights(z)))
        for among in (self._for_bound(), np.ones(len(self.pool), bool)):
            master = formulate(problem, self.pool, among, self._plain_frame(z, money), problem.ties, (lower, upper))
            solution = self.solve_linear(master.program)
            if solution.status is Status.OPTIMAL:
                return self._certificate(master, solution, check, master.total(solution.bound) - 0.1 * money)
        return None

    def operating_certificate(self, z: Floats, values: Floats) -> Certificate:
        """Return the multipliers of operating ``z`` as it is. They prove little, but give prices."""
        tight = np.flatnonzero(self.pool.highest(self.pool.heights(z)) & ~self.pool.feasibility)
        weights = self.problem.emphasis(values)[self.problem.scenario_of[self.pool.sub[tight]]]
        multipliers = Multipliers([self.pool.cuts[k] for k in tight], weights, np.zeros(len(self.problem.ties.lower)))
        return Certificate(-np.inf, multipliers, np.zeros(self.problem.size))

"""The barrier from its start, or a checkpoint, to its prices, and the hand-over to cuts where it cannot decide."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping

import numpy as np

from pypsa_benders.errors import SolverError
from pypsa_benders.methods.barrier.crew import NUMERICAL, Crew, LostError, logged
from pypsa_benders.methods.barrier.descent import caught_up, descend, final_gap
from pypsa_benders.methods.barrier.ending import plan_near, rounded, snapped
from pypsa_benders.methods.barrier.frame import Frame, Framing
from pypsa_benders.methods.barrier.keeping import as_arrays, resumed_point, warm_point
from pypsa_benders.methods.barrier.path import Path
from pypsa_benders.methods.barrier.recording import EndedError, Recorder
from pypsa_benders.methods.barrier.resident import Proposal
from pypsa_benders.methods.barrier.start import cold_point
from pypsa_benders.methods.barrier.tuning import Tuning
from pypsa_benders.proof.bound import Certificate, Multipliers
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.diagnosis import INACCURATE, OPTIMAL, Ending, infeasible
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.proof.projection import NoPointError, project
from pypsa_benders.running.method import HandOver, Resources
from pypsa_benders.warmstart.start import Start

logger = logging.getLogger(__name__)


class Barrier:
    """A `Method` for problems whose years are whole. One that is too wide for the memory is an `UnsupportedError`."""

    name = "barrier"

    def __init__(self, proof: Proof, resources: Resources, saved: Mapping[str, np.ndarray], tuning: Tuning) -> None:
        self.proof, self._resources, self._tuning = proof, resources, tuning
        self._trouble = "Its path stalled before the gap was closed."
        self._framing = Framing(proof.problem, proof.problem.limits_holding(None))
        resumed, start = resumed_point(saved), resources.start
        warm = None if resumed or start is None else warm_point(self._framing, start, tuning.start)
        self._point = resumed or warm or cold_point(self._framing.frame, tuning.start)
        self._cold = not (resumed or warm)
        self._midway: dict[str, np.ndarray] = {}
        self._path: Path | None = None
        self._certificate: Certificate | None = None
        self._unsaved, self._recorder = 0, Recorder(proof, resources)

    def run(self) -> Ending | HandOver:
        problem, resources = self.proof.problem, self._resources
        try:
            project(problem, np.zeros(problem.size), resources.solvers)
            self._solve()
            if not (self._cold or self._done or self._arrived):
                logger.info("The path has stalled, and starts again from nothing.")
                self._point, self._cold, self._midway = cold_point(self._framing.frame, self._tuning.start), True, {}
                self._solve()
            if problem.integer.any() and not self.proof.closed and self._certificate is not None:
                self._solve_rounded()
        except EndedError as ended:
            return ended.ending
        except NoPointError:
            return infeasible(problem, [], resources.solvers)
        return OPTIMAL if self.proof.closed or self.proof.fault else self._hand_over()

    def _solve(self) -> None:
        """Follow the path to its end, and go back to the last snapshot whenever a worker is lost."""
        losses, point = 0, None
        while True:
            try:
                with np.errstate(all="ignore"):
                    self._follow()
                return
            except NUMERICAL as error:
                logger.info("The path ends with a numerical error: %r.", error)
                self._trouble = f"Its path ended with the numerical error {error!r}."
                return
            except LostError:
                losses, point = (losses + 1 if point is self._point else 1), self._point
                if losses > self._tuning.crew.losses:
                    raise SolverError(
                        f"Workers were lost {losses} times at one point of the barrier's path. If they ran out of "
                        "memory, give them more, or lower worker_memory."
                    ) from None
                self._resources.notify("A worker is lost. Its years are taken up by the others.")

    def _hire(self, frame: Frame) -> Crew:
        resources, label = self._resources, self.proof.problem.label
        return Crew(frame, resources.executor, resources.stop, resources.notify, label, self._tuning)

    def _begin(self) -> Path:
        frame, journal, self._path = self._framing.frame, self._resources.journal, None
        if not self._cold:
            with journal.timing("start"):
                self._point = caught_up(frame, self._point, self._hire, self._tuning)
        self._path, self._unsaved = Path(frame, self._hire(frame), self._point, journal), 0
        return self._path

    def _follow(self) -> None:
        tuning, proof, path = self._tuning, self.proof, self._begin()
        depth = final_gap(proof.problem, proof.target, tuning.end)
        for attempt in range(tuning.end.attempts):
            path = self._descend(path, depth, careful=attempt > 0)
            if path.standing.gap > proof.target:
                return
            self._settle(path)
            self._operate(path.crew, snap=tuning.end.snap)
            if self._done:
                return
            if self._modules_open or path.standing.gap > depth:
                break
            depth /= tuning.end.deeper
        if not self._modules_open:
            self._operate(path.crew, snap=0.0)

    @property
    def _modules_open(self) -> bool:
        lower, upper = self._framing.limits
        return bool((self.proof.problem.integer & (lower < upper)).any())

    @property
    def _done(self) -> bool:
        """With modules held, the path can do no more than close its own gap."""
        proof, own = self.proof, self._certificate
        return proof.closed or (
            own is not None and proof.plan is not None and own.bound >= proof.enough_for(proof.upper)
        )

    @property
    def _arrived(self) -> bool:
        """Only a bound shows that the path is at its end. Beside a far too high cost, any point's own gap is small."""
        path, own = self._path, self._certificate
        if path is None or own is None:
            return False
        return own.bound >= self.proof.enough_for(path.standing.cost * path.frame.money)

    def _descend(self, path: Path, depth: float, *, careful: bool) -> Path:
        tuning, planned = self._tuning, self.proof.plan is not None or not self._cold
        for _ in descend(path, depth, tuning, careful=careful, warm=np.isinf(self._point.gap) and not self._cold):
            gap, self._unsaved = path.standing.gap, self._unsaved + 1
            midway = not self._midway and gap < tuning.start.midway_gap
            first_plan = not planned and depth < gap < tuning.end.first_plan_gap
            if midway or first_plan or (self._unsaved >= tuning.snapshot_rounds and gap > depth):
                self._take_snapshot(path)
            if midway:
                self._midway = as_arrays(self._framing, self._point, np.float32)
            if first_plan:
                # This far from the end, capacities that are needed cannot be told from smear.
                self._operate(path.crew, snap=0.0)
            planned |= first_plan
            self._recorder.record(path)
            if not self._unsaved and path.crew.outgrown:
                return self._descend(self._begin(), depth, careful=careful)
        return path

    def _settle(self, path: Path) -> None:
        """Mend the duals until they prove about as much as the iterate promises."""
        for left in range(self._tuning.settling_rounds, -1, -1):
            found, now = self._take_snapshot(path), path.standing
            cost = (now.cost + max(now.priced_misses, 0.0)) * path.frame.money
            logger.debug("The duals prove %.9g of %.9g.", found, cost)
            if not left or cost - found <= self._tuning.end.proven_share * (cost - self.proof.enough_for(cost)):
                return
            path.step(self._tuning.careful, settle=True)
            self._recorder.record(path)

    def _take_snapshot(self, path: Path) -> float:
        """Keep the point, hand its duals to the proof, and return the best bound for the modules that are held."""
        (self._point, proposals), self._unsaved = path.snapshot(), 0
        proof, z, master = self.proof, path.frame.point(path.z), self._point.years[-1]
        assert master is not None
        # Duals that grow without end give cuts that are valid, but too steep for any master to work with.
        if len(cuts := _cuts_of(proposals)) == len(proposals) and self._point.gap < self._tuning.diverging_gap:
            weights = self._framing.shares * [proposal.weight for proposal in proposals]
            multipliers = Multipliers(cuts, weights, self._framing.tie_duals(master.dual))
            found = proof.offer_multipliers(multipliers, z)
            if proof.problem.integer.any() and not self._modules_open:
                found = proof.certify(multipliers, z, hold_modules=True)
            if self._certificate is None or found.bound >= self._certificate.bound:
                self._certificate = found
        return -np.inf if self._certificate is None else self._certificate.bound

    def _operate(self, crew: Crew, *, snap: float) -> None:
        if self._modules_open:
            return
        with self._resources.journal.timing("operate"):
            z = snapped(self._framing, self._point, snap)
            if (plan := plan_near(self._framing, crew, self._point, z, self._resources.solvers)) is not None:
                self.proof.offer_plan(*plan, replace=bool(snap) and self.proof.closed)
        logger.debug("The best plan costs %.9g.", self.proof.upper)

    def _solve_rounded(self) -> None:
        """Hold the modules at whole numbers near the relaxation's, and solve for the rest."""
        problem, z = self.proof.problem, self._framing.frame.point(self._point.z)
        self._trouble = "Rounding its modules did not close the gap."
        with logged("Rounding the modules", NoPointError):
            modules = rounded(problem, z, self._resources.solvers, self._tuning.end.rounded_down)
            self.proof.cuts.extend([] if self._certificate is None else self._certificate.multipliers.cuts)
            self._framing, self._certificate = Framing(problem, problem.limits_holding(modules)), None
            self._point, self._cold = cold_point(self._framing.frame, self._tuning.start), True
            self._solve()

    def _hand_over(self) -> Ending | HandOver:
        proof, resources, path = self.proof, self._resources, self._path
        problem, z = proof.problem, self._framing.frame.point(self._point.z)
        proof.cuts.extend([] if self._certificate is None else self._certificate.multipliers.cuts)
        if path is not None and proof.plan is None:
            # Where there is no plan, the duals grow along the proof of that.
            with np.errstate(all="ignore"), logged("The search for a proof of infeasibility", LostError, *NUMERICAL):
                forbidding = _cuts_of(path.snapshot(feasibility=True)[1])
                if (ending := infeasible(problem, forbidding, resources.solvers)) != INACCURATE:
                    return ending
        # An unbounded path has a small gap too, beside its huge cost. Only a bound shows that the point is any good.
        near = np.isfinite(proof.lower) and self._point.gap < self._tuning.start.midway_gap
        start = Start(proof.plan.z if proof.plan else z) if near else None
        self._path = None
        return HandOver(self._trouble, start)

    def seconds_to_finish(self) -> float:
        columns = sum(len(block.cost) for block in self.proof.problem.blocks)
        return (
            0.0
            if self._path is None
            else columns * self._tuning.end.seconds_a_column / min(self._path.crew.workers, len(self._path.crew) - 1)
        )

    def finish_early(self) -> None:
        if (path := self._path) is not None:
            with np.errstate(all="ignore"), logged("Making a last plan", LostError, NoPointError, *NUMERICAL):
                path.crew.rest()
                self._take_snapshot(path)
                self._operate(path.crew, snap=self._tuning.end.snap * (path.standing.gap < self._tuning.end.snap_below))

    def prices(self) -> Certificate:
        if self._certificate is not None:
            return self._certificate
        logger.warning("The run ended before its duals could be checked, so the written prices are all 0.")
        problem = self.proof.problem
        return Certificate(
            -np.inf, Multipliers([], np.empty(0), np.zeros(len(problem.ties.lower))), np.zeros(problem.size)
        )

    def saved(self) -> dict[str, np.ndarray]:
        relaxed = self._modules_open or not self.proof.problem.integer.any()
        return as_arrays(self._framing, self._point, np.float64) if relaxed else self._midway

    def kept(self) -> dict[str, np.ndarray]:
        """Return a point from the middle of the path, from which a changed problem can start."""
        return self._midway


def _cuts_of(proposals: Iterable[Proposal]) -> list[Cut]:
    return [proposal.cut for proposal in proposals if proposal.cut is not None]

"""The steps of a run that every schedule takes in the same way: begin, report, repair, follow a ray, close."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.benders.feasibility import seek_plan
from pypsa_benders.benders.journal import Iteration, Row
from pypsa_benders.benders.last_resort import solve_whole
from pypsa_benders.benders.master import Brief, Proposal
from pypsa_benders.benders.mending import mend, mend_aside, worth_mending
from pypsa_benders.benders.metric import scarce_link_price
from pypsa_benders.benders.reach import reach_cuts
from pypsa_benders.benders.search import Search
from pypsa_benders.benders.start import start
from pypsa_benders.benders.subproblem import Job
from pypsa_benders.benders.tidy import NoPointError
from pypsa_benders.errors import AccuracyError
from pypsa_benders.execution.base import Done
from pypsa_benders.execution.dispatch import Dispatcher
from pypsa_benders.priority.candidate import EXACT, Candidate
from pypsa_benders.priority.largest_error import Perfect
from pypsa_benders.proof.bound import Certificate
from pypsa_benders.proof.diagnosis import INACCURATE, Ending, crossed_limits, infeasible, unbounded_capacity

_MOST_RAYS = 200
_CLOSING_MENDS = 12
# Soft borders that mislead the search this often are given up.
_MOST_MENDINGS = 12
# A plan is made whenever the centre looks this many times nearer to the bound, until the gap is good.
_PLAN_EVERY, _GOOD_PLAN = 8.0, 0.02
# For less it is tried whenever the solves have doubled, but not before this many rounds.
_PLAN_OVERDUE = 8
# Before a time limit, mending gets as long as it took last time, up to this share of the run.
_MENDING_SHARE = 0.1
# A soft border costs this many times what a link is worth when it is scarce.
_BORDER_MARKUP = 6.0


@dataclass
class Run:
    """A search with a place to solve.

    Attributes
    ----------
    observe
        Is told of each iteration, and may return an ending.
    pinned
        Whether each sub-problem belongs to one worker.
    """

    search: Search
    dispatcher: Dispatcher
    observe: Callable[[Iteration], Ending | None]
    pinned: bool = False
    start_seconds: float = 0.0
    _proposal: Proposal | None = None
    _master_seconds: float = 0.0
    _mended: Candidate | None = None
    _excess_at_last_plan: float = np.inf
    _solves_at_last_plan: int = 0
    _mending_seconds: float = 0.0
    _rays: int = 0
    _mendings: int = 0

    @property
    def over(self) -> bool:
        return self.search.ending is not None or self.search.proof.closed or self.search.proof.fault is not None

    def begin(self, resumed: Candidate | None = None) -> None:
        """Find the first centre, and solve every sub-problem there."""
        search, master = self.search, self.search.master
        search.ending = crossed_limits(search.problem, master.solvers)
        if search.ending is not None:
            return
        first = resumed
        if first is None:
            clock = self.dispatcher.executor.now()
            try:
                z, cuts = start(search.problem, master.solvers, master.stop)
            except NoPointError:
                search.ending = infeasible(search.problem, [], master.solvers)
                return
            search.proof.cuts += search.proof.floor + reach_cuts(search.problem) + cuts
            search.border_price = _BORDER_MARKUP * scarce_link_price(search.problem, cuts)
            first = search.open(z, check=True)
            self.start_seconds = self.dispatcher.executor.now() - clock
        self.complete(first)
        if search.ending is None:
            search.calibrate(first, resumed=resumed is not None)
            search.weigh(first)
            if resumed is not None and np.isinf(search.proof.lower):
                search.synchronised_pool()
                if found := master.last_certificate(first.z, search.saving * master.scale, hold_modules=False):
                    search.proof.offer_certificate(found)
            self.report(first)

    def solve(self, jobs: list[Job]) -> None:
        self.dispatcher.run(jobs, self.search.absorb, pinned=self.pinned)

    def complete(self, candidate: Candidate) -> None:
        self.solve([])
        self.solve(self.search.jobs(candidate, np.flatnonzero(~candidate.solved)))
        self.search.offer(candidate)

    def adopt(self, brief: Brief, proposal: Proposal) -> Candidate | None:
        """Act on the master's answer, and return the candidate to work on, if any."""
        search = self.search
        self._proposal = proposal
        self._master_seconds += proposal.seconds
        candidate = search.adopt(brief, proposal)
        if proposal.ray is not None:
            self._follow(proposal.ray)
        elif worth_mending(search):
            candidate = self.shortcut() or candidate
        if candidate is not None and isinstance(search.policy, Perfect) and not candidate.check:
            self._peek(candidate)
        return candidate

    def shortcut(self) -> Candidate | None:
        """Return a candidate that may end the run without the master, which must be idle."""
        search = self.search
        if self.over or search.centre is None or search.centre is self._mended:
            return None
        if not worth_mending(search):
            self._keep_a_plan(search.centre)
            return None
        self._mended = search.centre
        self._mendings += not search.centre.mending
        if self._mendings == _MOST_MENDINGS and search.stages[0] != EXACT:
            search.advance(EXACT, afresh=True)
            return search.open(search.centre.z, check=True)
        return mend(search, search.centre)

    def _keep_a_plan(self, centre: Candidate) -> None:
        """Plans are rare by chance. Make one now and then, for an interrupt and for an honest gap."""
        search, proof = self.search, self.search.proof
        if search.settings.paper_checks or centre.fidelity.coarsening > 1 or search.stages[0] != centre.fidelity:
            return
        excess, proven = search.to_beat - proof.lower, proof.upper - proof.lower
        due_at = max(2 * self._solves_at_last_plan, _PLAN_OVERDUE * len(search.problem))
        stale = excess < min(proven, self._excess_at_last_plan) / _PLAN_EVERY
        overdue = len(search.journal.solves) >= due_at and (proof.plan is None or excess < proven / 2)
        if (stale or overdue) and proof.gap > _GOOD_PLAN and not search.nearly_done and search.is_whole(centre):
            clock = self.dispatcher.executor.now()
            mend_aside(search, centre, self.complete)
            self._mending_seconds = self.dispatcher.executor.now() - clock
            self._excess_at_last_plan, self._solves_at_last_plan = excess, len(search.journal.solves)

    def report(self, candidate: Candidate) -> None:
        """End an iteration."""
        search = self.search
        row = self._row(len(search.journal.history) + 1, candidate)
        search.journal.history.append(row)
        self._master_seconds = 0.0
        estimated = max(search.proof.gap_from(search.to_beat), 0.0)
        ending = self.observe(Iteration(*row, candidate.z[: search.problem.shared].copy(), estimated))
        if not self.over:
            search.ending = ending

    def seconds_to_close(self) -> float:
        """Return about how long `close` would take."""
        search, centre = self.search, self.search.centre
        if centre is None or search.to_beat >= search.proof.upper:
            return 0.0
        subs = np.flatnonzero(~centre.solved | ~centre.feasible | (centre.fidelity != EXACT))
        workers = max(1, len(self.dispatcher.executor.workers()))
        solving = 3 * centre.fidelity.coarsening * self.dispatcher.duration(subs) / workers
        return max(solving, min(self._mending_seconds, _MENDING_SHARE * self.dispatcher.executor.now()))

    def close(self) -> None:
        """After an early stop, make a plan of the centre if that promises to be better than the one in hand."""
        search = self.search
        if search.centre is None or search.to_beat >= search.proof.upper:
            return
        self.solve([])
        candidate = search.centre
        if not search.is_whole(candidate):
            search.advance(EXACT)
            search.integer = True
            z = search.master.propose(search.brief()).z
            if z is None:
                return
            candidate = search.open(z, check=True)
        elif candidate.fidelity.coarsening > 1:
            search.advance(next(stage for stage in search.stages if stage.coarsening == 1))
            candidate = search.open(candidate.z, check=True)
        self.complete(candidate)
        for _ in range(_CLOSING_MENDS):
            if (mended := mend(search, candidate)) is None:
                return
            self.complete(candidate := mended)

    def finish(self, iterate: Callable[[Run], None], resumed: Candidate | None = None) -> None:
        """Begin and iterate. Where the master's accuracy gives out, try the last resort."""
        search, failure = self.search, None
        try:
            self.begin(resumed)
            if not self.over:
                iterate(self)
        except AccuracyError as error:
            failure = error
        if search.ending == INACCURATE and search.proof.plan is None:
            # The master may have overlooked feasibility cuts of a tiny part of the network.
            search.ending = infeasible(search.problem, search.proof.cuts, search.master.solvers)
        if failure or (search.ending == INACCURATE and not search.proof.closed):
            search.ending = solve_whole(search.proof, search.master.solvers, search.master.stop) or search.ending
            if failure and search.ending is None and not search.proof.closed:
                raise failure

    def last_certificate(self) -> Certificate | None:
        """Solve the master once more, for prices that know of the plan's own solves."""
        proof = self.search.proof
        assert proof.plan is not None
        self.search.synchronised_pool()
        money = np.clip(proof.upper - proof.lower, 1e-6 * self.search.master.scale, self.search.master.scale)
        certificate = self.search.master.last_certificate(proof.plan.z, money)
        if certificate is not None and not proof.problem.integer.any():
            proof.offer_certificate(certificate)
            return proof.certificate
        return certificate

    def amend_last_row(self) -> None:
        """Have the history end on the final bounds."""
        history = self.search.journal.history
        if history:
            last, bounds = history[-1], self.search.proof
            history[-1] = last._replace(
                seconds=self.dispatcher.executor.now(),
                lower_bound=bounds.lower,
                upper_bound=bounds.upper,
                gap=bounds.gap,
                solves=len(self.search.journal.solves),
                master_seconds=last.master_seconds + self._master_seconds,
            )
            self._master_seconds = 0.0

    def _row(self, number: int, candidate: Candidate) -> Row:
        search, bounds = self.search, self.search.proof
        return Row(
            iteration=number,
            seconds=self.dispatcher.executor.now(),
            lower_bound=bounds.lower,
            upper_bound=bounds.upper,
            gap=bounds.gap,
            estimate=search.value(candidate),
            exact=candidate.complete and candidate.fidelity.coarsening == 1,
            solves=len(search.journal.solves),
            cuts=0 if self._proposal is None else self._proposal.cuts,
            master_seconds=self._master_seconds,
        )

    def _follow(self, ray: Floats) -> None:
        """Find how the true cost runs along the master's ray. Either that bounds the master, or nothing can."""
        search, problem = self.search, self.search.problem
        self._rays += 1
        if self._rays > _MOST_RAYS:
            raise AccuracyError("The master problem stays unbounded, though no direction is proven to be.")
        slopes = np.zeros(len(problem))

        def take(done: Done) -> None:
            search.absorb(done)
            if done.task.ray:
                slopes[done.task.sub] = done.value.value if done.value.feasible else np.nan

        self.solve([])
        jobs = [Job(sub, search.iteration, ray[inputs], ray=True) for sub, inputs in enumerate(problem.inputs)]
        self.dispatcher.run(jobs, take, pinned=self.pinned)
        size = np.abs(problem.cost * ray).sum() + np.abs(slopes).sum()
        if search.ending is None and not np.isnan(slopes).any() and problem.total(ray, slopes) < -1e-7 * size:
            self._end_on(ray)

    def _end_on(self, ray: Floats) -> None:
        """The cost falls without end along ``ray``, so the problem is unbounded if it has any plan."""
        search = self.search
        if search.proof.plan is None:
            self.close()
            seek_plan(search, self.complete)
        if search.ending is None:
            search.ending = unbounded_capacity(search.problem, ray, search.master.weights)
            if search.proof.plan is None:
                search.ending = Ending("infeasible_or_unbounded", f"No plan was found. {search.ending.message}")

    def _peek(self, candidate: Candidate) -> None:
        """Solve everything in secret, so that the perfect surrogate knows the answers."""
        self.solve([])

        def take(done: Done) -> None:
            candidate.estimates[done.task.sub] = done.value.value
            self.search.journal.hidden_solves += 1

        self.dispatcher.run(self.search.jobs(candidate, range(len(candidate.values))), take, pinned=self.pinned)
        candidate.sent[:] = False

"""The steps of a run that every schedule takes in the same way: begin, report, repair, follow a ray, close."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.benders.diagnosis import Ending, contradiction, infeasible, unbounded_capacity
from pypsa_benders.benders.dispatch import Dispatcher
from pypsa_benders.benders.feasibility import seek_plan
from pypsa_benders.benders.journal import Iteration, Row
from pypsa_benders.benders.master import Brief, Proposal
from pypsa_benders.benders.mending import mend, mend_aside, worth_mending
from pypsa_benders.benders.metric import scarce_link_price
from pypsa_benders.benders.reach import reach_cuts
from pypsa_benders.benders.search import Search
from pypsa_benders.benders.start import floors, start
from pypsa_benders.benders.subproblem import Job, Outcome
from pypsa_benders.benders.tidy import NoPointError
from pypsa_benders.errors import SolverError
from pypsa_benders.priority.candidate import EXACT, Candidate, Fidelity
from pypsa_benders.priority.largest_error import Perfect

_MOST_RAYS = 500
_CLOSING_MENDS = 12
# A plan is made each time that the estimated gap has fallen by this factor.
_PLAN_EVERY = 10.0
# Without any plan, it is also tried whenever the solves have doubled, but not before this many rounds.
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
    _gap_at_last_plan: float = np.inf
    _solves_at_last_plan: int = 0
    _mending_seconds: float = 0.0
    _rays: int = 0

    @property
    def over(self) -> bool:
        return self.search.ending is not None or self.search.bounds.closed

    def begin(self, resumed: Candidate | None = None) -> None:
        """Find the first centre, and solve every sub-problem there."""
        search, master = self.search, self.search.master
        search.ending = contradiction(search.problem)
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
            search.cuts += floors(search.problem) + reach_cuts(search.problem) + cuts
            search.border_price = _BORDER_MARKUP * scarce_link_price(search.problem, cuts)
            first = search.open(z, check=True)
            self.start_seconds = self.dispatcher.executor.now() - clock
        self.complete(first)
        if search.ending is None:
            search.calibrate(first, resumed=resumed is not None)
            search.weigh(first)
            self.report(first)

    def solve(self, jobs: list[Job]) -> None:
        self.dispatcher.run(jobs, self.search.absorb, pinned=self.pinned)

    def complete(self, candidate: Candidate) -> None:
        self.solve([])
        self.solve(self.search.jobs(candidate, np.flatnonzero(~candidate.solved)))
        self.search.bounds.offer(candidate)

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
        return mend(search, search.centre)

    def _keep_a_plan(self, centre: Candidate) -> None:
        """With soft borders, plans are rare by chance. Make one now and then, for an interrupt and for the gap."""
        search = self.search
        if centre.fidelity != Fidelity(soft=True) or search.stages[0] != centre.fidelity or not search.is_whole(centre):
            return
        gap = min(search.bounds.gap_from(search.to_beat), 1.0)
        due_at = max(2 * self._solves_at_last_plan, _PLAN_OVERDUE * len(search.problem))
        overdue = search.bounds.plan is None and len(search.journal.solves) >= due_at
        if overdue or 5 * search.settings.gap < gap < self._gap_at_last_plan / _PLAN_EVERY:
            clock = self.dispatcher.executor.now()
            mend_aside(search, centre, self.complete)
            self._mending_seconds = self.dispatcher.executor.now() - clock
            self._gap_at_last_plan, self._solves_at_last_plan = gap, len(search.journal.solves)

    def report(self, candidate: Candidate) -> None:
        """End an iteration."""
        search = self.search
        row = self._row(len(search.journal.history) + 1, candidate)
        search.journal.history.append(row)
        self._master_seconds = 0.0
        ending = self.observe(Iteration(*row, capacities=candidate.z[: search.problem.shared].copy()))
        if not self.over:
            search.ending = ending

    def seconds_to_close(self) -> float:
        """Return about how long `close` would take."""
        search, centre = self.search, self.search.centre
        if centre is None or search.to_beat >= search.bounds.upper:
            return 0.0
        subs = np.flatnonzero(~centre.solved | ~centre.feasible | (centre.fidelity != EXACT))
        workers = max(1, len(self.dispatcher.executor.workers()))
        solving = 3 * centre.fidelity.coarsening * self.dispatcher.duration(subs) / workers
        return max(solving, min(self._mending_seconds, _MENDING_SHARE * self.dispatcher.executor.now()))

    def close(self) -> None:
        """After an early stop, make a plan of the centre if that promises to be better than the one in hand."""
        search = self.search
        if search.centre is None or search.to_beat >= search.bounds.upper:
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

    def amend_last_row(self) -> None:
        """Have the history end on the final bounds."""
        history = self.search.journal.history
        if history:
            last, bounds = history[-1], self.search.bounds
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
        search, bounds = self.search, self.search.bounds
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
            raise SolverError("The master problem stays unbounded, though no direction is proven to be.")
        slopes = np.zeros(len(problem))

        def take(outcome: Outcome) -> None:
            search.absorb(outcome)
            if outcome.job.ray:
                slopes[outcome.job.sub] = outcome.value if outcome.feasible else np.nan

        self.solve([])
        jobs = [Job(sub, search.iteration, ray[inputs], ray=True) for sub, inputs in enumerate(problem.inputs)]
        self.dispatcher.run(jobs, take, pinned=self.pinned)
        size = np.abs(problem.cost * ray).sum() + np.abs(slopes).sum()
        if search.ending is None and not np.isnan(slopes).any() and problem.total(ray, slopes) < -1e-7 * size:
            self._end_on(ray)

    def _end_on(self, ray: Floats) -> None:
        """The cost falls without end along ``ray``, so the problem is unbounded if it has any plan."""
        search = self.search
        if search.bounds.plan is None:
            self.close()
            seek_plan(search, self.complete)
        if search.ending is None:
            search.ending = unbounded_capacity(search.problem, ray, search.master.weights)
            if search.bounds.plan is None:
                search.ending = Ending("infeasible_or_unbounded", f"No plan was found. {search.ending.message}")

    def _peek(self, candidate: Candidate) -> None:
        """Solve everything in secret, so that the perfect surrogate knows the answers."""
        self.solve([])

        def take(outcome: Outcome) -> None:
            candidate.estimates[outcome.job.sub] = outcome.value
            self.search.journal.hidden_solves += 1

        self.dispatcher.run(self.search.jobs(candidate, range(len(candidate.values))), take, pinned=self.pinned)
        candidate.sent[:] = False

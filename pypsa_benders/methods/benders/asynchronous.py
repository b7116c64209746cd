"""The master solves while the workers do: the paper's static and dynamic allocation."""

from __future__ import annotations

from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.methods.benders.algorithm import end_iteration, take_proposal
from pypsa_benders.methods.benders.candidates import jobs, record_solve, release, wanted
from pypsa_benders.methods.benders.centre import recheck_centre, update_centre
from pypsa_benders.methods.benders.master.proposal import propose
from pypsa_benders.methods.benders.master.request import MasterRequest, Proposal
from pypsa_benders.methods.benders.proposals import next_request
from pypsa_benders.methods.benders.recovery import recover_plan
from pypsa_benders.methods.benders.state import Benders
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.proof.diagnosis import OPTIMAL, Ending
from pypsa_benders.validation import require_between


@dataclass(frozen=True)
class Static:
    """Each sub-problem stays on one worker. The master waits only for the one of highest priority."""

    def iterate(self, run: Benders) -> Ending:
        return _Loop(run, None).iterate()


@dataclass(frozen=True)
class Dynamic:
    """Any worker solves any sub-problem, and the master solves again as soon as there is enough news.

    Both limits are distances between the current candidate and the one that a sub-problem was last started
    for: in money, as a share of the total cost.

    Parameters
    ----------
    h_min
        Up to this distance a sub-problem goes last.
    h_max
        Beyond this distance it goes first.
    """

    h_min: float = 1e-5
    h_max: float = 0.05

    def __post_init__(self) -> None:
        require_between("h_max", self.h_max)
        require_between("h_min", self.h_min, high=self.h_max)

    def iterate(self, run: Benders) -> Ending:
        return _Loop(run, self).iterate()


class _Loop:
    """Workers take what checks still need, oldest first, and then the most promising solves at the newest candidate."""

    def __init__(self, run: Benders, dynamic: Dynamic | None) -> None:
        assert run.state.centre is not None
        self.run, self.journal, self.dispatcher, self.dynamic = run, run.resources.journal, run.dispatcher, dynamic
        self.master = replace(
            run.master, resources=replace(run.resources, stop=lambda: self.ended or run.resources.stop())
        )
        self.ended = False
        self.newest: Candidate = run.state.centre
        self.checks: list[Candidate] = []
        self.undecided: Candidate | None = None
        self.awaited = 0
        self.all_subs = np.arange(len(self.run.problem))
        self.started_at = [self.newest.position] * len(self.run.problem)
        self.asked: tuple[MasterRequest, Future[Proposal]] | None = None
        self.solves_when_asked = -1

    def iterate(self) -> Ending:
        try:
            while not self.run.is_decided:
                if (ending := self._take_news() or self._hand_out_work()) is not None:
                    return ending
        finally:
            self.ended = True
        return OPTIMAL

    def _take_news(self) -> Ending | None:
        """Take the master's answer, and conclude the checks that are complete."""
        if self.asked is not None and self.asked[1].done():
            (request, answer), self.asked = self.asked, None
            candidate = take_proposal(self.run, request, answer.result())
            if isinstance(candidate, Ending):
                return candidate
            self._move_on(candidate)
        for check in [each for each in self.checks if each.complete]:
            self.checks.remove(check)
            if (ending := self._conclude(check)) is not None:
                return ending
        return OPTIMAL if self.run.is_decided else None

    def _hand_out_work(self) -> Ending | None:
        """Keep the workers and the master busy, and wait for one of them."""
        self._feed_workers()
        if self.asked is None and self._has_news():
            if self.undecided is not None and (ending := self._conclude(self.undecided)) is not None:
                return ending
            if self.run.is_decided:
                return OPTIMAL
            if not self.checks and (recovered := recover_plan(self.run)) is not None:
                self._move_on(recovered)
                return None
            request, self.solves_when_asked = next_request(self.run), len(self.journal.solves)
            self.asked = request, self.dispatcher.executor.aside(partial(propose, self.master, request))
        for done in self.dispatcher.collect():
            record_solve(self.run, done)
        return None

    def _conclude(self, candidate: Candidate) -> Ending | None:
        if candidate is self.undecided:
            self.undecided = None
        update_centre(self.run, candidate)
        return end_iteration(self.run, candidate)

    def _move_on(self, candidate: Candidate | None) -> None:
        # Solves that ended while the master was busy may have changed how the last candidate looks.
        recheck_centre(self.run, self.newest)
        if candidate is None:
            self.solves_when_asked = -1
            return
        self.newest = candidate
        if not candidate.check:
            self.undecided = candidate
            self.awaited = int(np.argmax(self._scores()))
        elif candidate not in self.checks:
            self.checks.append(candidate)
        under_way = {job.iteration for job in self.dispatcher.tasks_under_way()}
        release(self.run, [candidate, *self.checks], under_way)

    def _has_news(self) -> bool:
        """Tell whether the master would now find something new."""
        if len(self.journal.solves) == self.solves_when_asked and self.dispatcher.busy:
            return False
        newest = self.newest
        if newest.complete and not self.checks:
            return True
        if self.run.policy.solves_all:
            unsent = np.flatnonzero(~newest.sent)
            workers = max(1, len(self.dispatcher.executor.workers()))
            ahead = 0.5 * self.journal.history[-1].master_seconds * workers
            nearly_sent = not len(unsent) or (self.dynamic is not None and self.dispatcher.duration(unsent) < ahead)
            centre = self.run.state.centre
            fresh = newest.solved.mean() >= 0.5 and centre is not None and newest.fidelity == centre.fidelity
            return nearly_sent and fresh and len(self.checks) < self.run.tuning.search.most_checks
        if self.checks:
            return False
        return not wanted(self.run, newest) and (self.dynamic is not None or bool(newest.solved[self.awaited]))

    def _feed_workers(self) -> None:
        ranked = None
        for worker in self.dispatcher.free_workers():
            if self._resend(worker) or any(self._send(worker, check, self.all_subs, None) for check in self.checks):
                continue
            if not self.newest.check and not self.newest.sent.all():
                ranked = np.argsort(-self._scores(), kind="stable") if ranked is None else ranked
                self._send(worker, self.newest, ranked, max(1, wanted(self.run, self.newest), len(ranked) // 10))

    def _resend(self, worker: str) -> bool:
        oldest = {job.sub: job for job in reversed(self.dispatcher.lost)}
        lost = [oldest[sub] for sub in self.dispatcher.choose(worker, list(oldest), pinned=self.run.pinned)]
        if lost:
            self.dispatcher.lost = [job for job in self.dispatcher.lost if job not in lost]
            self.dispatcher.send(worker, lost)
        return bool(lost)

    def _send(self, worker: str, candidate: Candidate, subs: np.ndarray, window: int | None) -> bool:
        ready = subs[~candidate.sent[subs] & (self.dispatcher.running[subs] == 0)]
        batch = self.dispatcher.choose(worker, ready.tolist(), pinned=self.run.pinned, window=window)
        for sub in batch:
            self.started_at[sub] = candidate.position
        if batch:
            self.dispatcher.send(worker, jobs(self.run, candidate, batch))
        return bool(batch)

    def _scores(self) -> Floats:
        """Rank the sub-problems at the newest candidate, with the distance rules on top."""
        scores = self.run.policy.scores(self.newest)
        ranks = np.argsort(np.argsort(scores, kind="stable")) / len(scores)
        if self.dynamic is None:
            return ranks
        position, inputs = self.newest.position, self.run.problem.inputs
        distances = np.array(
            [np.linalg.norm(position[i] - at[i]) for i, at in zip(inputs, self.started_at, strict=True)]
        )
        return ranks + (distances > self.dynamic.h_max) - (distances <= self.dynamic.h_min)

"""The master and the sub-problems take turns: the paper's Algorithms 1 to 3."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_benders.benders.run import Run
from pypsa_benders.priority.candidate import Candidate


@dataclass(frozen=True)
class Rounds:
    """Each batch is solved to its end before the next is chosen, in this process or on all workers."""

    pinned = False

    def iterate(self, run: Run) -> None:
        search = run.search
        while not run.over:
            if (candidate := run.shortcut()) is None:
                brief = search.brief()
                candidate = run.adopt(brief, search.master.propose(brief))
            if candidate is not None and not run.over:
                _evaluate(run, candidate)
                search.weigh(candidate)
                run.report(candidate)
                search.release()


def _evaluate(run: Run, candidate: Candidate) -> None:
    search = run.search
    while not run.over and (count := search.wanted(candidate)):
        unsolved = np.flatnonzero(~candidate.solved)
        if count < len(unsolved):
            count = max(count, len(run.dispatcher.executor.workers()))
            unsolved = unsolved[np.argsort(-search.policy.scores(candidate)[unsolved], kind="stable")[:count]]
        run.solve(search.jobs(candidate, unsolved))

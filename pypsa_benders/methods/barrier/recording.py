"""A round of the barrier as a row of the history, and a row of the solves for each stretch."""

from __future__ import annotations

import numpy as np

from pypsa_benders.methods.barrier.path import Path
from pypsa_benders.proof.diagnosis import Ending
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.journal import Iteration, Solve
from pypsa_benders.running.method import Resources


class EndedError(Exception):
    """A limit or the user's callback has ended the run."""

    def __init__(self, ending: Ending) -> None:
        self.ending = ending


class Recorder:
    """Writes each round into the journal, and shows it to the run's observer."""

    def __init__(self, proof: Proof, resources: Resources) -> None:
        self._proof, self._resources = proof, resources
        self._mastered = resources.journal.steps.get("master", 0.0)

    def record(self, path: Path) -> None:
        resources, proof, now = self._resources, self._proof, path.standing
        journal, crew = resources.journal, path.crew
        number, mastered = len(journal.history) + 1, journal.steps.get("master", 0.0)
        for sub, keys in enumerate(crew.keys[:-1]):
            for done in (crew.worked.pop(key) for key in keys):
                worked = done.worker, done.start, done.seconds
                journal.solves.append(Solve(number, sub, *worked, np.nan, np.nan, np.nan, "newton"))
        row = Iteration(
            *(number, resources.executor.now(), proof.lower, proof.upper, proof.gap),
            estimate=now.cost * path.frame.money,
            exact=False,
            solves=len(journal.solves),
            cuts=0,
            master_seconds=mastered - self._mastered,
            capacities=path.frame.point(path.z)[: proof.problem.shared],
            estimated_gap=now.gap,
        )
        self._mastered = mastered
        journal.history.append(row)
        if (ending := resources.observe(row)) is not None:
            raise EndedError(ending)

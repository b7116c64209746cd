"""An iteration of the barrier as a row of the history, and a row of the solves for each year."""

from __future__ import annotations

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.residuals import Residuals
from pypsa_benders.ipm.workers import Work
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.journal import Iteration, Solve
from pypsa_benders.running.method import EndedError, Resources


class Recorder:
    """Writes each iteration into the journal, and shows it to the run's observer."""

    def __init__(self, proof: Proof, resources: Resources) -> None:
        self._proof, self._resources = proof, resources
        self._master_seconds = resources.journal.steps.get("master", 0.0)

    def record(self, residuals: Residuals, columns: Floats, work: dict[int, Work]) -> None:
        """Take the years' ``work`` out of its mapping. Raises `EndedError` if the run is to end."""
        resources, proof, journal = self._resources, self._proof, self._resources.journal
        number, master_seconds = len(journal.history) + 1, journal.steps.get("master", 0.0)
        for sub in sorted(work):
            done = work.pop(sub)
            solve = Solve(number, sub, done.worker, done.start, done.seconds, np.nan, np.nan, np.nan, kind="newton")
            journal.solves.append(solve)
        row = Iteration(
            iteration=number,
            seconds=resources.executor.now(),
            lower_bound=proof.lower,
            upper_bound=proof.upper,
            gap=proof.gap,
            estimate=residuals.cost * proof.problem.units.money,
            exact=False,
            solves=len(journal.solves),
            cuts=0,
            master_seconds=master_seconds - self._master_seconds,
            capacities=columns[: proof.problem.shared],
            estimated_gap=residuals.gap,
        )
        self._master_seconds = master_seconds
        journal.history.append(row)
        if (ending := resources.observe(row)) is not None:
            raise EndedError(ending)

import time

import pytest
import toy

from pypsa_benders import Dynamic
from pypsa_benders.methods.benders.subproblem import Subproblem


@pytest.mark.parametrize("schedule", ["synchronous", "static", Dynamic(h_min=1e-3, h_max=0.01)], ids=str)
@pytest.mark.parametrize("workers", [1, 2, 3, 7])
def test_one_slow_scenario_keeps_the_bounds_sound(monkeypatch, workers, schedule):
    def slowly(self, job, stop):
        time.sleep(0.04 * (job.sub == 2))
        return solve(self, job, stop)

    solve = Subproblem.solve
    monkeypatch.setattr(Subproblem, "solve", slowly)
    monkeypatch.setattr("pypsa_benders.execution.choice.usable_cores", lambda: 2)
    outcome = toy.run(toy.problem(), workers, schedule=schedule, surrogate="nearest")
    toy.assert_proven(outcome, toy.optimum())
    placed = {(solve.sub, solve.worker) for solve in outcome.journal.solves}
    assert len({worker for _, worker in placed}) >= min(workers, 5)
    if schedule == "static":
        assert len(placed) == 5

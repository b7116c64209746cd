"""A run with soft borders has a plan in hand long before it ends."""

import time

import numpy as np
import pytest
import toy

from pypsa_benders.benders.mending import mend_aside
from pypsa_benders.benders.run import _PLAN_OVERDUE


def test_a_level_out_of_reach_is_repaired_with_the_neighbouring_blocks():
    problem = toy.problem(4, shedding=False)
    z = toy.run(problem).proof.plan.z.copy()
    z[problem.links(0)[0]] = z[2] = 1e4
    with toy.begun(problem) as run:
        search = run.search
        assert search.proof.plan is None
        search.border_price = np.inf
        candidate = search.open(z, check=True)
        mend_aside(search, candidate, run.complete)
    assert not candidate.feasible.all()
    assert search.proof.upper == pytest.approx(toy.optimum(shedding=False) + 60 * 1e4, rel=0.1)


def test_without_a_plan_mending_is_tried_each_time_that_the_solves_have_doubled(monkeypatch):
    def fail(search, candidate, complete):
        tries.append(len(search.journal.solves))

    tries, problem = [], toy.problem(4, shedding=False)
    monkeypatch.setattr("pypsa_benders.benders.run.mend_aside", fail)
    with toy.begun(problem) as run:
        for _ in range(4 * _PLAN_OVERDUE):
            run.shortcut()
            run.complete(run.search.open(run.search.centre.z, check=True))
    assert [solves / len(problem) for solves in tries] == [_PLAN_OVERDUE, 2 * _PLAN_OVERDUE, 4 * _PLAN_OVERDUE]


def test_a_time_limit_leaves_as_long_for_mending_as_it_took_before(monkeypatch):
    monkeypatch.setattr("pypsa_benders.benders.run.mend_aside", lambda *_: time.sleep(0.5))
    monkeypatch.setattr("pypsa_benders.benders.run._MENDING_SHARE", 1.0)
    with toy.begun(toy.problem(4, shedding=False)) as run:
        run.search.proof.accept_bound(0.0)
        run.shortcut()
        assert run.seconds_to_close() >= 0.5

"""A run with soft borders has a plan in hand long before it ends."""

import numpy as np
import pytest
import toy

from pypsa_benders.methods.benders import recovery
from pypsa_benders.methods.benders.candidates import open_candidate, solve_all


def test_a_level_out_of_reach_is_resolved_with_the_neighbouring_blocks():
    problem = toy.problem(4, shedding=False)
    z = toy.run(problem).proof.plan.z.copy()
    z[problem.links(0)[0]] = z[2] = 1e4
    run = toy.begun(problem)
    assert run.proof.plan is None
    run.state.border_price = np.inf
    candidate = open_candidate(run, z, check=True)
    recovery.recover_aside(run, candidate)
    assert not candidate.feasible.all()
    assert run.proof.upper == pytest.approx(toy.optimum(shedding=False) + 60 * 1e4, rel=0.1)


def test_without_a_plan_recovery_is_tried_each_time_that_the_solves_have_doubled(monkeypatch):
    tries, run = [], toy.begun(toy.problem(4, shedding=False))
    monkeypatch.setattr(recovery, "recover_aside", lambda *_: tries.append(len(run.resources.journal.solves)))
    for _ in range(32):
        recovery.recover_plan(run)
        solve_all(run, open_candidate(run, run.state.centre.z, check=True))
    assert [solves / len(run.problem) for solves in tries] == [8, 16, 32]


def test_time_is_set_aside_to_finish_only_until_the_centre_is_a_plan():
    run = toy.begun(toy.problem(4, shedding=False))
    assert run.proof.plan is None
    assert recovery.seconds_to_finish(run) >= run.dispatcher.duration(range(len(run.problem))) > 0
    recovery.finish_early(run)
    assert toy.optimum(shedding=False) <= run.proof.upper < 3 * toy.optimum(shedding=False)
    run.state.centre = open_candidate(run, run.proof.plan.z)
    solve_all(run, run.state.centre)
    run.state.centre.values[:] = run.proof.plan.values
    assert recovery.seconds_to_finish(run) == 0

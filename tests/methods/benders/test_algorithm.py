import itertools
import logging

import numpy as np
import pytest
import toy

from pypsa_benders import Adaptive, TrustRegion
from pypsa_benders.api.options import Options
from pypsa_benders.methods.benders.algorithm import iterate
from pypsa_benders.methods.benders.candidates import open_candidate, solve_all
from pypsa_benders.methods.benders.centre import update_centre
from pypsa_benders.methods.benders.regularization import Feedback
from pypsa_benders.methods.benders.rules import OurRules
from pypsa_benders.methods.benders.state import Stall
from pypsa_benders.problem.model import Risk


@pytest.mark.parametrize("kind", [{"shedding": False}, {"curved": True}, {"risk": Risk(0.7, 0.6)}], ids=str)
@pytest.mark.parametrize(("blocks", "schedule"), [(1, "sequential"), (4, "sequential"), (4, "dynamic")])
def test_feasibility_cuts_quadratic_costs_and_risk(kind, blocks, schedule):
    outcome = toy.run(toy.problem(blocks, **kind), 2 * (schedule == "dynamic"), schedule=schedule)
    toy.assert_proven(outcome, toy.optimum(**kind))


def test_no_cut_lies_above_a_solve_without_slack():
    solves = toy.run(toy.problem(), surrogate=None, gap=1e-8).journal.table("solves")
    errors = (solves["exact"] - solves["cut_value"]) / np.maximum(solves["exact"], 1.0)
    assert -1e-9 < np.nanmin(errors) < 1e-7 < np.nanmax(errors)


def test_a_very_tight_gap():
    toy.assert_proven(toy.run(toy.problem(3), gap=1e-8), toy.optimum())


def test_with_reward_per_solve_a_run_repeats_exactly():
    first, second = (toy.run(toy.problem(3), surrogate=Adaptive(reward="solve")).journal.solves for _ in range(2))
    assert [(solve.sub, solve.exact) for solve in first] == [(solve.sub, solve.exact) for solve in second]


def test_the_adaptive_policy_skips_solves_and_starves_no_sub_problem():
    outcome = toy.run(toy.problem(4), surrogate=Adaptive(reward="solve"), gap=1e-5)
    everything = toy.run(toy.problem(4), surrogate=None, gap=1e-5)
    subs = np.array([solve.sub for solve in outcome.journal.solves])
    assert len(subs) < len(everything.journal.solves)
    assert max(np.diff(np.flatnonzero(subs == sub)).max() for sub in range(20)) <= 6 * 20


@pytest.mark.parametrize("surrogate", [{}, {"surrogate": "idw"}, {"surrogate": "svr"}, {"surrogate": None}], ids=str)
def test_the_papers_radius_halves_and_an_iteration_solves_one_year_or_all(surrogate, monkeypatch):
    if surrogate == {"surrogate": "svr"}:
        # The paper's own rule, which may neglect a year for ever.
        monkeypatch.setattr("pypsa_benders.priority.largest_error.LargestError._longest_wait", np.inf)
    radii = []
    run = toy.begun(toy.problem(), lambda run: radii.append(run.state.radius), preset="paper", **surrogate)
    iterate(run)
    assert run.proof.lower - 1e-3 <= toy.optimum() <= run.proof.upper <= 1.001 * toy.optimum()
    # Only this surrogate is poor enough to let the ball shrink around a false optimum.
    assert set(np.divide(radii[1:], radii[:-1])) == ({0.5, 1, 2} if surrogate == {"surrogate": "svr"} else {0.5, 1})
    solves = set(np.diff([row.solves for row in run.resources.journal.history]))
    assert solves == ({5} if surrogate == {"surrogate": None} else {1, 5})


@pytest.mark.parametrize(("preset", "moves"), [("paper", True), (None, False)])
def test_only_the_papers_convergence_check_forces_a_serious_step(preset, moves):
    run = toy.begun(toy.problem(), preset=preset, surrogate="nearest")
    before, worse = run.state.centre, open_candidate(run, 0.5 * run.state.centre.z, check=True)
    solve_all(run, worse)
    assert run.cost(worse) > run.cost(before)
    update_centre(run, worse)
    assert run.state.centre is (worse if moves else before)
    assert run.proof.upper == pytest.approx(run.cost(before))


@pytest.mark.parametrize(
    ("size", "gap", "resized"),
    [(0.004, 0.0014, 0.002), (0.004, 0.0016, 0.004), (0.004, 0.015, 0.004), (0.004, 0.017, 0.008), (0.008, 1.0, 0.01)],
)
def test_the_papers_radius_halves_if_the_ball_costs_little_and_recovers_if_the_gap_opens(size, gap, resized):
    step = Feedback(length=size, predicted=0.001, achieved=0.0, serious=False, share=0.1, gap=gap)
    assert TrustRegion(radius=0.01, adaptive=False).resize(size, step) == resized


def test_a_named_keyword_overrules_the_preset():
    paper, named = Options(preset="paper"), Options(preset="paper", blocks="auto", regularization="trust-region")
    assert (paper.blocks, paper.regularization) == (1, TrustRegion(radius=0.01, adaptive=False))
    assert (named.blocks, named.regularization, named.schedule) == ("auto", TrustRegion(), "sequential")


def test_a_stall_ends_only_when_a_gap_falls_by_a_hundredth_above_the_target():
    stall = Stall()
    for gaps, rounds in [((1.0, 1.0), 0), ((0.995, 2.0), 1), ((2.0, 0.98), 0), ((1e-4, 1e-4), 0), ((1e-9, 1e-9), 1)]:
        stall.rounds += 1
        stall.observe(1e-3, *gaps)
        assert stall.rounds == rounds


@pytest.mark.parametrize("patience", [1, 3])
def test_idle_cuts_leave_the_master_and_return(patience):
    # With the usual patience, so short a search has no need to bring a cut back.
    masks, rules = [], OurRules(block_patience=patience)
    run = toy.begun(toy.problem(4), lambda run: masks.append(run.pool().active), surrogate=None, gap=1e-6, rules=rules)
    iterate(run)
    assert run.proof.upper == pytest.approx(toy.optimum(), rel=1e-6)
    assert masks[-1].sum() < len(masks[-1])
    assert any((~before & after[: len(before)]).any() for before, after in itertools.pairwise(masks))


def test_each_step_is_timed_and_logged(caplog):
    with caplog.at_level(logging.DEBUG, "pypsa_benders"):
        steps = toy.run(toy.problem(2), surrogate="nearest").journal.steps
    assert {"start", "sub-problems", "plain master", "regularised master", "surrogates"} <= set(steps)
    assert all(f"{step} took" in caplog.text for step in steps)
    assert "Serious step" in caplog.text

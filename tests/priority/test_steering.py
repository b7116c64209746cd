import numpy as np
import pytest
import toy
from policies import TakingTurns

from pypsa_benders.methods.benders.algorithm import iterate, solve_subproblems
from pypsa_benders.methods.benders.candidates import open_candidate
from pypsa_benders.priority.base import SubproblemIndex
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.priority.largest_error import LargestError, Perfect


def steering(**members):
    policy = TakingTurns()
    vars(policy).update(members)
    return policy


def test_a_policy_sets_the_radius_within_a_factor_of_the_usual_one():
    usual, radii = [], []

    def radius(features):
        usual.append(features["radius"][0])
        return usual[-1] * (1.5 if len(usual) % 2 else 1e-9)

    run = toy.begun(toy.problem(), lambda run: radii.append(run.state.radius), surrogate=steering(radius=radius))
    iterate(run)
    np.testing.assert_allclose(np.divide(radii[1:5], usual[:4]), [1.5, 0.25, 1.5, 0.25])


@pytest.mark.parametrize(
    "members",
    [
        {"radius": lambda features: np.nan},
        {"radius": lambda features: 1e-30},
        {"radius": lambda features: 1e30},
        {"check": lambda features: True},
        {"check": lambda features: False},
        {"check": lambda features: features["due"]},
    ],
    ids=["no number", "tiny", "huge", "always", "never", "an array"],
)
def test_bad_steering_costs_only_time(members):
    toy.assert_proven(toy.run(toy.problem(), surrogate=steering(**members)), toy.optimum())


def test_a_policy_that_always_checks_makes_more_plans():
    plans = [
        toy.run(toy.problem(), surrogate=policy).journal.table("history")["exact"].sum()
        for policy in (steering(), steering(check=lambda features: True))
    ]
    assert plans[1] > plans[0]


@pytest.mark.parametrize(("preset", "solves"), [(None, 1), ("paper", 5)])
def test_only_our_check_ends_once_it_has_failed(preset, solves):
    run = toy.begun(toy.problem(), preset=preset, surrogate="nearest")
    run.state.centre = poor = open_candidate(run, 0.5 * run.state.centre.z, check=True)
    solve_subproblems(run, poor)
    assert poor.solved.sum() == solves


def candidate(iteration, cut_values):
    return Candidate(iteration, np.ones(3), np.ones(3), np.array(cut_values), np.full(3, 1 / 3), predicted=1000.0)


def test_a_solve_that_stopped_early_leaves_no_error_and_a_refuted_estimate_goes_first():
    rule = LargestError(SubproblemIndex(np.arange(3), np.zeros(3, int), [np.arange(3)] * 3), "nearest", 0, 1)
    solved = candidate(1, [0.0, 0.0, 0.0])
    solved.values[:], solved.shortfalls[0] = [103.0, 100.0, 100.0], 3.0
    for sub in range(3):
        rule.learn(solved, sub, 0.0)
    later = candidate(2, [100.0, 99.999, 110.0])
    later.estimates = rule.estimate(later)
    assert later.estimates.tolist() == [100, 100, 100]
    assert np.argsort(-rule.scores(later)).tolist() == [2, 1, 0]


@pytest.mark.parametrize(("kind", "iteration", "first"), [(LargestError, 7, 0), (LargestError, 8, 2), (Perfect, 8, 0)])
def test_a_year_that_has_waited_for_two_rounds_goes_first(kind, iteration, first):
    rule = kind(SubproblemIndex(np.arange(3), np.zeros(3, int), [np.arange(3)] * 3), "nearest", 0, 1)
    for sub, when in enumerate((6, 5, 1)):
        solved = candidate(when, [0.0, 0.0, 0.0])
        solved.values[:] = 100.0
        rule.learn(solved, sub, 0.0)
    later = candidate(iteration, [10.0, 50.0, 100.0])
    later.estimates[:] = 100.0
    assert rule.scores(later).argmax() == first

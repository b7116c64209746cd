import itertools
from dataclasses import replace

import numpy as np
import pytest
import toy
from audit import solve
from one_bus import build
from policies import TakingTurns

import pypsa_benders
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.split import split


def test_a_policy_picks_the_solves_and_is_told_of_each():
    policy = TakingTurns()
    solves = toy.run(toy.problem(), surrogate=policy).journal.solves
    assert isinstance(policy, pypsa_benders.Policy)
    assert [solve.sub for solve in solves[5:10]] == [0, 1, 2, 3, 4]
    assert [outcome.sub for outcome in policy.outcomes] == [solve.sub for solve in solves]
    sixth, share = solves[5], policy.outcomes[5].error
    assert share == policy.seen[1]["error"][0]
    assert (share > 0) == (sixth.exact > sixth.cut_value)
    assert all(each.shape == (5,) and np.isfinite(each).all() for seen in policy.seen for each in seen.values())


def test_the_features_do_not_depend_on_the_currency():
    seen = []
    for rate in (1.0, 1024.0):
        parts = [split(replace(model, cost=rate * model.cost), 1) for model in toy.models()]
        toy.run(Problem(list("abcde"), toy.WEIGHTS, None, parts), surrogate=(policy := TakingTurns()), max_iterations=4)
        seen.append(np.array([list(features.values()) for features in policy.seen]))
    np.testing.assert_allclose(*seen, rtol=1e-2, atol=1e-4)


def test_the_api_reference_names_every_feature():
    toy.run(toy.problem(), surrogate=(policy := TakingTurns()), max_iterations=2)
    assert [name for name in policy.seen[0] if f"`{name}`" not in pypsa_benders.Policy.__doc__] == []


class Bad:
    state = {"model": object()}  # noqa: RUF012

    def __init__(self, choice, estimate):
        self.choose, self.estimate = choice, lambda features: np.full(len(features["solved"]), estimate)

    def observe(self, outcome):
        raise RuntimeError


BAD = {
    "idle": Bad(lambda features: [], 0.0),
    "stubborn": Bad(lambda features: itertools.repeat(0), np.inf),
    "out of range": Bad(lambda features: [99, -1], -np.inf),
    "fractions": Bad(lambda features: features["waited"], np.nan),
    "meddling": Bad(lambda features: features["error"].fill(1.0), "text"),
    "greedy": Bad(lambda features: features["solved"] >= 0, 1e300),
}


@pytest.mark.parametrize(("blocks", "schedule"), [(1, "sequential"), (2, "dynamic")])
@pytest.mark.parametrize("name", BAD)
def test_a_bad_policy_costs_only_time(name, blocks, schedule, caplog):
    outcome = toy.run(toy.problem(blocks), 2 * (schedule == "dynamic"), surrogate=BAD[name], schedule=schedule)
    toy.assert_proven(outcome, toy.optimum())
    assert caplog.text.count("observe failed") == 1
    assert caplog.text.count("choose failed") == (name in ("out of range", "fractions", "meddling"))


def test_the_class_of_a_policy_is_refused():
    with pytest.raises(pypsa_benders.InputError, match=r"Pass TakingTurns\(\)"):
        pypsa_benders.solve(build(2), surrogate=TakingTurns)


def test_a_checkpoint_keeps_the_state_and_serves_other_policies_too(tmp_path, caplog):
    path, second = tmp_path / "run", TakingTurns()
    first = solve(build(3), surrogate=TakingTurns(), checkpoint=path, max_iterations=4)
    solve(build(3), surrogate=second, checkpoint=path, max_iterations=3)
    assert second.state["solves"] == len(first.solves) + len(second.outcomes)
    assert solve(build(3), surrogate=BAD["idle"], checkpoint=path).condition == "optimal"
    assert "state failed" in caplog.text

import sys

import numpy as np
import pytest
from audit import assert_matches, cost_of, optimized, solve
from one_bus import build
from processes import cluster_of

from pypsa_benders import InputError, load_policy, train
from pypsa_benders.cli import main
from pypsa_benders.learning import course, perceptron, record
from pypsa_benders.learning.imitation import imitate
from pypsa_benders.learning.reinforcement import reinforce, trials
from pypsa_benders.learning.trained import HABITS

pytest.importorskip("torch")

QUICK = {"episodes": 1, "gap": 1e-2, "progress": False}


def assert_same(one, other):
    assert one.curve == other.curve
    assert all(np.array_equal(one.weights[name], other.weights[name]) for name in one.weights)


@pytest.fixture(scope="module")
def trained():
    return train(build(4), rounds=2, **QUICK)


def test_imitation_learns_which_error_is_largest_and_how_large():
    random = np.random.default_rng(0)
    lessons = [random.normal(size=(random.integers(3, 9), perceptron.INPUTS + 1)) for _ in range(550)]
    for lesson in lessons:
        lesson[:, -2], lesson[:, -1] = 0.0, np.exp(lesson[:, 3])
    weights, tests = imitate(lessons[50:], random), lessons[:50]
    answers = [perceptron.forward(weights, lesson[:, :-1], np.ones(len(lesson))) for lesson in tests]
    hits = [answer[1].argmax() == test[:, -1].argmax() for answer, test in zip(answers, tests, strict=True)]
    assert np.mean(hits) > 0.8
    assert np.abs(np.concatenate([answer[0] for answer in answers]) - np.vstack(tests)[:, 3]).mean() < 0.4


def test_reinforcement_finds_the_habits_that_need_fewest_solves():
    random, best, habits = np.random.default_rng(0), np.linspace(-1, 1, len(HABITS)), np.zeros(len(HABITS))
    for number in range(1, 80):
        tried = trials(habits, 32, random)
        habits = reinforce(habits, tried, 100 * np.exp(0.05 * ((tried - best) ** 2).sum(axis=2)), number)
    np.testing.assert_allclose(habits, best, atol=0.1)


def test_a_training_checkpoint_of_format_1_gets_the_habits_that_steer(tmp_path, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(record, "VERSION", 1)
        record.TrainingState({"seed": 0}, weights={"habits": np.ones(8)}).save(tmp_path / "old")
    assert record.resumed(tmp_path / "old", {"seed": 0}).weights["habits"].tolist() == [1] * 8 + [0] * 4


def test_a_trained_policy_solves_a_network_with_other_years(trained):
    assert [row["round"] for row in trained.curve] == [0, 1, 2]
    assert_matches(solve(build([7, 8, 9]), surrogate=trained), cost_of(optimized(build([7, 8, 9]))))


@pytest.mark.long
def test_an_interrupted_training_resumes_to_the_same_policy(trained, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    path, n = tmp_path / "training", build(4)
    with monkeypatch.context() as patch:
        patch.setattr(course, "imitate", interrupt)
        with pytest.raises(KeyboardInterrupt):
            train(n, checkpoint=path, **QUICK)
    train(n, rounds=1, checkpoint=path, **QUICK)
    assert_same(train(n, rounds=2, checkpoint=path, **QUICK), trained)
    assert not n.is_solved
    before = path.read_bytes()
    for network, seed, cause in ((n, 1, "seed=0, not 1"), (build(3), 0, "other networks")):
        with pytest.raises(InputError, match=cause):
            train(network, checkpoint=path, seed=seed, **QUICK)
    assert path.read_bytes() == before


@pytest.mark.long
def test_a_cluster_trains_the_same_policy_and_another_seed_does_not(trained):
    with cluster_of(2) as (_, client):
        assert_same(train(build(4), rounds=2, client=client, **QUICK), trained)
    assert not np.array_equal(train(build(4), rounds=0, seed=1, **QUICK).weights["last"], trained.weights["last"])


@pytest.mark.slow
def test_the_command_writes_a_policy_that_solve_takes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    build(3).export_to_netcdf("grid.nc")
    command = "train grid.nc --synthetic 1 --episodes 2 --rounds 1 --gap 0.05 -o a.policy --curve a.png"
    assert main(command.split()) == 0
    assert "round   1" in capsys.readouterr().err
    assert load_policy("a.policy").training["networks"] == 2
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert main(["solve", "grid.nc", "-o", "plan.nc", "--surrogate", "a.policy"]) == 0
    assert main(["train", "grid.nc", "-o", "grid.nc"]) == 2
    assert "would replace a network" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"rounds": -1}, "rounds must be"),
        ({"episodes": 1}, "at least 2"),
        ({"curve": "curve.pdf"}, r"\.png"),
        ({"round": 3}, "round"),
        ({"checkpoint": __file__}, "not that of a training"),
        ({"networks": []}, "list is empty"),
    ],
)
def test_bad_keywords_are_named(keywords, cause):
    with pytest.raises(InputError, match=cause):
        train(**{"networks": ["a.nc", "b.nc"]} | keywords)


def test_networks_without_a_choice_or_an_optimum_are_refused():
    with pytest.raises(InputError, match="only one sub-problem"):
        train(build(1), **QUICK)
    n = build(2)
    n.loads["p_set"] = 1e6
    with pytest.raises(InputError, match="Network 1 cannot be trained on"):
        train(n, **QUICK)


def test_without_torch_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match="Training needs torch"):
        train("a.nc")

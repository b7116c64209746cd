import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import toy

from pypsa_benders import InputError, load_policy
from pypsa_benders.learning.trained import shipped_policy


@pytest.fixture
def path(tmp_path):
    shipped_policy().save(tmp_path / "mine.policy")
    return tmp_path / "mine.policy"


def test_a_saved_policy_repeats_the_run_without_torch(path, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "torch", None)
    outcomes = [toy.run(toy.problem(), surrogate=each) for each in ("learned", load_policy(path))]
    toy.assert_proven(outcomes[1], toy.optimum())
    np.testing.assert_array_equal(*(outcome.journal.table("solves")["exact"] for outcome in outcomes))
    assert "failed" not in caplog.text
    assert load_policy(path).curve == shipped_policy().curve


def test_a_policy_of_format_1_leaves_the_steering_to_the_search(path):
    content = json.loads(path.read_text())
    habits = content["weights"]["habits"][:8]
    path.write_text(json.dumps(content | {"version": 1, "weights": content["weights"] | {"habits": habits}}))
    policy = load_policy(path)
    assert policy.weights["habits"].tolist() == [*habits, 0, 0, 0, 0]
    only_choosing = SimpleNamespace(choose=policy.choose, estimate=policy.estimate)
    outcomes = [toy.run(toy.problem(), surrogate=each) for each in (policy, only_choosing)]
    np.testing.assert_array_equal(*(outcome.journal.table("solves")["exact"] for outcome in outcomes))


def changed(**entries):
    return lambda text: json.dumps(json.loads(text) | entries)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:999], "is damaged"),
        (lambda text: "", "not a policy"),
        (lambda text: "PK an archive", "not a policy, but a checkpoint"),
        (changed(version=3), "format 3; update"),
        (changed(weights={}), "'first' is missing"),
        (changed(weights={"first": "x"}), "is damaged"),
        (lambda text: text.replace('"habits": [', '"habits": [1, '), "'habits' have the wrong shape"),
    ],
)
def test_a_bad_file_is_named(path, damage, cause):
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=cause):
        load_policy(path)


def test_only_a_policy_is_replaced(path, tmp_path):
    policy, notes = load_policy(path), tmp_path / "notes.json"
    policy.save(path)
    notes.write_text("{}")
    for target, cause in ((notes, "would replace"), (tmp_path, "folder"), (tmp_path / "no" / "x", "no folder")):
        with pytest.raises(InputError, match=cause):
            policy.save(target)
    assert notes.read_text() == "{}"
    for source, cause in ((tmp_path / "absent", "no such file"), (tmp_path, "not a file"), (3, "a path")):
        with pytest.raises(InputError, match=cause):
            load_policy(source)

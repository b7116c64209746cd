import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from audit import assert_matches, assert_sound, cost_of, optimized, solve
from small_networks import plain, stochastic

from pypsa_benders import InputError

FORMAT_1 = Path(__file__).parents[1] / "data" / "format-1.checkpoint"


def network():
    n = plain(12)
    n.add("Store", "tank", bus="b", e_nom_extendable=True, e_cyclic=True, capital_cost=23, standing_loss=0.5)
    n.snapshot_weightings.loc[:, "stores"] = 1.0
    return stochastic(n)


@pytest.fixture
def path(tmp_path):
    """Five iterations on `network` in three blocks, as the first release saved them."""
    return Path(shutil.copy(FORMAT_1, tmp_path / "run"))


@pytest.mark.long
def test_a_run_resumes_with_other_workers_and_a_tighter_gap_and_gets_the_prices_right(path):
    reference, n = optimized(network()), network()
    first = solve(network(), checkpoint=path, gap=1e-2)
    assert first.condition == "optimal"
    assert len(first.history) > 5
    result = solve(n, checkpoint=path, gap=1e-8, schedule="dynamic", workers=2)
    assert_matches(result, cost_of(reference), gap=1e-8)
    assert_sound(result)
    assert result.solves.iloc[: len(first.solves)].equals(first.solves)
    assert result.history.seconds.is_monotonic_increasing
    expected = reference.buses_t.marginal_price
    np.testing.assert_allclose(n.buses_t.marginal_price[expected.columns], expected, rtol=1e-3, atol=1e-3)
    again = solve(network(), checkpoint=path)
    assert (again.total_cost, len(again.solves)) == (result.total_cost, len(result.solves))
    assert [each.name for each in path.parent.iterdir()] == ["run"]


def newer(content, path):
    arrays = dict(np.load(path))
    header = json.loads(arrays["header"].tobytes()) | {"version": 99}
    with path.open("wb") as file:
        np.savez(file, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    return path.read_bytes()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content, path: b"", "damaged"),
        (lambda content, path: b"notes", "damaged"),
        (lambda content, path: content[: len(content) // 2], "damaged"),
        (lambda content, path: content[:600] + bytes([content[600] ^ 1]) + content[601:], "damaged"),
        (newer, "format 99"),
    ],
)
def test_a_damaged_checkpoint_is_refused_and_left_alone(path, damage, cause):
    path.write_bytes(content := damage(path.read_bytes(), path))
    with pytest.raises(InputError, match=cause):
        solve(network(), checkpoint=path)
    assert path.read_bytes() == content


def test_a_checkpoint_of_another_problem_is_refused_and_left_alone(path):
    other = network()
    other.loads_t.p_set["2", "a"] += 1e-6
    for n, keywords, cause in [
        (other, {}, "scenario '2' differs"),
        (plain(), {}, "its scenarios are"),
        (network(), {"blocks": 2}, "blocks=3"),
    ]:
        with pytest.raises(InputError, match=cause):
            solve(n, checkpoint=path, **keywords)
    assert path.read_bytes() == FORMAT_1.read_bytes()

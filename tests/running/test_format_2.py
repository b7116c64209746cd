"""Files of format 2 stay readable, and no figure in a checkpoint is believed.

The files in ``tests/data`` hold runs on `network` by the release that brought the format: the cuts in two blocks,
stopped after four iterations; the barrier, stopped after seven; and a finished result.
"""

import json
import shutil
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
import toy
from audit import assert_matches, cost_of, optimized, solve
from small_networks import plain, stochastic

import pypsa_benders
from pypsa_benders.api.optimisation import optimise
from pypsa_benders.api.options import Options
from pypsa_benders.execution.choice import open_executor
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.checkpoint import Checkpoint
from pypsa_benders.running.journal import Journal
from pypsa_benders.running.packing import packed, stored, unpacked

pytestmark = pytest.mark.long

DATA = Path(__file__).parents[1] / "data"
BARRIER = pytest.param("barrier", marks=pytest.mark.long)


def network():
    n = plain(8)
    n.add("Store", "tank", bus="b", e_nom_extendable=True, e_cyclic=True, capital_cost=23, standing_loss=0.05)
    return stochastic(n, {"wet": 0.4, "dry": 0.6})


@pytest.fixture(scope="module")
def reference():
    return cost_of(optimized(network()))


@pytest.mark.parametrize("method", ["cuts", BARRIER])
def test_an_old_checkpoint_resumes_and_its_keys_are_still_written(tmp_path, reference, method):
    old = dict(np.load(DATA / f"format-2-{method}.checkpoint"))
    path = shutil.copy(DATA / f"format-2-{method}.checkpoint", tmp_path / "run")
    result = solve(network(), checkpoint=path)
    assert_matches(result, reference)
    assert result.method == method
    np.testing.assert_array_equal(result.history.estimate[: len(old["history_estimate"])], old["history_estimate"])
    new = dict(np.load(path))
    assert set(old) <= set(new)
    before, now = (json.loads(arrays["header"].tobytes()) for arrays in (old, new))
    assert set(before) <= set(now)
    assert before["units"] == now["units"]


@pytest.mark.parametrize("name", ["format-2-cuts.checkpoint", "format-2-barrier.checkpoint", "format-2-result.nc"])
def test_an_old_file_serves_as_a_start(reference, name):
    result = solve(network(), start=DATA / name)
    assert_matches(result, reference)
    assert "Reused from the start: 4 of 4 first-stage values" in result.message


def test_an_old_result_opens(reference):
    result = pypsa_benders.load(DATA / "format-2-result.nc")
    assert_matches(result, reference)
    assert cost_of(result.network) == pytest.approx(result.total_cost)
    assert list(result.scenario_costs.index) == ["wet", "dry"]


def test_a_renamed_field_keeps_its_key():
    @dataclass
    class Search:
        trust_radius: float = field(default=0.0, metadata=stored("radius"))
        transient: int = 0

    assert packed(Search(2.0, 5), "cuts") == {"cuts.radius": 2.0}
    assert unpacked(Search(), "cuts", {"cuts.radius": np.array(3.0)}) == Search(3.0)


def checkpoint_at(path):
    checkpoint = Checkpoint(path)
    checkpoint.fingerprints = list("abcde")
    return checkpoint


def run(problem, path, **keywords):
    with open_executor(None, 0) as executor:
        return optimise(problem, Options(**keywords), toy.HIGHS, executor, checkpoint=checkpoint_at(path))


def rewrite(path, arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


@pytest.mark.parametrize("method", ["cuts", BARRIER])
@pytest.mark.parametrize("kind", [{}, {"curved": True}], ids=str)
def test_a_resumed_run_proves_its_bound_again(tmp_path, method, kind):
    first = run(toy.problem(**kind), tmp_path / "run", method=method)
    proof = Proof(toy.problem(**kind), 1e-3)
    checkpoint_at(tmp_path / "run").restore(proof, Journal())
    assert proof.upper == first.proof.upper
    assert proof.lower <= toy.optimum(**kind)
    # Quadratic costs are linearised anew at the plan, and not where each cut was made.
    assert proof.lower == pytest.approx(first.proof.lower, rel=1e-2 if kind else 1e-5)


@pytest.mark.parametrize("key", ["cut_constant", "cut_slopes", "bound_weights", "header"])
def test_edited_figures_in_a_checkpoint_prove_nothing_false(tmp_path, key):
    path = tmp_path / "run"
    run(toy.problem(2), path, blocks=2, max_iterations=8)
    arrays = dict(np.load(path))
    if key == "header":
        header = json.loads(arrays[key].tobytes()) | {"lower_bound": 2 * toy.optimum()}
        arrays[key] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    else:
        arrays[key] = arrays[key] + np.abs(arrays[key])
    rewrite(path, arrays)
    proof = run(toy.problem(2), path, blocks=2).proof
    assert proof.closed
    assert proof.lower <= toy.optimum() * (1 + 1e-9) <= proof.upper * (1 + 2e-9)


def test_stored_duals_that_prove_nothing_cost_only_time(tmp_path, monkeypatch):
    path = tmp_path / "run"
    run(toy.problem(2), path, blocks=2, max_iterations=8)
    monkeypatch.setattr("pypsa_benders.warmstart.repricing._balanced", lambda block, duals, forbids: np.nan * duals)
    proof = run(toy.problem(2), path, blocks=2).proof
    assert proof.closed
    assert proof.lower <= toy.optimum() * (1 + 1e-9) <= proof.upper * (1 + 2e-9)

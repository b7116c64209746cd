"""What a selector has learned survives a checkpoint."""

import importlib.util

import numpy as np
import pytest
import toy

from pypsa_benders.api.choices import choose_methods
from pypsa_benders.api.options import Options
from pypsa_benders.methods.benders.algorithm import iterate
from pypsa_benders.methods.benders.candidates import open_candidate
from pypsa_benders.proof.diagnosis import Ending

needs_torch = pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="torch is not installed")


@pytest.mark.parametrize("blocks", [1, 2])
@pytest.mark.parametrize("surrogate", ["adaptive", "idw", "learned", pytest.param("mlp", marks=needs_torch)])
def test_a_restored_selector_estimates_as_before(surrogate, blocks):
    def watch(run):
        return Ending("iteration_limit", "") if run.state.iteration > 7 else None

    run = toy.begun(toy.problem(blocks), watch, surrogate=surrogate, gap=1e-9)
    iterate(run)
    run.policy.wanted(run.state.centre, run.to_beat)
    saved = {name: array.copy() for name, array in run.policy.saved().items()}
    assert all("." in name and array.dtype != object for name, array in saved.items())
    saved["cuts.centre"] = run.state.centre.z
    restored = choose_methods(run.proof, Options(surrogate=surrogate), run.resources, saved).method.benders.policy
    assert all(np.array_equal(array, saved[name], equal_nan=True) for name, array in restored.saved().items())
    candidate = open_candidate(run, 0.9 * run.state.centre.z)
    errors = (each - candidate.cut_values for each in (restored.estimate(candidate), candidate.estimates))
    # The network's optimiser starts anew.
    np.testing.assert_allclose(*errors, rtol=0.5 if surrogate == "mlp" else 1e-9)

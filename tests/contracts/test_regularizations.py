"""Every regularization proves the optimum, and holds its candidates near the centre."""

import numpy as np
import pytest
import toy

from pypsa_benders import Box, Level, Proximal, TrustRegion
from pypsa_benders.methods.benders.algorithm import solve_master


@pytest.mark.parametrize("blocks", [1, 3])
@pytest.mark.parametrize("regularization", ["trust-region", "box", "level", "proximal", None])
@pytest.mark.parametrize("surrogate", [None, "nearest", "adaptive"])
def test_every_regularization_proves_the_optimum(surrogate, regularization, blocks):
    outcome = toy.run(toy.problem(blocks), surrogate=surrogate, regularization=regularization)
    toy.assert_proven(outcome, toy.optimum())


@pytest.mark.parametrize("kind", [TrustRegion, Box, Proximal, Level])
def test_a_smaller_size_gives_a_shorter_step(kind):
    def step(size):
        run = toy.begun(toy.problem(), regularization=kind(size))
        return np.linalg.norm(solve_master(run).position - run.state.centre.position)

    assert 0 < step(1e-4) < step(1e-2) / 5

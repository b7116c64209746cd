"""Weak duality for duals of any size."""

import numpy as np
import pytest
import toy

from pypsa_benders.proof.cuts import Cut


@pytest.mark.parametrize("size", [1.0, 1e-8, 1e-14])
def test_no_duals_give_a_feasibility_cut_against_capacities_that_suffice(size):
    block = toy.problem().blocks[0]
    unlimited = block.without_limits_from(np.ones(3, bool))
    dual = size * (block.row_lower == block.row_upper)
    for each in (block, unlimited):
        cut = Cut.from_dual(0, each, dual, feasibility=True)
        assert cut is None or cut.at(np.full(3, 1e3)) <= 0

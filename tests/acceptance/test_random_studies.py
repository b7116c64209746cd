"""Warm starts and near-optimal plans of random networks against PyPSA. Set RANDOM_NETWORKS for more draws."""

import os

import pytest
from changes import KINDS, compare_alternatives, compare_warm
from marks import slow

FIRST, DRAWS = 1000 * int(os.environ.get("RANDOM_SEED", 0)), int(os.environ.get("RANDOM_NETWORKS", 0))
METHODS = [{"blocks": 3}, {"method": "cuts"}, {"method": "barrier"}, {"blocks": 2, "surrogate": None}]


def seeds(usual, quick):
    """Unless more are asked for, only the first few of the usual draws are left to CI."""
    return [seed if DRAWS or seed < FIRST + quick else slow(seed) for seed in range(FIRST, FIRST + (DRAWS or usual))]


@pytest.mark.parametrize("seed", seeds(len(KINDS), 1))
def test_a_random_change_ends_as_in_pypsa(seed, tmp_path):
    def through(result):
        result.save(tmp_path / "start.nc")
        return tmp_path / "start.nc" if seed % 7 < 3 else result

    first = METHODS[seed % 4]
    compare_warm(seed, KINDS[seed % len(KINDS)], first, first if seed % 5 else METHODS[seed // 4 % 4], through)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(3, 1))
def test_near_optimal_plans_are_those_of_one_large_model(seed):
    if compare_alternatives(seed, **METHODS[seed % 4]) is None:
        pytest.skip("the network has no optimum")

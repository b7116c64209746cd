"""Small random networks against `n.optimize()`. Set RANDOM_NETWORKS for more draws, RANDOM_SEED for others."""

import os

import pytest
from marks import slow
from random_networks import compare, drawn, reference_of

FIRST = 1000 * int(os.environ.get("RANDOM_SEED", 0))
HANDED_OVER = {}


@pytest.mark.parametrize("seed", range(FIRST, FIRST + int(os.environ.get("RANDOM_NETWORKS", 4))))
def test_a_random_network_ends_as_in_pypsa(seed):
    draw, cuts = drawn(seed)
    reference = reference_of(*draw)
    compare(draw, {"method": "cuts", **cuts}, reference)
    result = compare(draw, {"method": "barrier", "solver_options": cuts["solver_options"]}, reference)
    # The barrier has no verdict on an unbounded network, and cannot branch on modules.
    if result.condition != "unbounded" and "modular" not in draw[1]:
        HANDED_OVER[seed] = result.method != "barrier"


def test_the_barrier_seldom_hands_a_random_network_over():
    if not HANDED_OVER:
        pytest.skip("it counts the draws of the test above")
    handed_over = [seed for seed, did in HANDED_OVER.items() if did]
    assert len(handed_over) <= 0.08 * len(HANDED_OVER), handed_over


HARD_DRAWS = {
    "unbounded, and a plan needs modules": (
        (4, {"shedding", "unlimited seller", "negative cost", "modular", "lines", "energy sum"}, 3, 4, 1.0),
        {},
    ),
    "a count of modules that is cheap to move": (
        (375, {"shedding", "ramps", "negative cost", "modular", "tiny availability", "energy sum"}, 1, 4, 1.0),
        {"blocks": 4, "regularization": None},
    ),
    "a centre far from the integer optimum": (
        (
            0,
            {"tiny availability", "link", "must run", "energy sum", "lines", "negative cost", "ramps", "modular"},
            2,
            4,
            1.0,
        ),
        {"regularization": "box"},
    ),
    "a budget far out of reach": (
        (16, {"tiny availability", "quadratic", "store", "energy sum", "unlimited seller"}, 3, 16, 1.0),
        {"regularization": "level", "blocks": 3},
    ),
    "budgets whose prices are noise": (
        (13, {"quadratic", "lines", "energy sum", "negative cost", "co2", "tiny availability"}, 3, 13, 1.0),
        {"surrogate": "adaptive", "regularization": "level", "blocks": 4},
    ),
    "a coefficient that HiGHS drops by default": (
        (
            778698,
            {"ramps", "tiny availability", "negative cost", "existing", "storage unit", "co2", "must run", "link"},
            1,
            4,
            1.0,
        ),
        {"surrogate": "adaptive", "regularization": None},
    ),
    "steps so long that a fixed count of modules drifts": (
        (
            2**31 - 1,
            {"existing", "negative cost", "tiny availability", "risk", "lines", "ramps", "modular"}
            | {"storage unit", "energy sum"},
            3,
            8,
            1e-3,
        ),
        {"surrogate": "adaptive", "blocks": 4},
    ),
}


HARD_DRAWS |= {
    "modules beside a plant whose whole range is a solver's tolerance": drawn(238),
    "the same, where branch and bound gave no usable answer": drawn(289),
    "a path that runs off towards an endless profit": (drawn(121)[0], {"method": "barrier"}),
    "quadratic costs whose first reference misses its own rows": drawn(7032),
    "modules, and a master that only its own rounding leaves unbounded": drawn(7122),
    "a ray that is a free capacity and rounding": drawn(7211),
    "quadratic costs beside a dear option, which only the extensive form solves": drawn(283),
    "a tidier plan that costs more, before the polish": (drawn(60)[0], {"method": "barrier"}),
    "a candidate so far out that no solver can project it": (drawn(171)[0], {"method": "barrier"}),
}


@pytest.mark.parametrize("name", [slow(name) if place % 3 else name for place, name in enumerate(HARD_DRAWS)])
def test_a_hard_draw_ends_as_in_pypsa(name):
    compare(*HARD_DRAWS[name])

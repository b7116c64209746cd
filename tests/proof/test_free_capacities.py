"""A capacity that costs nothing is written with the size that the plan uses."""

import pytest
from audit import assert_matches, assert_sound, cost_of, optimized, solve
from marks import slow
from small_networks import plain, stochastic, with_storage


def with_free_capacities():
    n = with_storage(plain(12))
    n.links.loc[["ab", "discharger"], "capital_cost"] = n.stores.loc["tank", "capital_cost"] = 0.0
    n.links.loc["ab", ["p_min_pu", "efficiency", "marginal_cost"]] = -0.5, 1.0, 0.0
    n.add("Link", "idle", bus0="a", bus1="b", marginal_cost=1e4, p_nom_extendable=True, p_nom_min=7)
    n.add("Generator", "slow", bus="a", e_sum_max=600, ramp_limit_up=0.01, p_nom_extendable=True)
    return stochastic(n)


@pytest.mark.long
@pytest.mark.parametrize("blocks", [slow(1), 3])
def test_free_capacities_are_as_large_as_their_use(blocks):
    n = with_free_capacities()
    reference = cost_of(optimized(n))
    result = solve(n, blocks=blocks)
    assert_matches(result, reference)
    assert_sound(result)
    flow, ramps = n.links_t.p0.swaplevel(axis=1), n.generators_t.p.xs("slow", axis=1, level="name").diff()
    used = {
        ("Link", "discharger"): flow["discharger"].max(axis=None),
        ("Link", "ab"): max(flow["ab"].max(axis=None), -flow["ab"].min(axis=None) / 0.5),
        ("Link", "idle"): 7,
        ("Store", "tank"): n.stores_t.e.xs("tank", axis=1, level="name").max(axis=None),
        ("Generator", "slow"): ramps.max(axis=None) / 0.01,
    }
    assert min(used.values()) > 1
    assert result.capacities[list(used)].to_dict() == pytest.approx(used, rel=1e-6)


def test_free_capacities_that_share_a_limit_keep_it():
    def together(n, snapshots):
        n.model.add_constraints(n.model["Link-p_nom"].sel(name=["ab", "idle"]).sum() >= 5000, name="together")

    result = solve(with_free_capacities(), extra_functionality=together)
    assert result.capacities["Link"][["ab", "idle"]].sum() >= 5000 - 1e-6
    assert_sound(result)

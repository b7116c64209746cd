"""The barrier alone, without help from the cuts, against `n.optimize()`."""

import numpy as np
import pandas as pd
import pytest
import small_networks as nets
from audit import assert_keeps_pypsas_rows, assert_matches, cost_of, optimized, solve
from small_networks import plain, stochastic

import pypsa_benders
from pypsa_benders import InputError

pytestmark = pytest.mark.long


def by_barrier(n, **keywords):
    result = solve(n, method="barrier", **keywords)
    assert result.method == "barrier"
    return result


def ramps(n):
    n.generators.loc["gas", ["ramp_limit_up", "ramp_limit_down"]] = 0.1
    n.add("Generator", "coal", bus="a", p_nom=60, marginal_cost=20, ramp_limit_up=0.2, ramp_limit_down=0.1)
    return n


def delays(n):
    n.links.loc["ab", "delay"] = 2 * n.snapshot_weightings.generators.iloc[0]
    return nets.with_storage(n)


def curved(n):
    n.generators.loc["gas", "marginal_cost_quadratic"] = 0.2
    return n


def free_link(n):
    n.links["capital_cost"] = 0.0
    return n


def without_shedding(n):
    n.remove("Generator", ["shed a", "shed b"])
    n.links.loc["ab", ["p_min_pu", "efficiency"]] = -1.0, 1.0
    return n


def limits(n, snapshots):
    model = n.model
    gas, capacities = model["Generator-p"].sel(name="gas"), model["Generator-p_nom"]
    days = pd.Series(np.arange(len(snapshots)) // 4, snapshots, name="day").to_xarray()
    model.add_constraints(gas.groupby(days).sum() <= 330, name="daily")
    model.add_constraints(
        capacities.sel(name="wind", drop=True) == 1.5 * capacities.sel(name="gas", drop=True), name="tie"
    )
    model.add_constraints((gas * n.scenario_weightings.weight.to_xarray()).sum() <= 500, name="expected")


FEATURES = {
    "grid, storage and limits": (lambda n: nets.with_limits(nets.with_storage(nets.with_grid(n))), {}),
    "ramps": (ramps, {}),
    "delays": (delays, {}),
    "quadratic costs": (curved, {}),
    "a capacity without cost or limit": (free_link, {}),
    "no shedding": (without_shedding, {}),
    "losses": (nets.with_grid, {"transmission_losses": True}),
    "commitment": (nets.with_commitment, {"linearized_unit_commitment": True}),
    "periods": (nets.with_periods, {"multi_investment_periods": True}),
    "daily sums, a tie and a limit across scenarios": (nets.with_storage, {"extra_functionality": limits}),
}


@pytest.mark.parametrize("name", FEATURES)
def test_a_feature(name):
    change, keywords = FEATURES[name]
    n = stochastic(change(plain(6 if name in ("commitment", "periods") else 12)))
    expected = cost_of(optimized(n, **keywords))
    result = by_barrier(n, gap=1e-6, **keywords)
    assert_matches(result, expected, gap=1e-6, noise=1e-6 if name == "quadratic costs" else 1e-7)
    if not keywords:
        assert_keeps_pypsas_rows(result)


def test_cvar_and_a_scenario_that_counts_for_nothing():
    n = stochastic(without_shedding(plain()), {"wet": 0.6, "dry": 0.4, "never": 0.0})
    n.loads_t.p_set["never", "b"] *= 2
    n.set_risk_preference(alpha=0.5, omega=0.7)
    expected = cost_of(optimized(n))
    assert_matches(by_barrier(n), expected)


def test_prices_are_pypsas_and_the_plan_has_no_smear():
    n = plain(12)
    n.add("Store", "tank", bus="b", e_nom_extendable=True, e_cyclic=True, capital_cost=23, standing_loss=0.01)
    n.add("StorageUnit", "battery", bus="a", p_nom=30, max_hours=6, efficiency_store=0.9, cyclic_state_of_charge=True)
    n.add("Generator", "fusion", bus="a", p_nom_extendable=True, capital_cost=1e5)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=400)
    n.generators.loc["wind", "capital_cost"] = 2900.0
    n = stochastic(n, {"wet": 0.2, "dry": 0.8})
    reference = optimized(n, assign_all_duals=False)
    result = by_barrier(n)
    assert result.capacities["Generator", "fusion"] == 0
    assert np.minimum(n.storage_units_t.p_store, n.storage_units_t.p_dispatch).max().max() < 1e-9
    expected = reference.buses_t.marginal_price
    np.testing.assert_allclose(n.buses_t.marginal_price[expected.columns], expected, rtol=1e-3, atol=1e-2)
    co2 = reference.model.constraints["GlobalConstraint-co2"].dual.to_series()
    assert co2.abs().max() > 1
    np.testing.assert_allclose(n.global_constraints.mu.droplevel("name")[co2.index], co2, rtol=1e-3, atol=1e-2)
    assert set(result.solves.kind) == {"newton"}
    assert len(result.solves) == 2 * len(result.history)


def test_an_infeasible_scenario_is_named_from_the_barriers_own_duals():
    n = stochastic(without_shedding(plain()))
    n.generators["p_nom_max"] = 400.0
    n.loads_t.p_set["10", "b"] *= 20
    result = by_barrier(n)
    assert result.condition == "infeasible"
    assert "scenario '10'" in result.message
    assert not n.is_solved


def test_the_cuts_name_an_asset_that_earns_without_limit():
    n = without_shedding(plain())
    n.add("Generator", "export", bus="b", p_min_pu=-1, p_max_pu=0, marginal_cost=500, p_nom_extendable=True)
    result = solve(stochastic(n), method="barrier")
    assert (result.condition, result.method) == ("unbounded", "barrier+cuts")
    assert "'export'" in result.message


@pytest.mark.parametrize(("module", "method"), [(0.5, "barrier"), (100, "barrier+cuts")])
def test_modules_are_rounded_and_left_to_the_cuts_if_that_is_not_enough(module, method):
    n = plain()
    n.generators.loc[["gas", "wind"], "p_nom_mod"] = module
    expected = cost_of(optimized(n := stochastic(n), solver_options={"mip_rel_gap": 1e-9}))
    result = solve(n, method="barrier")
    assert_matches(result, expected)
    assert result.method == method
    assert result.capacities["Generator", "gas"] / module == pytest.approx(
        round(result.capacities["Generator", "gas"] / module)
    )


def test_the_papers_keywords_choose_the_cuts_and_many_capacities_the_barrier(tmp_path):
    def wide():
        n = plain()
        costs = np.linspace(900, 3000, 50)
        n.add(
            "Generator",
            [f"plant {k}" for k in range(50)],
            bus="a",
            p_nom_extendable=True,
            p_nom_max=2,
            capital_cost=costs,
        )
        return n

    assert solve(plain()).method == "cuts"
    assert solve(wide(), regularization="trust-region").method == "cuts"
    solve(wide(), surrogate="auto").save(tmp_path / "result.nc")
    assert pypsa_benders.load(tmp_path / "result.nc").method == "barrier"
    with pytest.raises(InputError, match="surrogate and blocks can steer only the cuts"):
        solve(plain(), method="barrier", surrogate=None, blocks=2)
    with pytest.raises(InputError, match="'cuts', 'barrier'"):
        solve(plain(), method="newton")

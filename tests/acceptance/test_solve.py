"""`solve` against `n.optimize()` on small networks."""

import logging
import re
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pypsa
import pytest
import small_networks as nets
from audit import assert_matches, assert_sound, cost_of, optimized, solve
from marks import slow
from small_networks import plain, stochastic

import pypsa_benders
from pypsa_benders import InputError, SolverError, UnsupportedError
from pypsa_benders.solvers.base import Solution, Status
from pypsa_benders.solvers.clarabel import Clarabel
from pypsa_benders.solvers.highs import Highs


def rich():
    return stochastic(nets.with_limits(nets.with_storage(nets.with_grid(plain(12)))))


@pytest.fixture(scope="module")
def reference():
    return optimized(rich())


@pytest.mark.parametrize("blocks", [slow(1), 4])
def test_lines_links_stores_and_storage_units(reference, blocks, tmp_path):
    n = rich()
    result = solve(n, blocks=blocks)
    assert result.network is n
    assert_matches(result, cost_of(reference))
    assert_sound(result)
    assert set(result.solves.block) == set(range(blocks))
    assert set(result.solves.worker) == {"main"}
    assert result.capacities["Generator", "wind"] == n.generators.p_nom_opt["wet", "wind"]
    assert not n.statistics().empty
    n.export_to_netcdf(tmp_path / "solved.nc")
    assert pypsa.Network(tmp_path / "solved.nc").objective == pytest.approx(n.objective)


@pytest.mark.parametrize("blocks", [1, 3])
def test_prices_and_shadow_prices_match_at_a_tight_gap(blocks):
    n = plain(12)
    n.add("Store", "tank", bus="b", e_nom_extendable=True, e_cyclic=True, capital_cost=23, standing_loss=0.01)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=400)
    n.generators.loc["wind", "capital_cost"] = 2900.0
    n = stochastic(n, {"wet": 0.2, "dry": 0.8})
    reference = optimized(n, assign_all_duals=False)
    assert_matches(solve(n, gap=1e-8, blocks=blocks), cost_of(reference), gap=1e-8)
    expected = reference.buses_t.marginal_price
    np.testing.assert_allclose(n.buses_t.marginal_price[expected.columns], expected, rtol=1e-3, atol=1e-3)
    co2 = reference.model.constraints["GlobalConstraint-co2"].dual.to_series()
    assert co2.abs().max() > 1
    np.testing.assert_allclose(n.global_constraints.mu.droplevel("name")[co2.index], co2, rtol=1e-3, atol=1e-3)


def without_shedding(n):
    n.remove("Generator", ["shed a", "shed b"])
    n.links.loc["ab", "p_min_pu"], n.links.loc["ab", "efficiency"] = -1.0, 1.0
    return n


def with_tight_co2(n):
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=60)
    return without_shedding(n)


def with_tiny_availability(n):
    n.generators_t.p_max_pu.iloc[::2, 0] = 1e-9
    n.generators.loc[["shed a", "shed b"], "marginal_cost"] = 1e5
    return n


def with_negative_cost(n):
    n.generators.loc["wind", ["marginal_cost", "capital_cost"]] = -30.0, 20.0
    return n


def with_large_stock(n):
    n.generators.loc[["wind", "gas"], "p_nom"] = 1e4
    return n


def with_costly_options(n):
    n.add("Generator", "fusion", bus="a", p_nom_extendable=True, capital_cost=1e7)
    n.add("Store", "gold", bus="a", e_nom_extendable=True, capital_cost=1e7)
    n.add("Store", "full", bus="b", e_nom_extendable=True, e_initial=100, e_nom_min=0, capital_cost=90)
    return n


def with_ramps(n):
    n.generators.loc["gas", ["ramp_limit_up", "ramp_limit_down"]] = 0.1
    n.add("Generator", "coal", bus="a", p_nom=60, marginal_cost=20, ramp_limit_up=0.2, ramp_limit_down=0.1)
    return n


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        slow(without_shedding),
        with_tight_co2,
        with_tiny_availability,
        with_negative_cost,
        slow(with_large_stock),
        slow(with_costly_options),
        slow(with_ramps),
    ],
)
@pytest.mark.parametrize("method", [{"blocks": 4}, {"method": "barrier"}], ids=["cuts", "barrier"])
def test_hard_numbers_and_tight_limits(change, method):
    n = stochastic(change(plain(8)), {"wet": 0.1, "dry": 0.2, "10": 0.3, "2": 0.4})
    expected = cost_of(optimized(n))
    result = solve(n, **method)
    assert_matches(result, expected)
    assert_sound(result)
    assert (result.capacities >= 0).all()
    assert (expected < 0) == (change is with_negative_cost)
    if change is with_tight_co2:
        assert n.global_constraints.mu.min() < -1
    if change is with_costly_options:
        assert result.capacities["Generator", "fusion"] < 1e-4


@pytest.mark.parametrize(
    ("change", "keywords"),
    [
        slow(nets.with_grid, {"transmission_losses": True}),
        (nets.with_commitment, {"linearized_unit_commitment": True}),
        slow(nets.with_periods, {"multi_investment_periods": True}),
    ],
)
def test_model_keywords_across_block_borders(change, keywords):
    n = stochastic(change(plain()))
    expected = cost_of(optimized(n, **keywords))
    assert_matches(solve(n, blocks=3, **keywords), expected)


def test_a_scenario_of_weight_zero_must_still_be_served():
    n = stochastic(without_shedding(plain()), {"wet": 1.0, "dry": 0.0})
    n.loads_t.p_set["dry", "b"] *= 2
    expected = cost_of(optimized(n))
    result = solve(n, blocks=2)
    assert_matches(result, expected)
    assert_sound(result)


def test_a_total_cost_of_zero():
    n = plain()
    n.add("Generator", ["free a", "free b"], bus=["a", "b"], p_nom=500)
    assert_matches(solve(stochastic(n), blocks=2), 0.0)


@pytest.mark.slow
def test_units_change_neither_the_cost_nor_the_effort():
    def in_units(mw):
        n = plain(8)
        n.add("Store", "lake", bus="a", e_nom=1e7 * mw, e_cyclic=True, standing_loss=0.05)
        n.add("Generator", "small", bus="b", p_nom_extendable=True, p_nom_max=mw, capital_cost=100)
        n.loads_t.p_set *= mw
        n.generators["p_nom"] *= mw
        for table in (n.generators, n.links):
            table[["capital_cost", "marginal_cost"]] /= mw
        return stochastic(n)

    expected = cost_of(optimized(in_units(1)))
    results = [solve(in_units(mw), blocks=2, surrogate=None) for mw in (1, 1e3, 1e-3)]
    for result in results:
        assert_matches(result, expected)
        assert len(result.history) == pytest.approx(len(results[0].history), rel=0.25)


@pytest.mark.parametrize("marginal_costs", [True, slow(False)])
def test_cvar(marginal_costs):
    n = stochastic(plain() if marginal_costs else without_shedding(plain()))
    if not marginal_costs:
        n.generators["marginal_cost"] = n.links["marginal_cost"] = 0.0
    neutral = n.copy()
    n.set_risk_preference(alpha=0.8, omega=0.7)
    # Without running costs there is no risk to price, and PyPSA cannot build the risk term.
    expected = cost_of(optimized(n if marginal_costs else neutral))
    assert_matches(solve(n, blocks=2, gap=1e-5), expected, gap=1e-5)


def test_modules_of_100_for_a_peak_of_250():
    n = pypsa.Network(snapshots=range(4))
    n.add("Bus", "a")
    n.add("Load", "a", bus="a", p_set=[100, 250, 120, 90])
    n.add("Generator", "gas", bus="a", p_nom_extendable=True, p_nom_mod=100, capital_cost=50, marginal_cost=3)
    n.set_scenarios({"x": 0.5, "y": 0.5})
    result = solve(n, blocks=2)
    assert_matches(result, 300 * 50 + 560 * 3)
    assert result.capacities["Generator", "gas"] == pytest.approx(300, abs=1e-6)
    assert result.history.upper_bound.min() == pytest.approx(300 * 50 + 560 * 3)


def test_extra_functionality_within_and_across_scenarios():
    def limits(n, snapshots):
        gas = n.model["Generator-p"].sel(name="gas")
        n.model.add_constraints(n.model["Generator-p_nom"].sel(name="wind") <= 220, name="potential")
        n.model.add_constraints(gas.sum("snapshot") <= 450, name="each")
        n.model.add_constraints((gas * n.scenario_weightings.weight.to_xarray()).sum() <= 380, name="expected")

    n = stochastic()
    expected = cost_of(optimized(n, extra_functionality=limits))
    assert_matches(solve(n, blocks=2, extra_functionality=limits), expected)


@pytest.mark.parametrize("options", [{}, slow({"Method": 2, "Crossover": 0})], ids=["simplex", "barrier"])
def test_gurobi(reference, options):
    pytest.importorskip("gurobipy")
    result = solve(rich(), solver_name="gurobi", solver_options=options, blocks=2)
    assert_matches(result, cost_of(reference), noise=1e-6)
    assert_sound(result)


def test_a_model_too_large_for_the_gurobi_licence_is_refused_before_any_solve():
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as probe:
        probe.addMVar(3000)
        try:
            probe.optimize()
            pytest.skip("the licence has no size limit")
        except gurobipy.GurobiError:
            n = plain(1000)
    with pytest.raises(InputError, match="licence"):
        solve(n, solver_name="gurobi", blocks=1)
    assert not n.is_solved


def test_an_infeasible_scenario_is_named_and_the_network_is_unchanged():
    n = stochastic(without_shedding(plain()))
    n.generators["p_nom_max"] = 400.0
    n.loads_t.p_set["10", "b"] *= 20
    before = n.copy()
    result = solve(n, blocks=2)
    assert tuple(result) == ("warning", "infeasible")
    assert "constraints of scenario '10'. In conflict: Bus-nodal_balance of" in result.message
    assert n.equals(before)


def test_an_asset_that_earns_without_limit_is_named():
    n = without_shedding(plain())
    n.add("Generator", "export", bus="b", p_min_pu=-1, p_max_pu=0, marginal_cost=500, p_nom_extendable=True)
    result = solve(stochastic(n), blocks=2)
    assert tuple(result) == ("warning", "unbounded")
    assert "'export'" in result.message
    assert not n.is_solved


def test_endless_profit_does_not_hide_that_no_plan_exists():
    n = without_shedding(plain())
    n.add("Generator", "export", bus="b", p_min_pu=-1, p_max_pu=0, marginal_cost=500, p_nom_extendable=True)
    n.add("Bus", "island")
    n.add("Load", "island", bus="island", p_set=50)
    n.add("Generator", "diesel", bus="island", p_nom_extendable=True, p_nom_mod=40, p_nom_max=70, capital_cost=1)
    assert tuple(solve(stochastic(n))) == ("warning", "infeasible")


def test_a_committable_unit_is_refused_with_a_hint():
    with pytest.raises(UnsupportedError, match=r"coal.*linearized_unit_commitment=True"):
        solve(stochastic(nets.with_commitment(plain())))


@pytest.mark.parametrize(
    "keywords",
    [
        *({"gap": value} for value in (0, 1, -1, "1e-3", np.nan, None)),
        *({"blocks": value} for value in (0, 1.5, "many", True)),
        *({"surrogate": value} for value in ("nearst", 3, object(), pypsa_benders.Nearest)),
        *({"regularization": value} for value in ("ball", 1, pypsa_benders.Box)),
        *({"time_limit": value} for value in (0, "1h")),
        *({"checkpoint": value} for value in (3, "/no/such/folder/run")),
        {"schedule": "async"},
        {"workers": 0},
        {"worker_memory": "plenty"},
        {"client": "tcp://127.0.0.1:1"},
        {"max_iterations": 0},
        {"callback": 3},
        {"progress": "yes"},
        {"seed": -1},
        {"preset": "book"},
        {"solver_name": "cplex"},
        {"solver_options": {"no_such_option": 1}},
        {"gpa": 0.1},
    ],
    ids=lambda keywords: re.sub(r" at 0x\w+", "", str(keywords)),  # an address differs between test processes
)
def test_a_bad_option_is_refused_before_the_network_is_read(keywords):
    (name,) = keywords
    cause = {"solver_options": "no_such_option", "checkpoint": "checkpoint|no folder", "gpa": "gap"}.get(name, name)
    with pytest.raises(InputError, match=cause):
        solve("no such file.nc", **keywords)


def test_the_solver_set_in_pypsas_options_is_used():
    with (
        pypsa.option_context("params.optimize.solver_name", "glpk"),
        pytest.raises(InputError, match="highs, gurobi"),
    ):
        solve(plain())


def failing(monkeypatch, *, for_good):
    """Make the solve of a sub-problem fail from the tenth on, at the first attempt or at all, in this process."""
    calls = []
    for solver in (Highs, Clarabel):

        def solve_or_fail(self, program, request, attempt, real=solver.solve):
            if request.basis is not None or (for_good and len(calls) >= 10):
                calls.append(attempt)
                if len(calls) >= 10 and (for_good or attempt == 0):
                    return Solution(Status.FAILED, detail="out of luck")
            return real(self, program, request, attempt)

        monkeypatch.setattr(solver, "solve", solve_or_fail)
    return calls


def test_a_failed_solve_is_retried_with_other_settings(monkeypatch, reference):
    attempts = failing(monkeypatch, for_good=False)
    assert_matches(solve(rich(), workers=1), cost_of(reference))
    assert 1 in attempts


def test_a_solve_that_keeps_failing_names_its_scenario_and_carries_the_best_plan(monkeypatch):
    failing(monkeypatch, for_good=True)
    n = stochastic()
    before = n.copy()
    with pytest.raises(SolverError, match=r"scenario '(wet|10|2)' failed: out of luck") as caught:
        solve(n, gap=1e-9, workers=1)
    assert caught.value.result.condition == "error"
    assert len(caught.value.result.history) >= 2
    assert_sound(caught.value.result)
    assert n.equals(before)


def test_a_stop_after_a_worse_candidate_writes_the_best_plan_and_replaces_old_results():
    n = stochastic()
    n.generators["p_nom_opt"] = 1e6
    n.generators_t.mu_upper = pd.DataFrame(7.0, n.snapshots, n.generators.index)
    result = solve(n, surrogate=None, regularization=None, callback=lambda row: row.estimate > 1.001 * row.upper_bound)
    assert tuple(result) == ("ok", "terminated_by_limit")
    assert result.total_cost == result.history.estimate.min() < result.history.estimate.iloc[-1]
    assert_sound(result)
    assert n.generators_t.mu_upper.empty


@pytest.mark.parametrize("schedule", ["auto", slow("dynamic")])
def test_an_iteration_limit_writes_a_plan_without_slack(reference, schedule, capsys):
    threads = set(threading.enumerate())
    result = solve(rich(), blocks=4, max_iterations=3, schedule=schedule, progress=True)
    assert tuple(result) == ("ok", "iteration_limit")
    assert len(result.history) == 3
    assert result.lower_bound <= cost_of(reference) <= result.total_cost == result.history.upper_bound.iloc[-1]
    assert_sound(result)
    # Above four cores the run uses Dask, which keeps one thread for the whole process.
    assert {thread.name for thread in set(threading.enumerate()) - threads} <= {"Dask-Offload_0"}
    printed = capsys.readouterr()
    assert "iteration    1  lower" in printed.err
    assert "\x1b" not in printed.err
    assert not printed.out


def test_a_time_limit_before_any_plan_leaves_the_network_alone(caplog):
    n = stochastic()
    with caplog.at_level(logging.WARNING):
        result = solve(n, time_limit=1e-3)
    assert tuple(result) == ("warning", "time_limit")
    assert "no plan" in caplog.text
    assert not n.is_solved


def test_torch_and_scikit_learn_load_only_when_used():
    script = "import sys; from pypsa_benders import solve; sys.exit(bool({'torch', 'sklearn'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0

import threading

import pandas as pd
import pytest
from audit import assert_matches, cost_of, optimized, solve
from distributed import Client
from small_networks import plain, stochastic, with_periods

from pypsa_benders import InputError, UnsupportedError
from pypsa_benders.api.preparation import prepare
from pypsa_benders.network.build.recipes import recipes
from pypsa_benders.network.build.repeats import without_repeats
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.years.inputs import gather

TWO = {"wet": 0.4, "dry": 0.6}


def rules(n, snapshots):
    """Works with and without scenarios, so that PyPSA can solve it too."""
    m = n.model
    m.add_constraints(m["Generator-p"].sel(name="gas", drop=True).sum("snapshot") <= 500, name="fuel")
    m.add_constraints(m["Generator-p_nom"].sel(name=["wind", "gas"]).sum() >= 700, name="fleet")


def reshaping(n, snapshots):
    """Adds a variable for each stage, a cost and a bound."""
    m, weight = n.model, n.scenario_weightings.weight.to_xarray() if n.has_scenarios else 1.0
    years = [n.scenarios] if n.has_scenarios else []
    contract = m.add_variables(0, name="contract")
    spot = m.add_variables(0, coords=[*years, snapshots], name="spot")
    m.add_constraints(m["Generator-p"].sel(name="gas", drop=True) - contract - spot <= 0, name="supply")
    m.objective += 20 * contract + (9 * weight * spot).sum() + (2 * weight * m["Link-p"]).sum()
    m["Link-p_nom"].upper = 60.0


def expected_shedding(n, snapshots):
    shed = n.model["Generator-p"].sel(name=["shed a", "shed b"]).sum(["name", "snapshot"])
    n.model.add_constraints((shed * n.scenario_weightings.weight.to_xarray()).sum() >= 7, name="expected")


def both(*functions):
    return lambda n, snapshots: [function(n, snapshots) for function in functions]


@pytest.mark.long
def test_beside_extra_functionality():
    reference = optimized(stochastic(weights=TWO), extra_functionality=both(rules, reshaping, expected_shedding))
    functions = {"each_year": both(rules, reshaping), "extra_functionality": expected_shedding}
    result = solve(stochastic(weights=TWO), **functions, gap=1e-7)
    assert_matches(result, cost_of(reference), 1e-7)
    assert "'contract' without snapshots, so all years share" in result.message
    duals = reference.model.dual
    assert result.shadow_prices["expected"] == pytest.approx(duals["expected"].item(), rel=1e-3)
    fuel = duals["fuel"].to_series() / pd.Series(TWO)
    assert result.shadow_prices["fuel"].to_dict() == pytest.approx(fuel.to_dict(), rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("form", ["plain", "risk", "periods", "window"])
def test_the_problem_is_pypsas(form):
    def build():
        n = {"plain": plain, "periods": lambda: stochastic(with_periods(plain()), TWO)}.get(form, stochastic)()
        if form == "risk":
            n.set_risk_preference(alpha=0.6, omega=0.5)
        return n

    keywords = {"periods": {"multi_investment_periods": True}, "window": {"snapshots": plain().snapshots[1:5]}}
    function = rules if form in ("risk", "periods") else both(rules, reshaping)
    reference = optimized(build(), extra_functionality=function, **keywords.get(form, {}))
    assert_matches(solve(build(), each_year=function, gap=1e-6, **keywords.get(form, {})), cost_of(reference), 1e-6)


def test_each_year_is_seen_as_it_was_given_and_equal_rows_reach_the_master_once():
    def look(n, snapshots):
        seen.append((n.name, n.meta, getattr(n, "config", None), snapshots[0].year, n.has_scenarios))
        rules(n, snapshots)

    seen, years = [], {"a": plain(), "b": plain(seed=1)}
    years["b"].set_snapshots(years["b"].snapshots[:5])
    years["a"].snapshots = years["a"].snapshots + pd.DateOffset(years=1)
    years["a"].name, years["a"].meta, years["a"].config = "first", {"run": 1}, {"margin": 2}
    scenarios = gather(years)
    problem = prepare(scenarios, recipes(scenarios, ModelOptions(each_year=look)), 1, map)[0]
    assert seen == [("first", {"run": 1}, {"margin": 2}, 2031, False), (plain().name, {}, None, 2030, False)]
    assert list(problem.constraints.lower) == [700, 700]
    assert list(without_repeats(problem).constraints.lower) == [700]


@pytest.mark.long
def test_split_years_and_capacity_rules_beside_it():
    def fuel(n, snapshots):
        seen.append((snapshots[0].year, len(snapshots)))
        n.model.add_constraints(n.model["Generator-p"].loc[:, "gas"].sum() <= 900, name="fuel")

    def fleet(n, snapshots):
        n.model.add_constraints(n.model["Generator-p_nom"].sum() >= 2000, name="fleet")

    n, seen = plain(25), []
    dates = pd.date_range("2011", periods=12, freq="30D").append(pd.date_range("2012", periods=13, freq="29D"))
    loads, wind = n.loads_t.p_set.to_numpy(), n.generators_t.p_max_pu.to_numpy()
    n.set_snapshots(dates)
    n.loads_t.p_set[:], n.generators_t.p_max_pu[:] = loads, wind
    result = solve(n, split_years=True, each_year=fuel, extra_functionality=fleet)
    assert seen == [(2011, 12), (2012, 13)]
    assert result.capacities["Generator"].sum() >= 2000 - 1e-6
    assert result.shadow_prices["fleet"] > 0
    for name in (2011, 2012):
        assert result.year(name).generators_t.p["gas"].sum() <= 900 + 1e-6


@pytest.mark.slow
def test_on_a_cluster():
    def limit(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].loc[:, "gas"].sum() <= n.config["fuel"], name="fuel")

    years = {"a": plain(), "b": plain(seed=1)}
    for n, fuel in zip(years.values(), (20, 10), strict=True):
        n.config = {"fuel": fuel}
        n.generators.loc["wind", "capital_cost"] = 5000.0
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        result = solve(years, each_year=limit, client=client, gap=1e-6)
        years["a"].config["lock"] = threading.Lock()
        with pytest.raises(InputError, match="cannot be sent to the cluster"):
            solve(years, each_year=limit, client=client)
    assert [result.year(name).generators_t.p["gas"].sum() for name in years] == pytest.approx([20, 10], rel=1e-2)


@pytest.mark.long
def test_what_goes_wrong_is_named_and_leaves_the_network():
    def integer(n, snapshots):
        n.model.add_variables(coords=[snapshots], binary=True, name="switch")

    def removing(n, snapshots):
        n.model.remove_constraints("Generator-fix-p-upper")

    n = stochastic(weights=TWO)
    for keywords, error, cause in [
        ({"each_year": "rules.py:add"}, InputError, "each_year must be a function"),
        ({"each_year": lambda n, snapshots: n.model["typo"]}, InputError, "each_year raised KeyError for year 'wet'"),
        ({"each_year": integer}, UnsupportedError, "Integer operation.*switch"),
        ({"each_year": removing, "extra_functionality": rules}, UnsupportedError, "removes PyPSA's constraints"),
    ]:
        with pytest.raises(error, match=cause):
            solve(n, **keywords)
    assert not n.is_solved

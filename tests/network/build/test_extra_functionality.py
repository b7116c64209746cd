from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from marks import slow
from small_networks import plain, stochastic, with_storage
from stacking import compare_with_pypsa, solve_stacked

from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.network.copying import from_network


def gas(n):
    return n.model["Generator-p"].sel(name="gas", drop=True)


def capacity(n, name):
    return n.model["Generator-p_nom"].sel(name=name, drop=True)


def expected_gas(n):
    return (gas(n).sum("snapshot") * n.scenario_weightings["weight"].to_xarray()).sum()


def charger_ratio_and_country_limit(n, snapshots):
    size = n.model["Link-p_nom"]
    ratio = size.sel(name="charger", drop=True) - 3 * size.sel(name="discharger", drop=True)
    n.model.add_constraints(ratio == 0, name="Link-charger_ratio")
    country = pd.Series({"wind": "DE", "gas": "FR"}, name="country").rename_axis("name").to_xarray()
    built = n.model["Generator-p_nom"].groupby(country).sum()
    n.model.add_constraints(built <= n.config["limit"], name="country_limit")


def limit_in_each_scenario(n, snapshots):
    n.model.add_constraints(gas(n).sum("snapshot") <= 100, name="each")


def limit_on_the_sum(n, snapshots):
    n.model.add_constraints(gas(n).sum() <= 300, name="all")


def equal_dispatch_at_first(n, snapshots):
    first = gas(n).sel(snapshot=snapshots[:2])
    n.model.add_constraints(first - first.roll(scenario=1) == 0, name="unforeseen")


def reserve_contract(n, snapshots):
    contract = n.model.add_variables(lower=0, name="contract")
    excess = n.model.add_variables(lower=0, coords=[n.scenarios, snapshots], name="excess")
    n.model.add_constraints(gas(n) - contract - excess <= 0, name="covered", scaling=1e-3)
    n.model.objective += 40 * contract + 9 * excess.sum()


def new_objective(n, snapshots):
    n.model.objective = 2 * n.model.objective.expression


def edits_of_pypsas_model(n, snapshots):
    n.model["Generator-p_nom"].upper = 130
    n.model.remove_constraints("Link-ext-p-lower")


@pytest.fixture(scope="module")
def free_cost():
    return solve_stacked(stochastic())


@pytest.mark.parametrize(
    "function",
    [
        slow(limit_in_each_scenario),
        limit_on_the_sum,
        slow(equal_dispatch_at_first),
        reserve_contract,
        slow(new_objective),
        slow(edits_of_pypsas_model),
    ],
)
def test_the_problem_is_pypsas(function, free_cost):
    n = stochastic()
    compare_with_pypsa(n, extra_functionality=function)
    assert n.objective + n.objective_constant != pytest.approx(free_cost, rel=1e-4)


@pytest.mark.parametrize("scenarios", [slow(False), True])
def test_capacity_rules_are_called_once_on_a_copy(scenarios):
    n = stochastic(with_storage(plain())) if scenarios else with_storage(plain())
    n.config = {"limit": 150}
    seen = []

    def function(network, snapshots):
        seen.append((network is n, network.has_scenarios))
        charger_ratio_and_country_limit(network, snapshots)

    compare_with_pypsa(n, extra_functionality=function)
    assert seen == [(False, scenarios)] * 2  # PyPSA's call and ours
    assert n.generators.query("p_nom_extendable").p_nom_opt.max() == pytest.approx(150)


@pytest.mark.parametrize("risk", [slow(None), (0.7, 1.0)])
def test_a_limit_on_the_expectation(risk):
    def function(n, snapshots):
        n.model.add_constraints(expected_gas(n) <= 100, name="expected")
        n.model.objective += 11 * capacity(n, "wind")

    n = stochastic()
    if risk:
        n.set_risk_preference(*risk)
    reference = compare_with_pypsa(n, extra_functionality=function)
    used = n.generators_t.p.xs("gas", level="name", axis=1).sum() @ n.scenario_weightings["weight"]
    assert used == pytest.approx(100)
    if risk is None:
        np.testing.assert_allclose(n.buses_t.marginal_price, reference.buses_t.marginal_price, atol=1e-6)


def test_a_global_constraint_of_the_users_gets_its_price():
    def function(n, snapshots):
        n.add("GlobalConstraint", "fuel", type="custom", sense="<=", constant=100)
        n.model.add_constraints(gas(n).sum() <= 100, name="GlobalConstraint-fuel")

    n = plain()
    reference = compare_with_pypsa(n, extra_functionality=function)
    assert n.global_constraints.mu["fuel"] == pytest.approx(reference.global_constraints.mu["fuel"])
    assert n.global_constraints.mu["fuel"] < 0


@pytest.mark.slow
def test_years_with_their_own_axes_take_rules_on_capacities_only():
    years = {"long": plain(6), "short": plain(4, seed=1)}
    joint = stochastic(weights={"long": 0.5, "short": 0.5})
    positions = {"long": pd.RangeIndex(6), "short": pd.RangeIndex(4)}
    scenarios = replace(from_network(joint), network=lambda name: years[name].copy(), positions=positions)

    def function(n, snapshots):
        n.model.add_constraints(capacity(n, "wind") - 0.7 * capacity(n, "gas") == 0, name="mix")

    solve_stacked(scenarios, extra_functionality=function)
    built = joint.generators.p_nom_opt["short"]
    assert built["wind"] == pytest.approx(0.7 * built["gas"])
    assert built["wind"] > 0
    for function, cause in [(limit_on_the_sum, "Generator-p of"), (new_objective, "objective")]:
        with pytest.raises(UnsupportedError, match=f"different time axes.*{cause}"):
            solve_stacked(scenarios, extra_functionality=function)


def add_to_objective(term):
    return lambda n: n.model.add_objective(term(n) + n.model.objective.expression, overwrite=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda n: n.model.add_variables(coords=[n.scenarios], binary=True, name="on"),
            "Integer operation.*on",
        ),
        (lambda n: n.model.add_variables(1, 2, semi_continuous=True, name="lot"), "Semi-continuous.*lot"),
        (
            lambda n: n.model.add_sos_constraints(
                n.model.add_variables(0, 1, [pd.RangeIndex(2, name="k")], "z"), 1, "k"
            ),
            "SOS.*z",
        ),
        (lambda n: setattr(n.model.objective, "sense", "max"), "Maximisation"),
        (add_to_objective(lambda n: (-1 * gas(n) * gas(n)).sum()), "non-convex.*gas"),
        (add_to_objective(lambda n: (gas(n) * capacity(n, "gas")).sum()), "product of two"),
        (
            add_to_objective(lambda n: capacity(n, "gas") * capacity(n, "gas")),
            "quadratic cost on a first-stage",
        ),
    ],
)
def test_what_is_not_convex_and_continuous_is_refused(change, message):
    with pytest.raises(UnsupportedError, match=message):
        solve_stacked(stochastic(plain(2)), extra_functionality=lambda n, _: change(n))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (add_to_objective(lambda n: gas(n).sum()), "operating costs"),
        (lambda n: n.model.add_constraints(n.model["CVaR"] <= 1e4), "CVaR variables"),
    ],
)
def test_changes_to_the_risk_term_are_refused(change, message):
    n = stochastic(plain(2))
    n.set_risk_preference(0.5, 0.5)
    with pytest.raises(UnsupportedError, match=message):
        solve_stacked(n, extra_functionality=lambda n, _: change(n))


def test_an_error_in_the_function_leaves_the_network_as_it_was():
    def function(n, snapshots):
        n.generators["capital_cost"] = 0.0
        raise KeyError("typo")

    n = plain(2)
    before = n.copy()
    with pytest.raises(InputError, match="extra_functionality raised KeyError: 'typo'"):
        solve_stacked(n, extra_functionality=function)
    assert n.equals(before)

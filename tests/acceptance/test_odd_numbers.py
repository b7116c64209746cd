"""One odd number, or a loose solver, must not spoil the answer. The right values are worked out by hand."""

import logging
from dataclasses import replace

import numpy as np
import pypsa
import pytest
from audit import assert_keeps_pypsas_rows, assert_matches, solve
from random_networks import LOOSE_OPTIONS

from pypsa_benders.proof.duality import underestimate

# A peak of 120 at 10 a unit, and a mean of 360 units of energy at 50.
TOWN = 1200 + 18_000


@pytest.fixture(autouse=True)
def _by_cuts_alone(caplog):
    with caplog.at_level(logging.INFO, "pypsa_benders"):
        yield
    assert not any("as one program" in record.message for record in caplog.get_records("call"))


def town(change, size=1.0):
    n = pypsa.Network(snapshots=range(4))
    n.add("Bus", ["town", "other"])
    n.add("Load", "town", bus="town", p_set=size * np.array([100.0, 120, 80, 100]))
    n.add("Generator", "gas", bus="town", p_nom_extendable=True, capital_cost=10, marginal_cost=50)
    change(n)
    n.set_scenarios({"cold": 0.5, "mild": 0.5})
    n.loads_t.p_set["mild", "town"] *= 0.8
    return n


def fuel_store(n):
    n.add("Store", "fuel", bus="other", e_nom=1e12, e_initial=1e12, marginal_cost=20)
    n.add("Link", "turbine", bus0="other", bus1="town", efficiency=0.5, p_nom_extendable=True, capital_cost=4)


def other_load(demand, **supply):
    def change(n):
        n.add("Load", "other", bus="other", p_set=demand)
        n.add("Generator", "other", bus="other", **supply)

    return change


def wind(capital_cost):
    return lambda n: n.add(
        "Generator", "wind", bus="town", p_nom_extendable=True, capital_cost=capital_cost, p_max_pu=[1, 0, 1e-3, 0.5]
    )


CASES = {
    "a fuel store of 1e12": (fuel_store, 240 * 4 + 720 * 20),
    "a load of 1e11 that costs nothing": (other_load(1e11, p_nom_extendable=True), TOWN),
    "a load of 1e11 that costs little": (other_load(1e11, p_nom=1e12, marginal_cost=1e-7), TOWN + 4e4),
    "a load of 1e-7 that costs much": (other_load(1e-7, p_nom_extendable=True, capital_cost=1e11), TOWN + 1e4),
    "a capacity that costs next to nothing": (wind(1e-7), 1200 + 108 * 50 + 8e4 * 1e-7),
    "a capacity that costs nothing": (wind(0.0), 1200 + 108 * 50),
    "shedding at 1e12": (lambda n: n.add("Generator", "shed", bus="town", p_nom=1e12, marginal_cost=1e12), TOWN),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", [{"blocks": 2}, {"method": "barrier"}], ids=["cuts", "barrier"])
@pytest.mark.parametrize("name", CASES)
def test_one_odd_number(name, method):
    change, optimum = CASES[name]
    result = solve(town(change), solver_options=LOOSE_OPTIONS[1], **method)
    assert_matches(result, optimum, noise=1e-6)
    assert_keeps_pypsas_rows(result)


@pytest.mark.parametrize("blocks", [1, 2])
def test_an_island_of_2_kw_beside_100_gw_is_served(blocks):
    n = town(other_load(0.002, p_nom_extendable=True, capital_cost=10), size=1e3)
    assert_matches(solve(n, blocks=blocks), 1e3 * TOWN + 0.02)
    assert n.generators_t.p.xs("other", axis=1, level="name").to_numpy() == pytest.approx(0.002, rel=1e-6)


@pytest.mark.parametrize("method", ["cuts", "barrier"])
def test_an_island_of_2_kw_that_cannot_be_served_is_infeasible(method):
    result = solve(town(other_load(0.002, p_nom_extendable=True, p_nom_max=0.0019), size=1e3), method=method)
    assert result.condition == "infeasible"
    assert "'other'" in result.message


def test_potentials_that_are_used_up_to_within_rounding():
    def shared_land(n, snapshots):
        n.model.add_constraints(n.model["Generator-p_nom"].sel(name=["wind", "other"]).sum() <= -1e-8, name="land")

    def change(n):
        wind(1.0)(n)
        n.add("Generator", "other", bus="town", p_nom_extendable=True, p_nom_max=-1e-9)
        n.add("Generator", "gone", bus="town", p_nom=-1e-9)

    assert_matches(solve(town(change), extra_functionality=shared_land), TOWN)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("highs", LOOSE_OPTIONS[1] | {"solver": "hipo"}),
        ("gurobi", {"method": 2, "crossover": 0, "BarConvTol": 1e-3, "FeasibilityTol": 1e-4, "OptimalityTol": 1e-4}),
    ],
)
def test_presets_for_one_large_solve_give_the_right_prices(solver, options):
    pytest.importorskip({"highs": "highspy", "gurobi": "gurobipy"}[solver])
    n = town(wind(1e3))
    assert_matches(solve(n, gap=1e-7, blocks=2, solver_name=solver, solver_options=options), TOWN, 1e-7, noise=1e-6)
    prices = n.buses_t.marginal_price
    assert prices["cold", "town"].tolist() == pytest.approx([25, 35, 25, 25], rel=1e-3)
    assert prices["mild", "town"].tolist() == pytest.approx([25] * 4, rel=1e-3)


def test_false_cuts_end_the_run_as_suboptimal_with_the_cause(monkeypatch):
    def too_high(block, dual, weight, *arguments, **keywords):
        found = underestimate(block, dual, weight, *arguments, **keywords)
        return found and replace(found, constant=found.constant + 500 * weight)

    monkeypatch.setattr("pypsa_benders.proof.cuts.underestimate", too_high)
    result = solve(town(wind(1e3)))
    assert result == ("ok", "suboptimal")
    assert "lay above the cost of a plan" in result.message
    assert (result.lower_bound, result.gap) == (-np.inf, np.inf)
    assert_keeps_pypsas_rows(result)

"""A year that is cut out of the model of all years is that year's own model."""

import numpy as np
import pytest
from marks import slow
from small_networks import plain, stochastic, with_commitment, with_grid, with_limits, with_periods, with_storage

from pypsa_benders import InputError
from pypsa_benders.network.build.recipes import recipes
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import SNAPSHOT, spans
from pypsa_benders.network.prepared import Prepared
from pypsa_benders.network.years.inputs import gather

WEIGHTS = {"wet": 0.3, "10": 0.7, "2": 0.0}


def unlike_years(n, weights=WEIGHTS):
    n = stochastic(n, weights)
    n.generators.loc[("wet", "wind"), "capital_cost"] = 470.0
    n.generators.loc[("2", "gas"), ["capital_cost", "marginal_cost"]] = [90.0, 83.0]
    return n


def built(source, at_once=False, together=1, **keywords):
    options = ModelOptions.from_keywords(**keywords)
    return {
        recipe.name: recipe.build() for recipe in recipes(gather(source), options, at_once=at_once, together=together)
    }


def column_names(layout):
    """Name each column, whatever the order of its dimensions."""
    names = []
    for family, _ in spans(layout.columns):
        labels, series = family.series_labels(), family.series()[0]
        times = family.times() if SNAPSHOT in family.axes else np.zeros(family.count, int)
        names += [(family.name, labels[k], time) for k, time in zip(series, times.tolist(), strict=True)]
    return names


def contents(model, layout):
    """The model's numbers, whatever the order of its rows and columns."""
    names = column_names(layout)
    quadratic = np.zeros(len(names)) if model.quadratic is None else model.quadratic
    columns = dict(zip(names, zip(model.cost, quadratic, model.lower, model.upper, strict=True), strict=True))
    matrix, rows = model.matrix.tolil(), []
    for places, values, lower, upper in zip(matrix.rows, matrix.data, model.row_lower, model.row_upper, strict=True):
        rows.append((sorted(zip([names[k] for k in places], values, strict=True)), lower, upper))
    return columns, sorted(rows), layout.objective_constant


def with_risk():
    n = unlike_years(with_limits(with_storage(with_grid(plain(3)))))
    n.set_risk_preference(alpha=0.6, omega=1.0)
    return n, {}


def with_growth():
    n = with_periods(plain(2))
    n.generators.loc["gas", "marginal_cost_quadratic"] = 0.2
    return unlike_years(n), {"multi_investment_periods": True}


def with_modules():
    n = with_commitment(plain(3))
    n.generators.loc["gas", "p_nom_mod"] = 50.0
    n.links.loc["ab", "p_nom_set"] = 70.0
    return unlike_years(n), {"linearized_unit_commitment": True}


@pytest.mark.parametrize("make", [slow(with_risk), slow(with_growth), slow(with_modules)])
def test_both_ways_of_building_give_the_same_numbers_to_the_last_bit(make):
    n, keywords = make()
    cut, alone = built(n, at_once=True, **keywords), built(n, **keywords)
    for year in WEIGHTS:
        assert contents(*cut[year]) == contents(*alone[year])
    assert n.scenario_weightings["weight"].to_dict() == WEIGHTS


def test_years_that_are_built_in_groups_get_their_own_models():
    n, keywords = with_risk()
    grouped, alone = built(n, together=2, **keywords), built(n, **keywords)
    assert list(grouped) == list(WEIGHTS)
    for year in WEIGHTS:
        assert contents(*grouped[year]) == contents(*alone[year])


def add_a_fee(n, snapshots):
    assert n.scenario_weightings["weight"].to_dict() == WEIGHTS
    n.model.objective += 11 * n.model["Generator-p_nom"].sel(name="wind", drop=True)


@pytest.mark.parametrize(("route", "risk"), [("function", False), slow("function", True), slow("prepared", False)])
def test_a_model_that_the_user_has_changed_gives_each_year_its_own_costs(route, risk):
    n = unlike_years(plain(2))
    if risk:
        n.set_risk_preference(alpha=0.5, omega=0.5)
    if route == "prepared":
        n.optimize.create_model(include_objective_constant=True)
        add_a_fee(n, n.snapshots)
        objective = n.model.objective
        models = built(Prepared(n))
        assert n.model.objective is objective
    else:
        models = built(n, extra_functionality=add_a_fee)
    for year, (wind, gas, fuel) in {"wet": (470, 170, 51), "10": (310, 170, 51), "2": (310, 90, 83)}.items():
        model, layout = models[year]
        assert model.cost[model.shared] == pytest.approx([wind + 11, gas, 13])
        burning = model.column_series == model.series_names.index("Generator-p of 'gas'")
        assert model.cost[burning] == pytest.approx([3 * fuel] * 2)
        assert layout.objective_constant == 20 * wind


@pytest.mark.slow
def test_a_capital_cost_that_a_function_removes_is_zero_in_every_year():
    def only_fuel(n, snapshots):
        n.model.objective = n.model["Generator-p"].sel(name="gas", scenario="wet", drop=True).sum()

    for model, _ in built(unlike_years(plain(2)), extra_functionality=only_fuel).values():
        assert not model.cost[model.shared].any()


@pytest.mark.parametrize("kind", ["primary_energy", slow("operational_limit")])
def test_a_limit_for_one_period_asks_for_the_keyword(kind):
    n = with_periods(plain(2))
    attribute = "co2_emissions" if kind == "primary_energy" else "gas"
    n.add("GlobalConstraint", "cap", type=kind, carrier_attribute=attribute, constant=9, investment_period=2040)
    with pytest.raises(InputError, match=r"has investment periods.*'cap'.*Pass multi_investment_periods=True"):
        built(n)

import numpy as np
import pypsa
import pytest
from small_networks import plain, stochastic, with_commitment, with_grid, with_periods
from stacking import solve_stacked

from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.network.keywords import ModelOptions


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"transmision_losses": True}, "Did you mean 'transmission_losses'"),
        ({"threads": 2}, "solver_options"),
        ({"multi_investment_periods": "no"}, "True or False"),
        ({"snapshots": 24}, "snapshots must be"),
        ({"extra_functionality": "limits.py"}, "must be a function"),
        ({"committable_big_m": np.inf}, "committable_big_m"),
        ({"model_kwargs": {"solverdir": "."}}, "Did you mean 'solver_dir'"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(InputError, match=message):
        ModelOptions.from_keywords(**keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"snapshots": []}, "empty"),
        ({"snapshots": ["2031-01-01"]}, "lacks: 2031"),
        ({"snapshots": ["2030-01-01", "2030-01-01"]}, "more than once"),
        ({"multi_investment_periods": True}, "investment periods"),
    ],
)
def test_keywords_that_do_not_fit_the_network(keywords, message):
    with pytest.raises(InputError, match=message):
        solve_stacked(plain(2), **keywords)


@pytest.mark.parametrize(
    ("place", "attribute", "value", "message"),
    [
        (
            ("wet", "gas"),
            "marginal_cost",
            np.nan,
            "'wet': marginal_cost is NaN or infinite for Generator 'gas'",
        ),
        (
            ("wet", "wind"),
            "capital_cost",
            np.inf,
            "'wet': capital_cost is NaN or infinite for Generator 'wind'",
        ),
        (("wet", "gas"), "p_max_pu", np.inf, "'wet': A coefficient is infinite.*gas"),
        (("2", "gas"), "bus", "a", "bus of Generator 'gas' must be the same in all scenarios"),
        ((slice(None), "gas"), "bus", "nowhere", "'wet'.*buses which are not defined.*gas"),
    ],
)
def test_bad_data_is_named_and_the_network_stays(place, attribute, value, message):
    n = stochastic(plain(2))
    n.generators.loc[place, attribute] = value
    before = n.copy()
    with pytest.raises(InputError, match=message):
        solve_stacked(n)
    assert n.equals(before)


def test_networks_with_nothing_to_optimise():
    n = pypsa.Network()
    with pytest.raises(InputError, match="no buses"):
        solve_stacked(n)
    n.add("Bus", "a")
    with pytest.raises(InputError, match="no active generator"):
        solve_stacked(n)
    n.add("Generator", "free", bus="a", p_nom=1)
    with pytest.raises(InputError, match="costs"):
        solve_stacked(n)
    n.set_scenarios(["x", "y"])
    with pytest.raises(InputError, match="No asset has a cost"):
        solve_stacked(n)


def test_a_load_without_any_active_asset_is_not_dropped():
    n = with_periods(plain(2))
    n.add("Bus", "island")
    n.add("Load", "island", bus="island", p_set=5)
    n.add("Generator", "island", bus="island", p_nom=9, build_year=2040, lifetime=20)
    with pytest.raises(InputError, match=r"period 2030 .*: island"):
        solve_stacked(n, multi_investment_periods=True)


def test_a_violated_row_without_terms_is_not_dropped():
    def function(n, snapshots):
        n.model.add_constraints(0 * n.model["Generator-p_nom"].sum() >= 5, name="quota")

    with pytest.raises(InputError, match="quota"):
        solve_stacked(plain(2), extra_functionality=function)


def test_losses_need_a_capacity_limit():
    n = with_grid(plain(2))
    n.lines["s_nom_max"] = np.inf
    with pytest.raises(InputError, match="s_nom_max"):
        solve_stacked(n, transmission_losses=True)


def test_committable_assets_are_named_with_a_hint():
    with pytest.raises(UnsupportedError, match=r"Generator 'coal', Generator 'new'.*linearized_unit_commitment=True"):
        solve_stacked(stochastic(with_commitment(plain(2))))


def test_cvar_with_quadratic_costs():
    n = stochastic(plain(2))
    n.generators["marginal_cost_quadratic"] = 0.1
    n.set_risk_preference(0.5, 0.5)
    with pytest.raises(UnsupportedError, match="CVaR with quadratic"):
        solve_stacked(n)

"""`expected`, `reliability` and `carry_over`, against PyPSA's model with rows that are written out here."""

import numpy as np
import pytest
import seasons
import xarray as xr
from audit import assert_matches, cost_of, optimized, solve
from marks import slow

import pypsa_benders
from pypsa_benders import InputError, UnsupportedError

pytestmark = pytest.mark.long

METHODS = pytest.mark.parametrize("method", ["barrier", slow("cuts")])
WEIGHTS = [0.5, 0.2, 0.3]
GAS, SHED = ["DE gas", "FR gas"], ["DE shed", "FR shed"]
SHORT = {"steps": 13, "limit": 15_000.0}


def expected_energy(n, generators):
    weights = xr.DataArray(n.scenario_weightings["weight"])
    return (168 * weights * n.model["Generator-p"].sel(name=generators)).sum()


@pytest.fixture(scope="module")
def expected_reference():
    prices = []

    def limit(n, snapshots):
        prices.append(n.model.add_constraints(0.4 * expected_energy(n, GAS) <= 15_000, name="mean"))

    n = optimized(seasons.stochastic(weights=WEIGHTS, steps=13, limit=None), extra_functionality=limit)
    return cost_of(n), float(prices[0].dual)


@METHODS
def test_an_expected_limit_holds_for_the_mean_and_has_one_price(method, expected_reference, tmp_path):
    cost, price = expected_reference
    result = solve(seasons.years(**SHORT), weights=WEIGHTS, expected=["CO2"], method=method)
    assert_matches(result, cost)
    assert result.shadow_prices["CO2"] == pytest.approx(price, rel=1e-3)
    assert result.adequacy["emissions"] @ WEIGHTS == pytest.approx(15_000, rel=1e-4)
    assert result.adequacy["emissions"].max() > 15_100

    result.save(tmp_path / "plan.nc")
    loaded = pypsa_benders.load(tmp_path / "plan.nc")
    assert (loaded.keywords, loaded.shadow_prices["CO2"]) == ({"expected": ["CO2"]}, result.shadow_prices["CO2"])
    again = solve(seasons.years(**SHORT), weights=WEIGHTS, expected="CO2", method=method, start=tmp_path / "plan.nc")
    assert_matches(again, cost)
    worst_year = solve(seasons.years(**SHORT), weights=WEIGHTS, method=method, start=result)
    assert worst_year.adequacy["emissions"].max() <= 15_000 * (1 + 1e-6)


def test_a_row_of_each_year_can_be_expected(expected_reference):
    def gas_budget(n, snapshots):
        n.model.add_constraints(0.4 * 168 * n.model["Generator-p"].sel(name=GAS).sum() <= 15_000, name="gas")

    n = seasons.stochastic(weights=WEIGHTS, steps=13, limit=None)
    result = solve(n, each_year=gas_budget, expected=["gas"], method="barrier")
    assert_matches(result, expected_reference[0])


def test_an_expected_limit_over_years_of_unlike_length():
    years = {"short": seasons.year(1, **SHORT), "long": seasons.year(2, steps=14, limit=15_000.0)}
    result = solve(years, expected=["CO2"])
    emissions = result.adequacy["emissions"]
    assert (result.condition, emissions.mean()) == ("optimal", pytest.approx(15_000, rel=1e-4))
    assert emissions.max() > 15_100


@pytest.mark.parametrize(
    ("method", "by"), [("barrier", "country"), ("cuts", "system"), slow("barrier", "system"), slow("cuts", "country")]
)
def test_an_energy_share_limits_the_expected_unserved_energy(method, by):
    n = seasons.stochastic(weights=WEIGHTS, steps=13, limit=None)
    demand = (168 * n.loads_t.p_set.sum()).unstack().T[n.scenarios] @ WEIGHTS

    def limit(n, snapshots):
        for place in [["DE", "FR"]] if by == "system" else [["DE"], ["FR"]]:
            n.model.add_constraints(
                expected_energy(n, [f"{each} shed" for each in place]) <= 1e-3 * demand[place].sum()
            )

    reference = cost_of(optimized(n, extra_functionality=limit))
    result = solve(n, reliability={"energy_share": 1e-3, "by": by}, method=method)
    assert_matches(result, reference)
    assert result.adequacy["unserved_energy"] @ WEIGHTS == pytest.approx(1e-3 * demand.sum(), rel=1e-3)


@pytest.mark.parametrize("method", ["barrier", slow("cuts")])
def test_a_standard_in_hours_is_met_by_raising_the_value_of_lost_load(method, tmp_path):
    def hours(result):
        return result.adequacy_by("country")["loss_of_load_hours"].groupby("country").mean()

    assert hours(solve(seasons.stochastic(steps=13, limit=None), method=method)).max() > 120
    n = seasons.stochastic(steps=13, limit=None)
    result = solve(n, reliability={"hours": 120, "by": "country"}, method=method)
    assert hours(result).max() <= 120
    assert "the value of lost load was raised" in result.message
    values = result.values_of_lost_load
    assert values["DE shed"] > seasons.VALUE_OF_LOST_LOAD

    def at(factor):
        other = seasons.stochastic(steps=13, limit=None)
        for name, value in values.items():
            other.generators.loc[(slice(None), name), "marginal_cost"] = factor * value
        return optimized(other)

    assert_matches(result, cost_of(at(1.0)))
    lower = at(0.9).generators_t.p.loc[:, (slice(None), SHED)]
    assert (168 * (lower > 1e-6).sum()).groupby("name").mean().max() > 120
    result.save(tmp_path / "plan.nc")
    assert pypsa_benders.load(tmp_path / "plan.nc").values_of_lost_load.equals(values)
    table = pypsa_benders.evaluate(tmp_path / "plan.nc", seasons.years(steps=13, limit=None), progress=False)
    assert table.weight @ table.total_cost == pytest.approx(result.total_cost, rel=1e-5)


@pytest.mark.slow
def test_a_standard_that_cannot_be_met_leaves_the_network_as_it_was():
    n = seasons.stochastic(seeds=(1, 2), steps=6, limit=None)
    n.generators.loc[(slice(None), ["FR gas", "FR solar"]), "p_nom_max"] = 5.0
    before = n.generators.copy()
    for standard, words in [({"hours": 3, "by": "country"}, "in FR"), ({"energy_share": 1e-6}, "reliability")]:
        result = solve(n, reliability=standard)
        assert tuple(result) == ("warning", "infeasible")
        assert words in result.message
        assert n.generators.equals(before)


@METHODS
def test_carried_levels_pass_from_each_year_to_the_next(method):
    n = seasons.stochastic(**SHORT)
    names = list(n.scenarios)

    def chain(n, snapshots):
        levels, power = n.model["Store-e"], n.model["Store-p"]
        n.model.remove_constraints("Store-energy_balance")
        later = snapshots[1:]
        n.model.add_constraints((levels - levels.shift(snapshot=1) + 168 * power).sel(snapshot=later) == 0)
        for before, name in zip(np.roll(names, 1), names, strict=True):
            first = (levels + 168 * power).sel(scenario=name, snapshot=snapshots[0], drop=True)
            last = levels.to_linexpr().sel(scenario=before, snapshot=snapshots[-1], drop=True)
            n.model.add_constraints(first - last == 0)

    reference = cost_of(optimized(n, extra_functionality=chain))
    assert reference < 0.999 * cost_of(optimized(n))
    result = solve(seasons.years(**SHORT), carry_over=["H2"], method=method)
    assert_matches(result, reference)
    assert list(result.adequacy.index) == names
    for before, name in zip(np.roll(names, 1), names, strict=True):
        own, left = result.year(name).stores_t, result.year(before).stores_t.e["cavern"].iloc[-1]
        assert own.e["cavern"].iloc[0] + 168 * own.p["cavern"].iloc[0] == pytest.approx(left, abs=1e-2)
    assert_matches(solve(seasons.years(**SHORT), carry_over=["H2"], method=method, start=result), reference)


@pytest.mark.parametrize(
    ("network", "keywords", "error", "cause"),
    [
        ({}, {"expected": ["co2"]}, InputError, "'co2'.*It has 'CO2'"),
        ({"shedding": False}, {"reliability": {"hours": 3}}, InputError, "no load shedding"),
        ({}, {"reliability": {"hour": 3}}, InputError, "no entry 'hour'"),
        ({}, {"reliability": {"hours": 3}, "polish": False}, InputError, "needs the polish"),
        ({}, {"carry_over": ["hydrogen"]}, InputError, "'hydrogen'.*'H2'"),
        ({"weights": WEIGHTS}, {"carry_over": True}, UnsupportedError, "equal weights"),
    ],
)
def test_what_cannot_be_done_is_named(network, keywords, error, cause):
    with pytest.raises(error, match=cause):
        solve(seasons.stochastic(steps=4, **network), **keywords)

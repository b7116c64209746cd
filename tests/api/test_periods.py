"""Investment periods one by one, and `branches` against one model that is written out here."""

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
from audit import assert_matches, cost_of, optimized, solve
from marks import slow

import pypsa_benders
from pypsa_benders import InputError, UnsupportedError

pytestmark = pytest.mark.long

PERIODS, DISCOUNTS, STEPS = [2030, 2040, 2050], [10.0, 7.0, 4.0], 5
WEIGHTS = pd.Series({"a": 0.1, "b": 0.3, "c": 0.4, "d": 0.2})
GAS_PRICES = pd.Series({"a": 20.0, "b": 25.0, "c": 90.0, "d": 140.0})
CAPITAL = {"wind": 95.0, "gas": 45.0}
ASSETS = [(carrier, period) for carrier in CAPITAL for period in PERIODS]
SPLIT = {2040: {"cheap": ["a", "b"], "dear": ["c", "d"]}}
FINER = SPLIT | {2050: {"cheap": ["a", "b"], "c": ["c"], "d": ["d"]}}
_random = np.random.default_rng(3)
DEMAND = _random.uniform(50, 100, (4, 3, STEPS)) * np.array([1, 1.4, 1.9])[:, None]
WIND = _random.uniform(0.05, 0.9, (4, 3, STEPS))
MULTI = {"multi_investment_periods": True}


def network():
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=STEPS, freq="h"))
    n.investment_periods = PERIODS
    n.investment_period_weightings["objective"], n.investment_period_weightings["years"] = DISCOUNTS, 10.0
    n.add("Carrier", ["AC", "wind", "gas"], co2_emissions=[0, 0, 0.4])
    n.add("Bus", "bus")
    n.add("Load", "load", bus="bus")
    n.add("Generator", "shed", bus="bus", p_nom=500, marginal_cost=170)
    for carrier, period in ASSETS:
        life = {"build_year": period, "lifetime": 20, "capital_cost": CAPITAL[carrier] * (1 - (period - 2030) / 200)}
        n.add("Generator", f"{carrier} {period}", bus="bus", carrier=carrier, p_nom_extendable=True, **life)
    n.set_scenarios(WEIGHTS.to_dict())
    for name, price in GAS_PRICES.items():
        n.generators.loc[[(name, f"gas {period}") for period in PERIODS], "marginal_cost"] = price

    def series(values, names):
        columns = {
            (scenario, name): own.ravel() for scenario, own in zip(WEIGHTS.index, values, strict=True) for name in names
        }
        return pd.DataFrame(columns, n.snapshots).rename_axis(columns=["scenario", "name"])

    n.loads_t.p_set = series(DEMAND, ["load"])
    n.generators_t.p_max_pu = series(WIND, [f"wind {period}" for period in PERIODS])
    return n


def one_model(branches):
    """Each scenario has its own capacities, and equations make those of a group the same."""
    model, scenarios = linopy.Model(), WEIGHTS.rename_axis("scenario").index
    coords, cost = [scenarios, pd.RangeIndex(STEPS, name="step")], 0
    weights, prices = (each.rename_axis("scenario").to_xarray() for each in (WEIGHTS, GAS_PRICES))
    sizes = {asset: model.add_variables(0, coords=[scenarios]) for asset in ASSETS}
    for (_, built), size in sizes.items():
        groups = [list(scenarios)]
        for period in sorted(branches):
            groups = branches[period].values() if built >= period else groups
        for first, *others in groups:
            for other in others:
                model.add_constraints(size.sel(scenario=first, drop=True) - size.sel(scenario=other, drop=True) == 0)
    for place, (period, discount) in enumerate(zip(PERIODS, DISCOUNTS, strict=True)):
        demand, wind = (pd.DataFrame(each[:, place], *coords).stack().to_xarray() for each in (DEMAND, WIND))
        supply = 1 * model.add_variables(0, coords=coords)
        cost += (discount * 170 * weights * supply).sum()
        for (carrier, built), size in sizes.items():
            if built <= period < built + 20:
                power = model.add_variables(0, coords=coords)
                model.add_constraints(power - (wind if carrier == "wind" else 1 + 0 * wind) * size <= 0)
                cost += (discount * CAPITAL[carrier] * (1 - (built - 2030) / 200) * weights * size).sum()
                cost += (discount * (carrier == "gas") * weights * prices * power).sum()
                supply = supply + power
        model.add_constraints(supply == demand)
    model.add_objective(cost)
    model.solve("highs", log_to_console=False)
    return model.objective.value


@pytest.fixture(scope="module")
def plain():
    return solve(network(), **MULTI, method="cuts")


@pytest.mark.parametrize("method", ["barrier", slow("cuts")])
def test_branches_match_one_model_and_more_groups_never_cost_more(method, plain, tmp_path):
    assert one_model({}) == pytest.approx(cost_of(optimized(network(), **MULTI)))
    results = [
        solve(network(), **MULTI, branches=each, method=method)
        for each in ({2040: {"all": list("abcd")}}, SPLIT, FINER)
    ]
    for result, branches in zip(results, ({}, SPLIT, FINER), strict=True):
        assert_matches(result, one_model(branches))
        assert result.by_period["total_cost"] @ DISCOUNTS == pytest.approx(result.total_cost)
    assert results[0].total_cost == pytest.approx(plain.total_cost, rel=1e-5)
    assert results[0].total_cost > 1.001 * results[1].total_cost > 1.001 * results[2].total_cost

    results[1].save(tmp_path / "plan.nc")
    loaded = pypsa_benders.load(tmp_path / "plan.nc")
    own = loaded.scenario_capacities.loc["Generator"]
    assert own.loc["wind 2030"].nunique() == 1
    assert own.loc["wind 2040", "a"] == own.loc["wind 2040", "b"] < own.loc["wind 2040", "c"]
    assert loaded.capacities["Generator"].to_numpy() == pytest.approx((own @ WEIGHTS).to_numpy())
    assert loaded.year("c").generators.loc["wind 2040", "p_nom_opt"] == own.loc["wind 2040", "c"]
    assert_matches(solve(network(), **MULTI, branches=FINER, method=method, start=loaded), one_model(FINER))
    loaded.report(tmp_path / "plan.html")
    assert 'id="branches"' in (tmp_path / "plan.html").read_text()
    with pytest.raises(InputError, match="has branches"):
        pypsa_benders.evaluate(loaded, network())


def test_a_growth_limit_and_a_rule_of_each_year_hold_in_every_branch():
    def little_gas(n, snapshots):
        n.model.add_constraints(n.model["Generator-p_nom"].sel(name=["gas 2040", "gas 2050"]).sum() <= 90, name="gas")

    n = network()
    n.carriers.loc[(slice(None), "wind"), "max_growth"] = 120.0
    own = solve(n, **MULTI, branches=SPLIT, each_year=little_gas).scenario_capacities.loc["Generator"]
    assert own.filter(like="wind", axis=0).max().tolist() <= [120 + 1e-6] * 4
    assert own.loc["wind 2040", "d"] == pytest.approx(120, rel=1e-4)
    assert (own.loc[["gas 2040", "gas 2050"]].sum() <= 90 + 1e-6).all()


@pytest.mark.parametrize(
    ("keywords", "error", "cause"),
    [
        ({"branches": {2040: {"x": ["a", "b"], "y": ["c"]}}}, InputError, "leave out 'd'"),
        ({"branches": {2040: {"x": list("abc"), "y": ["c", "d"]}}}, InputError, "'c' more than once"),
        ({"branches": {2040: {"x": list("abcde")}}}, InputError, "'e', which is no scenario"),
        ({"branches": {2045: SPLIT[2040]}}, InputError, "period 2045"),
        ({"branches": SPLIT | {2050: {"x": list("abcd")}}}, InputError, "joins scenarios"),
        ({"branches": {2040: ["a", "b"]}}, InputError, "a dict such as"),
        ({"branches": SPLIT, "multi_investment_periods": False}, InputError, "needs investment periods"),
        ({"branches": SPLIT, "extra_functionality": print}, UnsupportedError, "each_year"),
    ],
)
def test_wrong_branches_are_refused_by_name(keywords, error, cause):
    with pytest.raises(error, match=cause):
        solve(network(), **MULTI | keywords)


def test_the_figures_of_each_period(plain):
    n, table, by_year = plain.network, plain.by_period, plain.adequacy_by("period")
    power = n.generators_t.p.groupby(level=0).sum().stack("scenario")
    expected = power.mul(WEIGHTS, axis=0, level="scenario").groupby(level=0).sum()
    assert table["emissions"].to_numpy() == pytest.approx(0.4 * expected.filter(like="gas").sum(axis=1).to_numpy())
    assert table["unserved_energy"].to_numpy() == pytest.approx(expected["shed"].to_numpy(), abs=1e-3)
    sizes = plain.capacities["Generator"]
    assert table.loc[2050, "wind (MW)"] == pytest.approx(sizes["wind 2040"] + sizes["wind 2050"])
    for column in ("emissions", "unserved_energy", "loss_of_load_hours"):
        assert 10 * by_year[column].groupby("year").sum().to_numpy() == pytest.approx(plain.adequacy[column].to_numpy())
    paid = (n.buses_t.marginal_price["d"]["bus"] * n.loads_t.p_set["d"]["load"]).loc[2040].sum()
    assert by_year.loc[("d", 2040), "mean_price"] == pytest.approx(paid / DEMAND[3, 1].sum() / WEIGHTS["d"])
    assert len(plain.plot.by_period().axes) == 4


def test_periods_that_nothing_links_are_sub_problems_of_their_own(plain):
    assert plain.solves["block"].nunique() == len(PERIODS)
    assert not len(plain.start_arrays["link_series"])
    n = network()
    n.add("Store", "tank", bus="bus", e_nom=40)
    linked = solve(n, **MULTI, method="cuts")
    assert linked.solves["block"].nunique() == 1
    assert_matches(linked, cost_of(optimized(n, **MULTI)))

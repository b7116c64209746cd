"""`evaluate` for many years: batches, the plan's prices, checkpoints, the page, and limited foresight."""

import json
import logging

import numpy as np
import pandas as pd
import pypsa
import pytest
import seasons
from audit import solve, violation

import pypsa_benders
from pypsa_benders import InputError, UnsupportedError
from pypsa_benders.report.evaluation import Estimate

pytestmark = pytest.mark.long

COSTS = ["operating_cost", "unserved_energy", "emissions"]


def evaluate(plan, years, **keywords):
    return pypsa_benders.evaluate(plan, years, **{"progress": False, **keywords})


@pytest.fixture(scope="module")
def plan():
    return solve(seasons.years(), method="barrier")


@pytest.fixture(scope="module")
def table(plan):
    return evaluate(plan, seasons.years((4, 5, 6)))


@pytest.mark.slow
def test_a_year_in_a_batch_is_operated_as_it_is_alone(plan, table):
    alone = evaluate(plan, seasons.year(5))
    pd.testing.assert_series_equal(alone.iloc[0, 1:], table.loc["year 5"].iloc[1:], check_names=False, atol=1e-3)


def test_the_plans_prices_take_the_place_of_its_limits(plan):
    price = -plan.shadow_prices["CO2"].mean()
    years = seasons.years((4, 5), limit=0.0)
    charged = evaluate(plan, years, prices="plan")
    pd.testing.assert_frame_equal(charged[COSTS], evaluate(plan, years, prices={"CO2": price})[COSTS])
    assert charged["charges"].to_numpy() == pytest.approx(price * charged["emissions"])
    assert charged["emissions"].min() > 0


@pytest.mark.slow
def test_the_keywords_come_from_the_plan(tmp_path, caplog):
    def little_gas(n, snapshots):
        n.model.add_constraints(168 * n.model["Generator-p"].sel(name=["DE gas", "FR gas"]).sum() <= 2e4, name="gas")

    years = seasons.years((1, 2), steps=13, limit=None)
    plan = solve(years, each_year=little_gas)
    assert evaluate(plan, years)["total_cost"].mean() == pytest.approx(plan.total_cost, rel=1e-5)
    plan.save(tmp_path / "plan.nc")
    with caplog.at_level(logging.WARNING):
        assert evaluate(tmp_path / "plan.nc", years)["total_cost"].mean() < 0.999 * plan.total_cost
    assert "each_year=little_gas" in caplog.text


def test_a_checkpoint_serves_only_the_years_that_are_unchanged(plan, table, tmp_path, capsys):
    folder, page = tmp_path / "tried", tmp_path / "tried.html"
    evaluate(plan, seasons.years((4, 5)), checkpoint=folder)
    resumed = evaluate(plan, seasons.years((4, 5, 6)), checkpoint=folder, report=page, progress=True)
    assert "The checkpoint holds 2 operated years" in capsys.readouterr().err
    pd.testing.assert_frame_equal(resumed, table, atol=1e-3)
    text = page.read_text()
    error = table["loss_of_load_hours"].sem()
    assert f"± {error:.0f} h" in text
    assert text.count('<figure id="week-') == 3

    years = seasons.years((4, 5, 6))
    years["year 5"].loads_t.p_set *= 1.2
    changed = evaluate(plan, years, checkpoint=folder)
    assert (changed["total_cost"] > 1.001 * table["total_cost"]).tolist() == [False, True, False]

    (folder / "year 4.json").write_text(json.dumps({"mine": 1}))
    with pytest.raises(InputError, match="no operated year"):
        evaluate(plan, years, checkpoint=folder)
    assert json.loads((folder / "year 4.json").read_text()) == {"mine": 1}


def test_years_beyond_the_time_limit_have_no_numbers(plan, tmp_path):
    stopped = evaluate(plan, seasons.years((4, 5)), time_limit=1e-3, report=tmp_path / "tried.html")
    assert stopped["total_cost"].isna().all()
    assert set(stopped["cause"]) == {"not operated before the stop"}
    assert "2 of the 2 years have no operation" in (tmp_path / "tried.html").read_text()


def test_the_standard_error_is_the_usual_one_for_equal_weights():
    values = pd.Series([0.0, 3.0, 12.0, 1.0])
    assert Estimate.of(values, pd.Series([0.25] * 4)) == Estimate(4.0, pytest.approx(values.sem()))


def test_limited_foresight_costs_more_and_keeps_the_seasonal_store(plan, table, tmp_path):
    rolled = evaluate(plan, seasons.years((4, 5, 6)), horizon="14D", keep=tmp_path)
    assert (rolled["total_cost"] >= table["total_cost"] * (1 - 1e-7)).all()
    assert (rolled["total_cost"] > table["total_cost"] * (1 + 1e-4)).any()
    assert (rolled["emissions"] <= 60_000 * (1 + 1e-6)).all()
    planned = plan.network.stores_t.e.iloc[3].min()
    for name in rolled.index:
        kept = pypsa.Network(tmp_path / f"{name}.nc")
        assert kept.stores_t.e["cavern"].iloc[3] > 0.5 * planned > 0
        assert np.diff(kept.stores_t.e["cavern"]) == pytest.approx(-168 * kept.stores_t.p["cavern"][1:], abs=1e-3)


def test_a_window_does_not_see_the_rest_of_its_year(plan, tmp_path):
    hard = seasons.year(4)
    hard.loads_t.p_set.iloc[26:] *= 1.5
    evaluate(plan, {"usual": seasons.year(4), "hard": hard}, horizon=2, keep=tmp_path)
    usual, hard = (pypsa.Network(tmp_path / f"{name}.nc").stores_t.e["cavern"] for name in ("usual", "hard"))
    assert hard.iloc[:26].to_numpy() == pytest.approx(usual.iloc[:26].to_numpy())
    assert hard.iloc[26:].sum() < usual.iloc[26:].sum()


def test_one_window_is_perfect_foresight(plan, tmp_path):
    years = seasons.year(4, limit=None)
    whole = evaluate(plan, years, horizon="400D", keep=tmp_path)
    assert whole["total_cost"].to_numpy() == pytest.approx(evaluate(plan, years)["total_cost"], rel=1e-6)
    assert violation(pypsa.Network(tmp_path / "default.nc")) < 1e-3


def test_units_are_committable_only_with_a_horizon(plan, tmp_path):
    n = seasons.year(4)
    coal = {"p_nom": 40, "p_min_pu": 0.6, "marginal_cost": 70, "min_up_time": 3, "up_time_before": 0}
    n.add("Generator", "coal", bus="FR", committable=True, start_up_cost=1e4, **coal)
    with pytest.raises(UnsupportedError, match="coal"):
        evaluate(plan, n)
    evaluate(plan, n, horizon="14D", keep=tmp_path)
    power = pypsa.Network(tmp_path / "default.nc").generators_t.p["coal"]
    is_on = power > 1e-6
    assert (power[is_on] >= 24 - 1e-6).all()
    runs = is_on.groupby((is_on != is_on.shift()).cumsum()).sum()
    assert set(runs.iloc[:-1]) - {0}
    assert not set(runs.iloc[:-1]) & {1, 2}


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"horizon": "fortnight"}, "horizon must be a duration"),
        ({"horizon": 0}, "horizon must be a duration"),
        ({"prices": "own"}, "'plan'"),
        ({"reliability": {"hours": 3}}, "takes no reliability"),
        ({"horizn": "14D"}, "Did you mean 'horizon'"),
    ],
)
def test_a_wrong_keyword_is_named(plan, keywords, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(plan, seasons.year(4), **keywords)

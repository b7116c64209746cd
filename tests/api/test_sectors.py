"""Constraints of PyPSA-Eur's kinds, written for one year."""

import numpy as np
import pandas as pd
import pypsa
import pytest
import sectors
from audit import QUIET, assert_matches, cost_of, solve

import pypsa_benders
from pypsa_benders import InputError
from pypsa_benders.report.tables import Tables

METHODS = ("cuts", "barrier")
LONG = pytest.mark.long


def unlike_years():
    """The leap year is longer, and each year has a limit on imports of its own."""
    return {
        "2011": sectors.year(2011, seed=1),
        "2012": sectors.year(2012, seed=2, steps=13, imports=9_000.0),
        "2013": sectors.year(2013, seed=3, imports=4_000.0),
    }


@pytest.fixture(scope="module")
def reference():
    n = sectors.year()
    assert n.optimize(extra_functionality=sectors.constraints, **QUIET) == ("ok", "optimal")
    return n


@pytest.fixture(scope="module", params=[pytest.param(name, marks=LONG) for name in METHODS])
def unlike(request):
    return solve(unlike_years(), each_year=sectors.constraints, method=request.param, workers=2)


@pytest.mark.long
@pytest.mark.parametrize("keywords", [*({"method": name} for name in METHODS), pytest.param({"blocks": 3}, marks=LONG)])
def test_identical_years_match_optimize_on_one(reference, keywords):
    years = {"a": sectors.year(), "b": sectors.year(2014)}
    result = solve(years, weights=[0.3, 0.7], each_year=sectors.constraints, gap=1e-6, **keywords)
    assert_matches(result, cost_of(reference), 1e-6)
    assert "may not hold" not in result.message
    assert max(sectors.excesses(result.year("b"), sectors.CONFIG).values()) < 1e-6

    prices, weights = result.shadow_prices, np.array([0.3, 0.7])
    duals = {name.removeprefix("GlobalConstraint-"): own.dual for name, own in reference.model.constraints.items()}
    on_operation = ["CO2", "sequestration", "imports"]
    assert set(prices) == {*on_operation, "Link-charger_ratio", "land", "margin", "reserve", "headroom"}
    for name in on_operation:
        assert abs(duals[name].item()) > 1
        assert prices[name] @ weights == pytest.approx(duals[name].item(), rel=1e-2), name
    assert prices["margin"] == pytest.approx(duals["margin"].item(), rel=1e-2)
    assert prices["land"].to_dict() == pytest.approx(duals["land"].to_series().to_dict(), rel=1e-2)
    assert weights @ prices["reserve"].groupby("year").sum() == pytest.approx(duals["reserve"].sum().item(), rel=1e-2)


@pytest.mark.slow
def test_on_unlike_years_every_limit_holds_in_each(unlike):
    assert unlike.condition == "optimal"
    excesses = pd.DataFrame({name: sectors.excesses(unlike.year(name), n.config) for name, n in unlike_years().items()})
    assert (excesses < 1e-6).all(axis=None)
    assert (excesses.max(axis=1) > -0.05).all()
    assert unlike.adequacy.emissions.max() == pytest.approx(sectors.CO2_LIMIT, rel=1e-2)


def test_a_saved_result_keeps_its_years_and_prices(unlike, tmp_path):
    unlike.save(tmp_path / "plan.nc")
    loaded = pypsa_benders.load(tmp_path / "plan.nc")
    assert list(loaded.shadow_prices) == list(unlike.shadow_prices)
    for name, price in unlike.shadow_prices.items():
        pd.testing.assert_series_equal(pd.Series(loaded.shadow_prices[name]), pd.Series(price))
    assert {"CO2", "imports", "margin"} <= set(Tables(loaded).limit_prices.index)

    given = unlike_years()["2013"]
    assert unlike.year(2013).config == given.config
    n = pypsa.Network(loaded.save_years(tmp_path / "years")["2013"])
    assert (n.name, n.meta, n.has_scenarios) == (given.name, given.meta, False)
    assert list(n.snapshots) == list(given.snapshots) == list(loaded.shadow_prices["reserve"]["2013"].index)
    assert set(n.generators_t.p_max_pu) == set(given.generators_t.p_max_pu)
    np.testing.assert_array_equal(n.loads_t.p[given.loads.index], given.loads_t.p_set[given.loads.index])
    assert n.global_constraints.mu["CO2"] == loaded.shadow_prices["CO2"]["2013"]


@pytest.mark.slow
@LONG
def test_evaluate_gives_each_year_the_cost_that_it_had_in_the_plan(unlike):
    table = pypsa_benders.evaluate(unlike, unlike_years(), each_year=sectors.constraints)
    assert table.feasible.all()
    assert unlike.lower_bound * (1 - 1e-7) <= table.weight @ table.total_cost <= unlike.total_cost * (1 + 1e-7)

    year = sectors.year(2011, seed=1, margin=2.0)
    row = pypsa_benders.evaluate(unlike, year, each_year=sectors.constraints).iloc[0]
    assert (row.feasible, row.unserved_energy) == (False, 0)
    assert "In conflict: margin" in row.cause
    assert row.total_cost == pytest.approx(table.total_cost["2011"])


@LONG
def test_extra_functionality_that_fails_on_the_years_points_to_each_year():
    with pytest.raises(InputError, match=r"scenario index.*each_year"):
        solve({"a": sectors.year(), "b": sectors.year()}, extra_functionality=sectors.constraints)


@LONG
def test_a_limit_that_no_row_enforces_is_told():
    result = solve({"a": sectors.year(), "b": sectors.year()}, gap=0.1)
    assert "'CO2', so it may not hold" in result.message
    assert "each_year" in result.message
    assert np.isnan(result.shadow_prices["CO2"])

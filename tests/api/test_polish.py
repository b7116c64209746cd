import importlib
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import seasons
from audit import assert_matches, cost_of, optimized, solve

from pypsa_benders.ipm.solver import Solver
from pypsa_benders.methods.barrier.settings import BarrierSettings

pytestmark = pytest.mark.long

WEIGHTS = [0.5, 0.2, 0.3]


@pytest.fixture(scope="module")
def exact():
    return optimized(seasons.stochastic(weights=WEIGHTS))


@pytest.mark.parametrize("method", ["barrier", "cuts"])
def test_lost_load_and_prices_are_those_of_the_optimum(method, exact, tmp_path):
    result = solve(seasons.stochastic(weights=WEIGHTS), method=method)
    assert result.polished
    shed = exact.generators_t.p.filter(like="shed")
    hours = 168 * (shed > 1e-6).sum()
    assert hours.sum() > 0
    by_country = result.adequacy_by("country")
    assert by_country["loss_of_load_hours"].tolist() == hours.tolist()
    assert by_country["unserved_energy"].to_numpy() == pytest.approx(168 * shed.sum().to_numpy(), rel=1e-3)
    assert by_country["emissions"].groupby("year").sum().to_numpy() == pytest.approx(result.adequacy["emissions"])

    demand = exact.loads_t.p_set
    paid = (exact.buses_t.marginal_price[demand.columns] * demand).sum() / demand.sum()
    assert by_country["mean_price"].to_numpy() == pytest.approx(paid.to_numpy() / np.repeat(WEIGHTS, 2), rel=2e-3)
    result.report(tmp_path / "plan.html")
    assert 'id="countries"' in (tmp_path / "plan.html").read_text()


@pytest.mark.parametrize("keywords", [{"polish": False, "method": "barrier"}, {"surrogate": "nearest"}])
def test_without_the_polish_lost_load_comes_with_a_warning(keywords):
    result = solve(seasons.stochastic(), gap=1e-2, **keywords)
    assert (result.condition, result.polished) == ("optimal", False)
    assert "may be an artefact of the gap" in result.message


def test_a_large_problem_is_recovered_once_and_survives_a_failure_in_the_polish(exact, monkeypatch):
    settings = partial(BarrierSettings, large_columns=0)
    monkeypatch.setattr("pypsa_benders.methods.barrier.settings.BarrierSettings", settings)
    result = solve(seasons.stochastic(weights=WEIGHTS), method="barrier")
    assert result.polished
    assert result.history["upper_bound"].iloc[:-1].min() == np.inf
    assert_matches(result, cost_of(exact), gap=2e-5)

    iterate = Solver._iterate

    def failing(solver, *arguments):
        if solver.residuals.gap < 2e-3:
            solver.first_stage.z[:] = np.nan
            solver.residuals = replace(solver.residuals, complementarity=np.inf)
            raise FloatingPointError("Made to fail.")
        return iterate(solver, *arguments)

    monkeypatch.setattr(Solver, "_iterate", failing)
    result = solve(seasons.stochastic(weights=WEIGHTS), method="barrier", gap=2e-2)
    assert (result.method, result.polished) == ("barrier", False)
    assert "The polish gave up" in result.message
    assert_matches(result, cost_of(exact), gap=2e-2)


@pytest.mark.slow
def test_europes_prices_are_those_of_the_optimum(shared, monkeypatch):
    """`n.optimize()` takes five minutes to find these mean prices, and no lost load."""
    monkeypatch.syspath_prepend(shared / "yardstick")
    table = solve(importlib.import_module("europe").build(4, 24, 6)).adequacy
    assert table["loss_of_load_hours"].sum() == 0
    assert table["mean_price"].tolist() == pytest.approx([58.687, 73.917, 30.466, 30.414], rel=5e-3)


def test_a_stop_during_the_polish_keeps_the_proven_plan():
    result = solve(seasons.stochastic(), method="barrier", gap=1e-2, callback=lambda row: row.gap <= 1e-2)
    assert (result.status, result.condition, result.polished) == ("ok", "optimal", False)
    assert result.gap <= 1e-2

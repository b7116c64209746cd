import numpy as np
import pytest
import seasons
from audit import optimized, solve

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


def test_a_stop_during_the_polish_keeps_the_proven_plan():
    result = solve(seasons.stochastic(), method="barrier", gap=1e-2, callback=lambda row: row.gap <= 1e-2)
    assert (result.status, result.condition, result.polished) == ("ok", "optimal", False)
    assert result.gap <= 1e-2

import dataclasses
import io

import matplotlib
import numpy as np
import pytest
import samples
from matplotlib.figure import Figure

from pypsa_benders.report.plots import CHARTS
from pypsa_benders.report.run_charts import busy_shares

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def result():
    return samples.synthetic(["b", samples.NOT_MATHEMATICS, "a"], blocks=2, names=[samples.NOT_MATHEMATICS])


def test_bounds_shows_the_history_around_the_optimum(result):
    costs, gaps = result.plot.bounds().axes
    np.testing.assert_allclose(costs.lines[0].get_ydata()[1:], result.history["upper_bound"][1:] / 1e9)
    np.testing.assert_allclose(costs.lines[1].get_ydata()[1:], result.history["lower_bound"][1:] / 1e9)
    assert gaps.lines[0].get_ydata()[-1] == result.gap
    low, high = np.array(costs.get_ylim()) * 1e9 / result.total_cost
    assert 0.7 < low < 1 < high < 1.3


def test_capacities_has_a_panel_for_each_unit(result):
    power, energy = result.plot.capacities().axes
    assert (power.get_xlabel(), energy.get_xlabel()) == ("Power (MW)", "Stored energy (MWh)")
    assert [list(bars.datavalues) for bars in energy.containers] == [[4000, 60000], [32000, 0], [0, 40000]]


def test_solves_marks_each_solve_in_its_place(result):
    marked = result.plot.solves().axes[0].images[0].get_array()
    rows = 2 * result.scenario_costs.index.get_indexer(result.solves["scenario"]) + result.solves["block"]
    assert set(zip(*np.nonzero(marked), strict=True)) == set(zip(rows, result.solves["iteration"], strict=True))


def test_a_worker_is_busy_once_while_its_solves_overlap():
    shares = busy_shares(np.array([3.0, 0.5, 1.0]), np.array([0.25, 1.0, 1.0]), np.arange(6.0))
    assert list(shares) == [0.5, 1, 0, 0.25, 0]


def test_estimates_leaves_out_a_surrogate_that_was_not_used(result):
    plain = dataclasses.replace(result, solves=result.solves.assign(estimate=np.nan))
    for run, names in ((result, ["cut model", "surrogate"]), (plain, ["cut model"])):
        assert [entry.get_text() for entry in run.plot.estimates().axes[0].get_legend().texts] == names


def test_a_negative_operating_cost_hides_no_investment(result):
    earning = dataclasses.replace(result, scenario_costs=result.scenario_costs.assign(operating_cost=-5e10))
    investment, operation = earning.plot.costs().axes[0].containers
    assert (investment[0].get_x(), investment[0].get_width()) == (0, 30)
    assert (operation[0].get_x(), operation[0].get_width()) == (0, -50)


def flat(result, cost):
    history = result.history[:1].assign(lower_bound=cost, upper_bound=cost, gap=0.0)
    solves = result.solves[:1].assign(exact=cost, cut_value=cost, seconds=0.0)
    costs = result.scenario_costs[:1].assign(investment_cost=0.0, operating_cost=cost)
    return dataclasses.replace(
        result,
        history=history,
        solves=solves,
        scenario_costs=costs,
        total_cost=cost,
        capacities=result.capacities[:0],
    )


def unproven(result):
    history = result.history.assign(upper_bound=np.inf, gap=np.inf)
    solves = result.solves.assign(kind="ray", exact=np.nan)
    return dataclasses.replace(samples.without_plan(result), history=history, solves=solves)


@pytest.mark.parametrize(
    ("change", "drawn"),
    [
        (lambda result: result, 6),
        (samples.without_plan, 0),
        (unproven, 2),
        (lambda result: flat(result, 0.0), 5),
        (lambda result: flat(result, -3e7), 5),
    ],
    ids=["names with dollar signs", "no plan", "infinite bounds", "one free year", "negative costs"],
)
def test_every_chart_draws_or_says_why_not(result, change, drawn):
    figure = change(result).plot()
    figure.savefig(io.BytesIO(), format="svg")
    assert len(figure.subfigs) == len(CHARTS)
    assert sum(bool(part.axes) for part in figure.subfigs) == drawn
    assert all(part.axes or len(part.texts) == 2 for part in figure.subfigs)


def test_a_chart_shows_in_a_notebook_and_goes_on_a_given_figure(result):
    assert result.plot.workers()._repr_png_().startswith(b"\x89PNG")
    figure = Figure((3, 2))
    assert result.plot.workers(figure) is figure
    assert figure.axes
    assert list(figure.get_size_inches()) == [3, 2]


def test_the_report_neither_uses_nor_changes_the_settings_of_matplotlib(result, tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "svg.image_inline": False}):
        result.report(tmp_path / "report.html")
        assert matplotlib.rcParams["text.usetex"]
    assert "data:image/png" in (tmp_path / "report.html").read_text()

import dataclasses
import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
import samples
from matplotlib.figure import Figure

from pypsa_benders.network.plan.adequacy import adequacy
from pypsa_benders.report.plots import CHARTS, RUN_CHARTS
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
    assert (power.get_xlabel(), energy.get_xlabel()) == ("Power (GW)", "Stored energy (GWh)")
    assert [list(bars.datavalues) for bars in energy.containers] == [[4, 60], [32, 0], [0, 40]]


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
        (lambda result: result, "capacities technology_costs costs prices bounds solves workers estimates"),
        (samples.without_plan, ""),
        (unproven, "bounds workers"),
        (lambda result: flat(result, 0.0), "capacities costs prices bounds solves workers estimates"),
        (lambda result: flat(result, -3e7), "capacities technology_costs costs prices bounds solves workers estimates"),
    ],
    ids=["names with dollar signs", "no plan", "infinite bounds", "one free year", "negative costs"],
)
def test_every_chart_draws_or_says_why_not(result, change, drawn):
    figure = change(result).plot()
    figure.savefig(io.BytesIO(), format="svg")
    charts = {name: part.subfigs[0] for name, part in zip(CHARTS, figure.subfigs, strict=True)}
    assert [name for name, chart in charts.items() if not chart.texts] == drawn.split()
    assert sum(len(chart.texts) for chart in charts.values()) == len(CHARTS) - len(drawn.split())


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("locations", "All new capacity is in town."),
        ("periods", "There are no investment periods."),
        ("emissions", "The plan emits no CO2."),
        ("limit_prices", "No limit is binding."),
        ("lost_load", "All demand is served."),
        ("storage", "There is no long-term storage."),
    ],
)
def test_a_chart_with_nothing_to_show_says_so(result, name, reason):
    figure = getattr(result.plot, name)()
    assert (figure.axes, [text.get_text() for text in figure.texts]) == ([], [reason])


@pytest.mark.parametrize("exact_rounds", [0, 1])
def test_the_charts_of_the_run_take_rows_of_other_kinds_without_values(result, exact_rounds):
    steps = result.solves.assign(kind="newton", block=-1, estimate=np.nan, cut_value=np.nan, exact=np.nan)
    solves = pd.concat([steps, result.solves[result.solves["iteration"] < exact_rounds]])
    history = result.history.assign(kind="newton", estimate=np.nan, exact=np.nan)
    history.loc[:8, ["upper_bound", "gap"]] = np.nan
    plot = dataclasses.replace(result, solves=solves, history=history).plot
    figures = {name: getattr(plot, name)() for name in RUN_CHARTS}
    for figure in figures.values():
        figure.savefig(io.BytesIO(), format="svg")
    drawn = {name for name, figure in figures.items() if figure.axes}
    assert drawn == {"bounds", "workers", "solves"}


def bars_of(axes):
    """The length of each stacked bar, by its technology and the label of its row."""
    rows = [label.get_text() for label in axes.get_yticklabels()]
    return {
        (bars.get_label(), rows[round(bar.get_center()[1])]): bar.get_width()
        for bars in axes.containers
        for bar in bars
    }


def test_new_capacity_is_drawn_in_its_period_and_its_country():
    assert bars_of(samples.solved_periods().plot.periods().axes[0]) == pytest.approx(
        {("gas", "2030"): 8, ("solar", "2040"): 60}
    )
    result = samples.solved_countries()
    power, energy = result.plot.locations().axes
    assert bars_of(power)["wind", "North"] == pytest.approx(result.capacities["Generator", "wind"] / 1e3)
    assert bars_of(energy) == pytest.approx({("H2", "South"): result.capacities["Store", "cavern"] / 1e3})


def test_the_energy_mix_has_a_bar_for_each_period_and_the_colours_of_the_network():
    supply, curtailment = samples.solved_periods().plot.energy_mix().axes
    assert supply.get_xlabel() == "Supply (GWh)"
    assert bars_of(supply) == pytest.approx(
        {("gas", "2030"): 0.336, ("lost load", "2030"): 0.048, ("solar", "2040"): 1.44}
    )
    assert bars_of(curtailment) == pytest.approx({("solar", "2040"): 720})
    wind = samples.solved_countries().plot.energy_mix().axes[1].patches[0]
    assert matplotlib.colors.to_hex(wind.get_facecolor()) == "#123456"


def test_emissions_and_lost_load_are_those_of_the_adequacy_table():
    result = samples.solved_countries()
    table, emissions = adequacy(result.network), result.plot.emissions().axes[0]
    assert list(emissions.containers[0].datavalues) == pytest.approx(list(table["emissions"] / 1e3))
    assert [mark[0, 0] for mark in emissions.collections[0].get_segments()] == [30, 30]
    drawn = [axes.containers[0].datavalues[-1] for axes in result.plot.lost_load().axes]
    expected = table.loc["calm", ["unserved_energy", "loss_of_load_hours", "peak_shortfall"]] / [1e3, 1, 1e3]
    assert drawn == pytest.approx(list(expected))


def test_curves_show_prices_without_the_probability_and_the_levels_of_storage():
    result = samples.solved_countries()
    n, prices, levels = result.network, result.plot.prices().axes[0].lines[1], result.plot.storage().axes[0].lines[1]
    assert list(prices.get_xdata()) == [0, 25, 50, 75, 100]
    assert list(prices.get_ydata()[:0:-1]) == pytest.approx(sorted(n.buses_t.marginal_price["calm", "s"] / 0.25))
    assert list(levels.get_ydata()) == pytest.approx(list(n.stores_t.e["calm", "cavern"] / 1e3))


def test_long_curves_are_thinned_and_keep_their_extremes():
    result = samples.synthetic(8, rounds=2, snapshots=2920)
    n = result.network
    for figure, values in (
        (result.plot.prices(), 8 * n.buses_t.marginal_price["1990", "town"]),
        (result.plot.storage(), n.stores_t.e["1990", "cavern"] / 1e3),
    ):
        drawn = figure.axes[0].lines[0].get_ydata()
        assert len(drawn) < 400
        assert (drawn.min(), drawn.max()) == pytest.approx((values.min(), values.max()))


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

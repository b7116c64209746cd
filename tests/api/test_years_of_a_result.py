import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest
import samples
from audit import cost_of, optimized, solve
from small_networks import plain, with_grid, with_limits, with_periods

import pypsa_benders
from pypsa_benders import InputError

pytestmark = pytest.mark.long


def dated(n, year):
    """The network with its series moved to another calendar year."""
    tables = {(c.name, k): table.to_numpy() for c in n.components for k, table in c.dynamic.items() if not table.empty}
    weightings = n.snapshot_weightings.to_numpy()
    n.set_snapshots(n.snapshots + pd.DateOffset(years=year - 2030))
    n.snapshot_weightings.loc[:, :] = weightings
    for (kind, attribute), values in tables.items():
        n.components[kind].dynamic[attribute].loc[:, :] = values
    return n


def limited():
    n = with_limits(with_grid(plain()))
    volume = {"type": "transmission_volume_expansion_limit", "carrier_attribute": "AC"}
    n.add("GlobalConstraint", "grid", **volume, sense="<=", constant=11_000)
    return n


@pytest.fixture(scope="module")
def result():
    """The second year is the first at other dates, but with far less demand and so no part in the capacities."""
    idle = dated(limited(), 2013)
    idle.loads_t.p_set *= 1e-3
    idle.loads["p_set"] *= 1e-3
    idle.generators.loc["coal", "p_min_pu"] = 0.0
    return solve({"../a": dated(limited(), 2011), "b": idle}, weights=[1, 0], gap=1e-8, assign_all_duals=True)


def test_a_year_is_what_optimize_makes_of_it(result):
    n, reference = result.year("../a"), optimized(dated(limited(), 2011), assign_all_duals=True)
    assert n.snapshots.equals(reference.snapshots)
    assert (n.objective, n.objective_constant) == pytest.approx((reference.objective, reference.objective_constant))
    for kind, attribute in [("Bus", "v_ang"), ("Line", "p0"), ("Generator", "p")]:
        own, expected = (each.components[kind].dynamic[attribute] for each in (n, reference))
        np.testing.assert_allclose(own[expected.columns], expected, rtol=1e-4, atol=1e-5, err_msg=attribute)
    # Elsewhere in the grid, the prices are not unique.
    np.testing.assert_allclose(
        n.buses_t.marginal_price[["a", "b"]], reference.buses_t.marginal_price[["a", "b"]], atol=1e-3
    )
    assert (reference.global_constraints.mu < 0).all()
    np.testing.assert_allclose(n.global_constraints.mu, reference.global_constraints.mu, rtol=1e-4)
    np.testing.assert_allclose(n.statistics.opex().sum(), reference.statistics.opex().sum(), rtol=1e-5)

    unweighted = result.year("b")
    assert unweighted.snapshots[0].year == 2013
    assert unweighted.buses_t.marginal_price.isna().all(axis=None)
    assert unweighted.global_constraints.mu["grid"] == n.global_constraints.mu["grid"]


def test_prices_lose_their_probability_and_lost_load_has_its_own_date():
    short = dated(plain(seed=1), 2013)
    short.generators.loc["gas", "p_max_pu"] = 0.01
    short.loads_t.p_set.iloc[4, 1] = 3e3
    short.generators.loc["shed b", "p_nom"] = 1e4
    result = solve({"mild": dated(plain(), 2011), "short": short}, weights=[0.99, 0.01], gap=1e-6)
    n = result.year("short")
    assert n.buses_t.marginal_price["b"].iloc[4] == pytest.approx(950, rel=1e-4)
    assert cost_of(n) == pytest.approx(result.scenario_costs.loc["short"].drop("weight").sum())
    row = result.adequacy.loc["short"]
    assert (row.peak_shortfall_bus, row.peak_shortfall_time) == ("b", short.snapshots[4])
    assert row.unserved_energy == pytest.approx(3 * n.generators_t.p[["shed a", "shed b"]].sum(axis=None), rel=1e-4)


def test_files_stay_in_their_folder_and_replace_no_other_kind(result, tmp_path):
    folder = tmp_path / "years"
    assert result.save_years(folder) == {"../a": folder / "%2E.%2Fa.nc", "b": folder / "b.nc"}
    assert list(tmp_path.iterdir()) == [folder]
    (folder / "b.nc").write_text("<html>")
    for place, cause in [(folder, "a web page"), (folder / "b.nc", "not a folder"), (folder / "x" / "y", "no folder")]:
        with pytest.raises(InputError, match=cause):
            result.save_years(place)
    assert (folder / "b.nc").read_text() == "<html>"


def test_the_summary_names_the_method(result):
    handed_over = dataclasses.replace(result, method="barrier+cuts")
    assert "Method       barrier, then cuts" in str(handed_over)
    assert "barrier, then cuts" in handed_over._repr_html_()


def test_a_year_that_is_not_there_is_named(result):
    with pytest.raises(InputError, match=r"no year 2013. Its years are '\.\./a', 'b'"):
        result.year(2013)
    with pytest.raises(InputError, match="no longer holds"):
        dataclasses.replace(result, capacities=result.capacities + 1).year("b")
    failed = samples.without_plan(result)
    assert failed.adequacy.empty
    with pytest.raises(InputError, match="no plan"):
        failed.year("b")


def test_a_file_of_the_first_release_has_years_too():
    result = pypsa_benders.load(Path(__file__).parents[1] / "data" / "format-1.nc")
    costs = result.scenario_costs
    n = result.year(costs.index[0])
    assert n.statistics.opex().sum() == pytest.approx(costs.operating_cost.iloc[0], rel=1e-5)
    assert "risk_preference" not in n.meta
    assert list(result.adequacy.index) == list(costs.index)


@pytest.mark.slow
@pytest.mark.parametrize("planned", [False, True])
def test_periods_weigh_only_if_they_were_planned(planned, tmp_path):
    years = {"a": with_periods(plain()), "b": with_periods(dated(plain(seed=1), 2013))}
    solve(years, multi_investment_periods=planned).save(tmp_path / "plan.nc")
    result = pypsa_benders.load(tmp_path / "plan.nc")
    n = result.year("b")
    assert n.snapshots.equals(years["b"].snapshots)
    assert result.adequacy.emissions["b"] == pytest.approx(
        0.4 * 3 * n.generators_t.p["gas"].sum() * (10 if planned else 1)
    )
    result.report(tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text()
    assert "other terms" not in page
    assert ("When to build" in page) == planned


def test_a_myopic_chain_works_from_the_files(tmp_path):
    def horizon(year, seed, previous=None):
        n = plain(seed=seed)
        n.loads_t.p_set *= 1 + (year - 2030) / 10
        n.generators.loc["wind", "p_nom"] = 0.0
        if previous is not None:
            built = previous.generators.query("p_nom_extendable").assign(p_nom_extendable=False)
            inputs = built[["bus", "carrier", "marginal_cost"]]
            n.add("Generator", built.index, " 2030", p_nom=built.p_nom_opt, **inputs)
            n.generators_t.p_max_pu["wind 2030"] = previous.generators_t.p_max_pu["wind"]
        return n

    first = solve({name: horizon(2030, 0) for name in "ab"}, gap=1e-7)
    files = first.save_years(tmp_path / "2030")
    second = solve({name: horizon(2040, 0, pypsa.Network(path)) for name, path in files.items()}, gap=1e-7)
    reference = optimized(horizon(2040, 0, optimized(horizon(2030, 0))))
    assert second.total_cost == pytest.approx(cost_of(reference), rel=1e-5)
    assert second.year("b").generators.p_nom["gas 2030"] == first.capacities["Generator", "gas"] > 0

"""The calls that workflows make, and what the answer tells them."""

import itertools
import logging
import re

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
from audit import assert_matches, cost_of, optimized, solve
from small_networks import plain, stochastic, with_storage

import pypsa_benders
from pypsa_benders import InputError
from pypsa_benders.network.build.ambient import Ambient


def test_the_call_and_the_answer_have_the_forms_of_optimize(tmp_path, capsys):
    n, log = plain(), tmp_path / "solver.log"
    expected = cost_of(optimized(n, snapshots=n.snapshots[:2]))
    result = pypsa_benders.solve(
        n, n.snapshots[:2], io_api="direct", keep_files=False, log_fn=log, log_to_console=False
    )
    assert_matches(result, expected)
    assert result == ("ok", "optimal") != result[::-1]
    assert (result[0], len(result)) == ("ok", 2)
    assert re.search(r"iteration +1 .*\noptimal: ", log.read_text(), re.DOTALL)
    assert capsys.readouterr() == ("", "")
    solve(n, log_to_console=True)
    assert "optimal: " in capsys.readouterr().err


def test_the_estimated_gap_is_marked_and_the_proven_one_follows_it(capsys, monkeypatch):
    monkeypatch.setattr("pypsa_benders.running.progress._LOG_SECONDS", 0.0)
    rows = []
    solve(stochastic(with_storage(plain(12)), dict.fromkeys("abcde", 0.2)), progress=True, callback=rows.append)
    assert re.search(r"gap +[\d.]+ %  estimated +[\d.]+ %", capsys.readouterr().err)
    assert all(row.gap < 0.2 for last, row in itertools.pairwise(rows) if last.estimated_gap < 0.01)


@pytest.mark.parametrize(
    ("table", "attribute", "name", "value"),
    [
        ("loads_t", "p_set", "b", np.nan),
        ("loads_t", "p_set", "b", -np.inf),
        ("generators_t", "p_max_pu", "wind", np.nan),
        ("storage_units_t", "inflow", "dam", np.nan),
        ("links", "efficiency2", "charger", np.nan),
        ("generators", "p_nom", "shed b", np.nan),
    ],
)
def test_a_gap_in_the_data_is_refused_by_name(table, attribute, name, value):
    n = with_storage(plain())
    if table.endswith("_t"):
        getattr(n, table)[attribute].loc[n.snapshots[2], name] = value
    else:
        getattr(n, table).loc[name, attribute] = value
    with pytest.raises(InputError, match=f"{attribute} is NaN.* '{name}'"):
        solve(n)


def test_a_series_that_only_some_scenarios_have_survives_pypsas_export(tmp_path):
    n = stochastic()
    for name, available in (("wet", 1.0), ("10", 0.2), ("2", 1.0)):
        n.generators_t.p_max_pu[name, "gas"] = available
    expected = cost_of(optimized(n))
    n.export_to_netcdf(tmp_path / "grid.nc")
    assert_matches(solve(pypsa.Network(tmp_path / "grid.nc")), expected)


@pytest.mark.long
def test_a_function_may_use_the_network_that_was_passed_and_its_attributes():
    def reserve(own, snapshots):
        (n or own).model.add_constraints(own.model["Generator-p_nom"].loc["gas"] >= own.config["least"], name="reserve")

    n = plain()
    n.config = {"least": 777}
    old = n.optimize.create_model(include_objective_constant=False)
    with pytest.raises(InputError, match="extra_functionality"):
        solve([n, plain()], extra_functionality=reserve)
    assert n.model is old
    assert solve(n, extra_functionality=reserve).capacities["Generator", "gas"] == pytest.approx(777)
    assert "reserve" not in old.constraints
    years, n = [n, plain()], None
    assert solve(years, extra_functionality=reserve).capacities["Generator", "gas"] == pytest.approx(777)


def test_infeasibility_names_the_rows_and_on_request_their_snapshots(caplog):
    n = plain()
    n.add("Bus", "island")
    n.add("Load", "island", bus="island", p_set=[0, 0, 5, 0, 0, 0])
    n.add("Link", "cable", bus0="a", bus1="island", p_nom=1)
    with caplog.at_level(logging.WARNING):
        message = solve(n, compute_infeasibilities=True).message
    assert "In conflict: Bus-nodal_balance of 'island', Link-fix-p-upper of 'cable'" in message
    assert "default" not in message
    assert f"Bus-nodal_balance of 'island': {n.snapshots[2]}\n" in caplog.text


def test_infeasibility_names_the_global_constraint():
    n = plain()
    n.remove("Generator", ["shed a", "shed b"])
    n.generators.loc["wind", "p_nom_max"] = 10.0
    n.links.loc["ab", ["p_min_pu", "efficiency"]] = -1.0, 1.0
    n.add("GlobalConstraint", "climate", carrier_attribute="co2_emissions", sense="<=", constant=1)
    assert "In conflict: GlobalConstraint-climate, " in solve(stochastic(n), blocks=2).message


def test_lost_load_and_a_limit_without_a_row_are_told():
    n = plain()
    n.generators.loc[["wind", "gas"], "p_nom_max"] = 0.0
    n.add("Generator", "dump", bus="a", carrier="load", sign=-1, p_nom=9, p_min_pu=1)
    n.links["p_nom_max"] = 0.0
    n.add("GlobalConstraint", "air", type="co2_atmosphere", sense="<=", constant=1)
    text = str(solve(n))
    assert f"leaves {3 * (n.loads_t.p_set.sum(axis=None) + 6 * 9) / 1e3:.2f} GWh of demand unserved" in text
    assert "global constraint 'air'" in text


def test_years_with_the_same_peak_share_its_bill():
    n = plain()
    n.generators.loc["gas", "capital_cost"] = 2000.0
    n.generators_t.p_max_pu["wind"] = 0.0
    n.set_scenarios(dict.fromkeys("abcd", 0.25))
    assert "No single year drives" in str(solve(n))


def test_whole_years_are_chosen_from_a_long_axis_before_it_is_split():
    n = pypsa.Network(snapshots=pd.date_range("2010-01-01", "2012-12-31", freq="D"))
    n.snapshot_weightings.loc[:, :] = 24.0
    n.add("Bus", "a")
    n.add("Load", "a", bus="a", p_set=1)
    n.add("Generator", "gas", bus="a", p_nom_extendable=True, capital_cost=1096, marginal_cost=1)
    result = solve(n, snapshots=n.snapshots[181:912], split_years=7)
    assert list(result.scenario_costs.index) == ["2010-11", "2011-12"]
    assert result.total_cost == pytest.approx(365.5 + 365.5 * 24)


def test_the_options_of_pypsa_and_linopy_travel():
    with linopy.options as options, pypsa.option_context("params.consistency.numerical_tolerance", 0.125):
        options(semantics="v1")
        there = Ambient()
    with there.applied():
        assert (linopy.options["semantics"], pypsa.options.params.consistency.numerical_tolerance) == ("v1", 0.125)
    assert Ambient() != there

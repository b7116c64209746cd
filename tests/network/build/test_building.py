import logging
import os
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pypsa
import pytest
from small_networks import (
    STEPS,
    plain,
    stochastic,
    with_commitment,
    with_grid,
    with_limits,
    with_periods,
)
from stacking import compare_with_pypsa, solve_stacked

from pypsa_benders.network.build.recipes import recipes
from pypsa_benders.network.copying import from_network
from pypsa_benders.network.keywords import ModelOptions, solver_defaults
from pypsa_benders.problem.model import TIMELESS, Risk


def first_recipe(n, **keywords):
    return next(recipes(from_network(n), ModelOptions.from_keywords(**keywords)))


def test_costs_and_bounds_that_differ_by_scenario():
    n = stochastic()
    n.generators.loc[("wet", "wind"), ["capital_cost", "p_nom_max"]] = [500, 120]
    n.generators.loc[("2", "gas"), "marginal_cost"] = 80
    n.generators_t.marginal_cost["10", "gas"] = np.linspace(30, 70, STEPS)
    compare_with_pypsa(n)
    assert n.generators.p_nom_opt["2", "wind"] == pytest.approx(120)


@pytest.mark.slow
def test_kirchhoff_uses_the_first_scenarios_impedances(caplog):
    n = stochastic(with_grid(plain()))
    n.lines.loc[("2", "ab"), "x"] = 90.0
    compare_with_pypsa(n)
    assert "Line.x differs between scenarios" in caplog.text


@pytest.mark.slow
def test_big_m_comes_from_all_scenarios():
    n = with_commitment(plain())
    n.generators.loc[["shed a", "shed b"], "p_nom"] = 50.0
    compare_with_pypsa(stochastic(n), linearized_unit_commitment=True)


@pytest.mark.slow
def test_commitment_is_tightened_only_if_all_scenarios_allow_it():
    n = stochastic(with_commitment(plain()))
    n.generators.loc[("2", "coal"), "shut_down_cost"] = 0.0
    compare_with_pypsa(n, linearized_unit_commitment=True)


@pytest.mark.slow
def test_the_tightest_growth_limits_apply():
    n = stochastic(with_periods(plain(3)))
    n.carriers.loc[("wet", "wind"), ["max_growth", "max_relative_growth"]] = [40.0, 1.0]
    compare_with_pypsa(n, multi_investment_periods=True)


@pytest.mark.slow
def test_a_scenario_may_cost_nothing():
    n = plain()
    n.generators[["capital_cost", "marginal_cost"]] = 0.0
    n.links[["capital_cost", "marginal_cost"]] = 0.0
    n = stochastic(n)
    n.generators.loc["2", "marginal_cost"] = 5.0
    compare_with_pypsa(n)


@pytest.mark.slow
def test_modules_are_integer_in_the_first_stage():
    n = plain()
    n.generators.loc["gas", "p_nom_mod"] = 100.0
    compare_with_pypsa(stochastic(n))
    assert n.generators.p_nom_opt["wet", "gas"] % 100 == 0


def test_quadratic_costs():
    n = plain(3)
    n.generators.loc["gas", "marginal_cost_quadratic"] = 0.2
    compare_with_pypsa(stochastic(n))


def test_piecewise_capital_cost_is_first_stage():
    n = plain()
    curve = {0.0: 0.0, 40.0: 100.0, 300.0: 400.0}
    n.add("Generator", "hydro", bus="b", p_nom_extendable=True, p_nom_max=300, capital_cost=curve)
    assert ("Generator-capital_cost_piecewise", "hydro") in first_recipe(n).build()[0].shared_names
    reference = compare_with_pypsa(n)
    column = "capital_cost_piecewise_opt"
    assert n.generators[column]["hydro"] == pytest.approx(reference.generators[column]["hydro"])


def test_a_technology_limit_holds_with_scenarios():
    n = plain()
    limit = {
        "type": "tech_capacity_expansion_limit",
        "carrier_attribute": "wind",
        "sense": "<=",
        "constant": 70,
    }
    n.add("GlobalConstraint", "land", **limit)
    solve_stacked(stochastic(n))
    assert n.generators.p_nom_opt["wet", "wind"] == pytest.approx(70)


def test_columns_and_rows_know_their_time_and_series():
    model, _ = first_recipe(with_limits(plain())).build()
    assert model.shared_names == [
        ("Generator-p_nom", "wind"),
        ("Generator-p_nom", "gas"),
        ("Link-p_nom", "ab"),
    ]
    assert model.cost[model.shared].tolist() == [310, 170, 13]
    assert (model.column_time[model.shared] == TIMELESS).all()
    gas = model.column_series == model.series_names.index("Generator-p of 'gas'")
    assert model.column_time[gas].tolist() == list(range(STEPS))
    assert (model.cost[gas] == 3 * 51).all()
    assert len(set(zip(model.row_series, model.row_time, strict=True))) == model.matrix.shape[0]
    entries = model.matrix.tocoo()
    timed = (model.row_time[entries.row] != TIMELESS) & (model.column_time[entries.col] != TIMELESS)
    assert set((model.row_time[entries.row] - model.column_time[entries.col])[timed]) == {0, 1}


def test_slices_are_independent_copies():
    n = stochastic()
    n.set_risk_preference(alpha=0.8, omega=0.4)
    scenarios = from_network(n)
    assert (scenarios.names, scenarios.risk) == (["wet", "10", "2"], Risk(0.8, 0.4))
    part = scenarios.network("10")
    assert not part.has_scenarios
    assert part.loads_t.p_set.equals(n.loads_t.p_set["10"])
    assert not np.shares_memory(part.loads_t.p_set["a"].to_numpy(), n.loads_t.p_set["10", "a"].to_numpy())


def test_threads_build_quietly_and_restore_the_settings(caplog):
    recipe = pickle.loads(pickle.dumps(first_recipe(stochastic())))
    caplog.clear()
    with warnings.catch_warnings(record=True) as caught, caplog.at_level(logging.DEBUG, "pypsa"):
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        with ThreadPoolExecutor(2) as pool:
            one, other = pool.map(lambda _: recipe.build()[0], range(2))
        assert (warnings.filters, logging.getLogger("pypsa").level) == (filters, logging.DEBUG)
    assert (caught, caplog.records) == ([], [])
    assert (one.matrix != other.matrix).nnz == 0


@pytest.mark.slow
def test_the_arrays_do_not_depend_on_the_hash_seed(tmp_path):
    n = with_grid(plain(2))
    buses = [f"mesh {number}" for number in range(30)]
    n.add("Bus", buses)
    ends = np.array([(one, (one + step) % 30) for one in range(30) for step in (1, 7)])
    bus0, bus1 = np.array(buses)[ends.T].tolist()
    n.add("Line", [f"mesh {number}" for number in range(60)], bus0=bus0, bus1=bus1, x=1.0, s_nom=1.0)
    path = tmp_path / "recipe"
    path.write_bytes(pickle.dumps(first_recipe(n, transmission_losses=True)))
    script = (
        "import hashlib, pathlib, pickle, sys;"
        "m = pickle.loads(pathlib.Path(sys.argv[1]).read_bytes()).build()[0];"
        "arrays = m.matrix.data, m.matrix.indices, m.row_lower, m.row_upper, m.cost;"
        "print(hashlib.sha256(b''.join(a.tobytes() for a in arrays)).hexdigest(), m.shared_names)"
    )
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", script, path],
            env=os.environ | {"PYTHONHASHSEED": seed},
            cwd=Path(__file__).parents[3],
        )
        for seed in ("1", "3")
    }
    assert len(outputs) == 1


def test_pypsas_options_are_the_defaults():
    settings = {
        "include_objective_constant": False,
        "solver_name": "gurobi",
        "solver_options": {"Threads": 1},
    }
    with pypsa.option_context(*(x for k, v in settings.items() for x in (f"params.optimize.{k}", v))):
        assert solver_defaults() == ("gurobi", {"Threads": 1})
        assert not ModelOptions.from_keywords(include_objective_constant=None).include_objective_constant
        assert ModelOptions.from_keywords(include_objective_constant=True).include_objective_constant


@pytest.mark.parametrize("name", ["storage_hvdc", "eur_6_elec_co2"])
@pytest.mark.slow
def test_public_networks(shared, name):
    n = pypsa.Network(shared / "data" / "networks" / f"{name}.nc")
    compare_with_pypsa(n, snapshots=n.snapshots[:10])

import numpy as np
import pandas as pd
import pytest
from audit import QUIET, cost_of, solve
from small_networks import plain, with_grid

import pypsa_benders
from pypsa_benders import InputError

SETTINGS = {"max_iterations": 2, "min_iterations": 3, "line_unit_size": 7.0, "link_unit_size": {"DC": 4.0}}


def grid(seed=0):
    n = with_grid(plain(seed=seed))
    n.add("LineType", "thin", x_per_length=0.3, r_per_length=0.03, i_nom=0.02, f_nom=50.0, c_per_length=0.0)
    n.lines.loc["ca", "type"] = "thin"
    n.lines[["s_nom_min", "s_nom_max", "capital_cost"]] = [[10.0, 308.0, cost] for cost in (4.1, 3.0, 2.3)]
    n.links.loc["ab", ["carrier", "p_nom_max", "efficiency", "capital_cost"]] = "DC", 40.0, 1.0, 2.0
    n.generators.loc["wind", "capital_cost"] = 170.0
    return n


@pytest.mark.slow
def test_identical_years_go_through_the_rounds_that_pypsa_does():
    reference = grid()
    reference.optimize.optimize_transmission_expansion_iteratively(**SETTINGS, track_iterations=True, **QUIET)
    result = solve({"a": grid(), "b": grid()}, gap=1e-8, transmission_iterations=SETTINGS | {"track_iterations": True})
    year = result.year("b")
    assert "2 rounds" in result.message
    assert (reference.lines.s_nom_opt > 10).any()
    for column in ("s_nom", "s_nom_opt", "s_nom_opt_1", "s_nom_opt_2", "x", "num_parallel"):
        np.testing.assert_allclose(year.lines[column], reference.lines[column], rtol=1e-3, err_msg=column)
    assert year.lines.s_nom_extendable.all()
    assert result.capacities["Link", "ab"] == reference.links.p_nom_opt["ab"]
    assert result.network.objective == pytest.approx(reference.objective, rel=1e-6)
    assert result.network.objective_1 == pytest.approx(reference.objective_1, rel=1e-6)
    # The total has the capital cost of the lines, so that evaluate agrees with it.
    assert cost_of(result.network) == pytest.approx(result.total_cost)
    assert result.history.upper_bound.iloc[-1] == pytest.approx(result.total_cost)
    assert pypsa_benders.evaluate(result, year).total_cost.iloc[0] == pytest.approx(result.total_cost, rel=1e-6)


@pytest.mark.long
def test_the_users_network_is_filled_and_a_stop_keeps_the_plan_of_its_round():
    n = grid()
    result = solve(n, transmission_iterations=True)
    assert result.network is n
    assert n.lines.x["ab"] == pytest.approx(9 * 10 / n.lines.s_nom_opt["ab"])
    assert cost_of(n) == pytest.approx(result.total_cost)

    n = grid()
    result = solve(n, transmission_iterations=True, callback=lambda row: True)
    assert (result.status, result.condition) == ("ok", "terminated_by_limit")
    assert "round 1" in result.message
    assert n.lines.x["ab"] == 9
    assert cost_of(n) == pytest.approx(result.total_cost)


def test_an_infeasible_round_leaves_the_network_as_it_was():
    n = grid()
    n.loads.loc["d", "p_set"] = 500.0
    before = n.lines.copy()
    result = solve(n, transmission_iterations=True)
    assert result.condition == "infeasible"
    assert "round 1" in result.message
    pd.testing.assert_frame_equal(n.lines, before)


def test_bad_settings_are_named(tmp_path):
    n = grid()
    for value, cause in [
        (3, "True, or a dict"),
        ({"iterations": 3}, "Unknown entry 'iterations'"),
        ({"max_iterations": 0}, "max_iterations in transmission_iterations"),
        ({"link_unit_size": 5}, "a dict by carrier"),
        ({"line_unit_size": -1}, "line_unit_size"),
    ]:
        with pytest.raises(InputError, match=cause):
            solve(n, transmission_iterations=value)
    with pytest.raises(InputError, match="checkpoint holds one problem"):
        solve(n, transmission_iterations=True, checkpoint=tmp_path / "run.checkpoint")
    assert not list(tmp_path.iterdir())

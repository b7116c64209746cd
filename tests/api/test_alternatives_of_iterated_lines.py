"""Iterated lines are no single model. `alternatives` says so, whether it can search or not."""

import pytest
from audit import solve
from small_networks import plain

import pypsa_benders

pytestmark = pytest.mark.long

MOST_WIND = {"most wind": {"Generator": {"p_nom": {"wind": -1}}}}


def network():
    n = plain()
    n.add("Bus", "c", v_nom=380.0)
    n.add("Load", "c", bus="c", p_set=30)
    n.add("Line", "ac", bus0="a", bus1="c", x=5, s_nom=5, s_nom_extendable=True, capital_cost=90)
    return n


def test_lines_in_units_are_refused_by_the_keywords_name_also_from_a_file(tmp_path):
    result = solve(network(), transmission_iterations={"max_iterations": 1, "line_unit_size": 80})
    result.save(tmp_path / "plan.nc")
    for given in (result, tmp_path / "plan.nc"):
        with pytest.raises(pypsa_benders.InputError, match=r"solved with transmission_iterations.*Fix the lines"):
            pypsa_benders.alternatives(given, 0.05, MOST_WIND, progress=False)


def test_where_the_optimum_is_the_same_the_plan_says_how_it_treats_the_lines():
    result = solve(network(), transmission_iterations={"max_iterations": 1})
    plan = pypsa_benders.alternatives(result, 0.05, MOST_WIND, progress=False)["most wind"]
    assert result.total_cost < plan.total_cost <= 1.05 * result.total_cost
    assert "the lines keep the result's impedances" in plan.message

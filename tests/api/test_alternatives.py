import functools
from pathlib import Path

import pandas as pd
import pytest
import samples
from audit import assert_keeps_pypsas_rows, assert_sound, solve
from changes import assert_near_optimal, least_within
from marks import slow
from small_networks import plain, stochastic, with_storage

import pypsa_benders
from pypsa_benders import InputError

LEAST_WIND = {"Generator": {"p_nom": {"wind": 1}}}
MIXED = {"Generator": {"p_nom": {"wind": -0.5, "gas": 2}}, "Store": {"e_nom": {"tank": -0.01}}}


def alternatives(result, objectives=None, slack=0.05, **keywords):
    return pypsa_benders.alternatives(result, slack=slack, objectives=objectives, progress=False, **keywords)


def network():
    return stochastic(with_storage(plain(12)))


@functools.cache
def optimum():
    return solve(network(), blocks=2)


@pytest.mark.long
def test_plans_match_one_large_model_with_a_budget_row_and_leave_the_result_alone(tmp_path):
    result, objectives = optimum(), {"least wind": LEAST_WIND, "mixed": MIXED}
    before, budget = result.network.generators.copy(), 1.05 * result.total_cost
    near = alternatives(result, objectives)
    for name, weights in objectives.items():
        assert_near_optimal(near[name], least_within(network(), weights, budget), budget)
        assert_sound(near[name])
    plan = near["least wind"]
    assert plan.objective == pytest.approx(plan.capacities["Generator", "wind"])
    assert near.table.loc["mixed", "objective"] == near["mixed"].objective
    pd.testing.assert_frame_equal(result.network.generators, before)
    plan.save(tmp_path / "plan.nc")
    loaded = pypsa_benders.load(tmp_path / "plan.nc")
    assert (loaded.objective, loaded.objective_bound, loaded.gap) == (plan.objective, plan.objective_bound, plan.gap)
    assert repr(loaded).startswith("Near-optimal plan")


def test_carriers_stand_for_their_least_and_their_most_and_the_chart_shows_the_range():
    result = pypsa_benders.load(Path(__file__).parents[1] / "data" / "format-1.nc")
    near = alternatives(result, ["gas"])
    assert list(near) == ["least gas", "most gas"]
    least, most = near.table["gas (MW)"]
    assert least < result.capacities["Generator", "gas"] < most == pytest.approx(-near["most gas"].objective)
    axes = near.plot().axes[0]
    bar = axes.patches[[label.get_text() for label in axes.get_yticklabels()].index("gas")]
    assert (bar.get_x(), bar.get_width()) == pytest.approx((least, most - least))


@pytest.mark.long
@pytest.mark.parametrize("case", ["barrier", slow("modules"), slow("no shedding"), "risk"])
def test_other_kinds_of_result(case):
    def made():
        n = with_storage(plain(12))
        if case == "modules":
            n.generators.loc["wind", ["p_nom", "p_nom_mod", "p_nom_max"]] = 0.0, 30.0, 900.0
        if case == "no shedding":
            n.remove("Generator", ["shed a", "shed b"])
            n.generators.loc["gas", "p_nom_max"] = 170.0
        n = stochastic(n)
        if case == "risk":
            n.set_risk_preference(alpha=0.7, omega=0.5)
        return n

    method, slack = {"method": "barrier"} if case == "barrier" else {}, 5.0 if case == "no shedding" else 0.05
    result = solve(made(), **method)
    budget = (1 + slack) * result.total_cost
    for name, plan in alternatives(result, both := {"a": LEAST_WIND, "b": MIXED}, slack, **method).items():
        assert_near_optimal(plan, least_within(made(), both[name], budget), budget)
        assert_keeps_pypsas_rows(plan)


@pytest.mark.long
def test_the_users_constraints_still_hold_or_are_asked_for(tmp_path):
    def some_wind(n, snapshots):
        n.model.add_constraints(n.model["Generator-p_nom"].sel(name="wind") >= 55, name="some wind")

    result = solve(samples.four_years(), extra_functionality=some_wind)
    assert alternatives(result, {"a": LEAST_WIND}, 5.0)["a"].objective == pytest.approx(55, rel=1e-3)
    result.save(path := tmp_path / "plan.nc")
    with pytest.raises(InputError, match=r"lacks: some wind.*extra_functionality"):
        alternatives(path, {"a": LEAST_WIND}, 5.0)
    near = alternatives(path, {"a": LEAST_WIND}, 5.0, extra_functionality=some_wind)
    assert near["a"].objective == pytest.approx(55, rel=1e-3)
    result.network.loads_t.p_set *= 2
    with pytest.raises(InputError, match="no longer has the optimum"):
        alternatives(result, {"a": LEAST_WIND})


@pytest.mark.long
def test_the_most_of_what_costs_nothing_is_unbounded_and_the_others_go_on():
    n = plain()
    n.links["capital_cost"] = 0.0
    near = alternatives(solve(n), {"most": {"Link": {"p_nom": -1}}, "least": LEAST_WIND})
    assert [tuple(plan) for plan in near.values()] == [("warning", "unbounded"), ("ok", "optimal")]


def test_a_stop_leaves_a_plan_within_the_budget():
    near = alternatives(optimum(), {"a": MIXED, "b": LEAST_WIND}, callback=lambda row: True)
    assert near.table["condition"].tolist() == ["terminated_by_limit", "not begun"]
    assert near["a"].total_cost <= 1.05 * optimum().total_cost
    assert near["a"].objective_bound < near["a"].objective


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"slack": -0.1}, "slack must be"),
        ({"objectives": {}}, "no objective"),
        ({"objectives": ["sun"]}, "carrier 'sun'.*'wind'"),
        ({"objectives": LEAST_WIND}, "names 'p_nom'"),
        ({"objectives": {"a": {"Generator": {"p": 1}}}}, "only capacities"),
        ({"objectives": {"a": {"Generator": {"p_nom": {"sun": 1}}}}}, "'sun', which the network lacks"),
        ({"objectives": {"a": {"Generator": {"p_nom": {"shed a": 1}}}}}, "no weight to any extendable"),
        ({"objectives": {"a": {"Generator": {"p_nom": {"wind": float("nan")}}}}}, "weight of 'wind'"),
        ({"checkpoint": "run"}, "takes no checkpoint"),
        ({"gap": 2}, "gap must be"),
    ],
)
def test_bad_input_names_its_cause(keywords, cause):
    with pytest.raises(InputError, match=cause):
        alternatives(optimum(), **keywords)

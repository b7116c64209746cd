from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest
from marks import slow
from small_networks import WEIGHTS, plain, stochastic, with_grid, with_limits, with_periods, with_storage
from stacking import compare_with_pypsa, solve_models, solve_stacked

from pypsa_benders.network.build.recipes import recipes
from pypsa_benders.network.copying import from_network
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.write.tables import extendable_capacities, write_results


def assert_same_tables(n, reference):
    """Duals of limits are often not unique, so only their shape is compared."""
    # PyPSA leaves these at zero with scenarios.
    skipped = {("Bus", "p"), ("GlobalConstraint", "mu")} if n.has_scenarios else set()
    for expected in reference.components:
        found = n.components[expected.name]
        static = [a for a in expected.static if a != "obj" and (expected.name, a) not in skipped]
        pd.testing.assert_frame_equal(
            found.static[static],
            expected.static[static],
            atol=1e-5,
            check_dtype=False,
            check_index_type=False,
        )
        filled = {attribute for attribute, table in expected.dynamic.items() if not table.empty}
        assert {attribute for attribute, table in found.dynamic.items() if not table.empty} == filled
        for attribute in filled:
            table, wanted = found.dynamic[attribute], expected.dynamic[attribute]
            assert table.index.equals(wanted.index)
            assert table.columns.equals(wanted.columns)
            if attribute == "marginal_price":  # the price at an empty, idle store is not unique
                has_load = table.columns.get_level_values("name").isin(n.loads.bus)
                table, wanted = table.loc[:, has_load], wanted.loc[:, has_load]
            if (expected.name, attribute) not in skipped and not attribute.startswith("mu_"):
                np.testing.assert_allclose(table, wanted, atol=1e-5, err_msg=f"{expected.name} {attribute}")


@pytest.mark.long
@pytest.mark.parametrize("scenarios", [slow(False), True])
@pytest.mark.parametrize(
    ("make", "keywords"),
    [
        (lambda: with_limits(with_storage(plain())), {"assign_all_duals": True}),
        (lambda: with_grid(plain()), {"transmission_losses": True, "include_objective_constant": False}),
        (lambda: with_periods(plain(3)), {"multi_investment_periods": True}),
    ],
    ids=["storage and limits", "grid", "periods"],
)
def test_tables_match_pypsa(make, keywords, scenarios):
    n = stochastic(make()) if scenarios else make()
    if scenarios:  # PyPSA cannot assign all duals of a stochastic network with a global constraint
        keywords = {name: value for name, value in keywords.items() if name != "assign_all_duals"}
    reference = compare_with_pypsa(n, **keywords)
    assert_same_tables(n, reference)
    if "co2" in n.global_constraints.index.unique("name") and scenarios:
        dual = reference.model.constraints["GlobalConstraint-co2"].dual.to_series()
        assert (dual < 0).any()
        assert n.global_constraints.mu.droplevel("name").to_dict() == pytest.approx(dual.to_dict())
    if "assign_all_duals" in keywords:
        # Without capacity, all of a generator's limits bind at once, and can share their duals in any way.
        built = n.generators.p_nom_opt > 0
        found, wanted = (each.generators_t.mu_upper.loc[:, built] for each in (n, reference))
        assert wanted.any(axis=None)
        np.testing.assert_allclose(found, wanted, atol=1e-5)


@pytest.mark.slow
def test_old_results_are_all_replaced_and_the_network_stays_usable(tmp_path):
    n = stochastic(with_storage(plain()))
    n.optimize(assign_all_duals=True, log_to_console=False)
    cost = n.objective
    n.generators_t.q = n.generators_t.p + 1
    n.generators.loc[(slice(None), "wind"), "active"] = False
    total = solve_stacked(n, snapshots=n.snapshots[:4])
    assert n.objective + n.objective_constant == total
    assert n.generators_t.q.empty
    assert n.generators_t.mu_upper.empty
    assert (n.generators_t.p.iloc[4:] == 0).all(axis=None)
    assert (n.generators.p_nom_opt.xs("wind", level="name") == 0).all()
    assert ("Generator", "wind") not in extendable_capacities(n)
    assert extendable_capacities(n)["Generator", "gas"] == n.generators.p_nom_opt["2", "gas"] > 0

    assert not n.statistics().empty
    n.export_to_netcdf(tmp_path / "solved.nc")
    assert pypsa.Network(tmp_path / "solved.nc").objective == n.objective
    n.generators["active"] = True
    n.optimize(log_to_console=False)
    assert n.objective == pytest.approx(cost)


def test_a_late_window_ramps_from_earlier_results():
    n = with_limits(plain())
    solve_stacked(n)
    n.generators_t.p.loc[n.snapshots[2], "coal"] = 6.0
    compare_with_pypsa(n, snapshots=n.snapshots[3:])
    assert n.generators_t.p.loc[n.snapshots[3], "coal"] <= 6 + 0.3 * 30 + 1e-6


def test_a_failure_leaves_the_network_as_it_was():
    n = stochastic()
    before = n.copy()
    scenarios, options = from_network(n), ModelOptions()
    models, layouts = zip(*(recipe.build() for recipe in recipes(scenarios, options)), strict=True)
    solutions, total = solve_models(models, scenarios.weights)

    def failing():
        yield from solutions[:2]
        raise OSError

    with pytest.raises(OSError):  # noqa: PT011
        write_results(scenarios, options, layouts, failing(), total)
    assert n.equals(before)

    write_results(scenarios, options, layouts, (replace(s, primal=s.primal * 0 - 1e-9) for s in solutions), 0)
    assert (n.generators.p_nom_opt >= 0).all()


@pytest.mark.slow
def test_years_with_their_own_axes_leave_unused_snapshots_at_zero():
    years = {"long": plain(6), "short": plain(4, seed=1)}
    joint = stochastic(weights={"long": 0.5, "short": 0.5})
    positions = {"long": pd.RangeIndex(6), "short": pd.Index([0, 1, 4, 5])}
    scenarios = replace(from_network(joint), network=lambda name: years[name].copy(), positions=positions)
    solve_stacked(scenarios)
    served = joint.loads_t.p["short"].to_numpy()
    assert (served[[0, 1, 4, 5]] == years["short"].loads_t.p_set.to_numpy()).all()
    assert (joint.generators_t.p["short"].iloc[2:4] == 0).all(axis=None)

    solve_stacked(scenarios, snapshots=joint.snapshots[3:])
    assert (joint.loads_t.p["short", "a"] > 0).tolist() == [False] * 4 + [True] * 2


def test_prices_keep_the_probability():
    n = plain()
    n.generators.loc["gas", ["p_nom_extendable", "p_nom"]] = [False, 900.0]
    n.remove("Link", "ab")
    solve_stacked(stochastic(n))
    for name, weight in WEIGHTS.items():
        np.testing.assert_allclose(n.buses_t.marginal_price[name, "b"], 51 * weight)

"""A synthetic sector-coupled network at net zero, with several hundred capacities, by the barrier alone."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from audit import QUIET, assert_matches, assert_sound, cost_of, solve

REGIONS = pd.Index([f"r{number}" for number in range(24)])
STEPS = 24


def network():
    """Regions on a ring share gas and the atmosphere. Nothing can be shed, and most capacities have no upper limit."""
    random, n = np.random.default_rng(0), pypsa.Network()
    n.set_snapshots(pd.date_range("2050", periods=STEPS, freq="365h"))
    n.snapshot_weightings.loc[:, :] = 365.0

    def profile(low, high):
        return random.uniform(low, high, (STEPS, len(REGIONS)))

    def build(kind, name, cost, **attributes):
        size = "e_nom" if kind == "Store" else "p_nom"
        costs = cost * random.uniform(0.9, 1.1, len(REGIONS))
        n.add(kind, REGIONS, f" {name}", carrier=name, capital_cost=costs, **{f"{size}_extendable": True}, **attributes)

    heat, pit, hydrogen = (REGIONS + f" {name}" for name in ("heat", "pit", "H2"))
    n.add("Carrier", "air", co2_emissions=-1.0)
    n.add("Bus", [*REGIONS, *heat, *pit, *hydrogen, "gas", "underground"])
    n.add("Bus", "air", carrier="air")
    n.add("Load", REGIONS, bus=REGIONS, p_set=profile(500, 1500))
    n.add("Load", heat, bus=heat, p_set=profile(100, 1200))
    n.add("Generator", "gas", bus="gas", p_nom_extendable=True, marginal_cost=25.0)
    build("Generator", "wind", 140e3, bus=REGIONS, p_max_pu=profile(0, 0.9) ** 2, p_nom_max=9e3)
    build("Generator", "solar", 50e3, bus=REGIONS, p_max_pu=profile(0, 0.25), p_nom_max=9e3)
    burning = {"bus0": "gas", "bus2": "air", "efficiency2": 0.2}
    build("Link", "turbine", 25e3, bus1=REGIONS, efficiency=0.45, **burning)
    build("Link", "boiler", 9e3, bus1=heat, efficiency=0.95, **burning)
    build("Link", "capture", 900e3, bus0=REGIONS, bus1="underground", bus2="air", efficiency=1.8, efficiency2=-1.8)
    build("Link", "pump", 300e3, bus0=REGIONS, bus1=heat, efficiency=profile(2, 3.5))
    build("Link", "electrolysis", 150e3, bus0=REGIONS, bus1=hydrogen, efficiency=0.7, p_min_pu=0.1)
    build("Link", "fuel cell", 90e3, bus0=hydrogen, bus1=REGIONS, efficiency=0.5)
    build("Link", "in", 0.0, bus0=heat, bus1=pit, efficiency=0.98)
    build("Link", "out", 0.0, bus0=pit, bus1=heat, efficiency=0.98)
    build("Link", "line", 30e3, bus0=REGIONS, bus1=np.roll(REGIONS, 1), p_min_pu=-1.0)
    build("Store", "pit", 40.0, bus=pit, e_cyclic=True, standing_loss=1e-4)
    build("Store", "H2", 100.0, bus=hydrogen, e_cyclic=True)
    n.add("Store", "air", bus="air", carrier="air", e_nom=np.inf, e_min_pu=-1.0)
    n.add("Store", "underground", bus="underground", e_nom=4e6)
    n.links = n.links.fillna({"efficiency2": 1.0})
    n.add("GlobalConstraint", "CO2", type="primary_energy", carrier_attribute="co2_emissions", sense="<=", constant=0)
    return n


def constraints(n, snapshots):
    def sizes(variable, name):
        return n.model[variable].sel(name=REGIONS + f" {name}").assign_coords(name=REGIONS.values)

    n.model.add_constraints(sizes("Link-p_nom", "in") - sizes("Link-p_nom", "out") == 0, name="both ways")
    n.model.add_constraints(sizes("Store-e_nom", "pit") - 900 * sizes("Link-p_nom", "in") == 0, name="hours")


@pytest.fixture(scope="module")
def reference():
    n = network()
    assert n.optimize(extra_functionality=constraints, solver_options={"solver": "ipm"}, **QUIET) == ("ok", "optimal")
    return n


def test_it_is_proven_with_a_bound_from_early_on_and_the_price_of_net_zero(reference):
    result = solve(network(), extra_functionality=constraints, callback=(rows := []).append)
    assert_matches(result, cost_of(reference))
    assert (result.method, len(result.capacities)) == ("barrier", 13 * 24 + 1)
    assert len(rows) <= 45
    late = [row for row in rows if 1e-4 < row.estimated_gap < 0.1]
    assert len(late) > 5
    assert all(1 - row.lower_bound / row.estimate <= 3 * row.estimated_gap for row in late)

    price = reference.global_constraints.mu["CO2"]
    assert price < -10
    assert result.network.global_constraints.mu["CO2"] == pytest.approx(price, rel=1e-3)
    assert result.network.stores_t.e["air"].iloc[-1] <= 1e-3
    assert_sound(result, tolerance=1e-2)


def test_a_stop_half_way_leaves_a_plan_and_a_bound(reference):
    result = solve(network(), extra_functionality=constraints, callback=lambda row: row.estimated_gap < 0.3)
    assert tuple(result) == ("ok", "terminated_by_limit")
    assert 0.6 * cost_of(reference) < result.lower_bound < cost_of(reference) < result.total_cost
    assert result.total_cost < 1.5 * cost_of(reference)
    assert_sound(result, tolerance=1e-2)


@pytest.mark.parametrize("fault", ["low potentials", "an impossible limit"])
def test_without_a_plan_the_barrier_names_the_constraints(fault):
    n = network()
    if fault == "low potentials":
        n.generators.loc[n.generators.carrier.isin(["wind", "solar"]), "p_nom_max"] = 300.0
    else:
        n.global_constraints.loc["CO2", "constant"] = -5e6
    result = solve(n, extra_functionality=constraints)
    assert (result.condition, result.method) == ("infeasible", "barrier")
    assert "GlobalConstraint-CO2" in result.message

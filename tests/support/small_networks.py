"""A small synthetic network, and features to add to it."""

import numpy as np
import pandas as pd
import pypsa

WEIGHTS = {"wet": 0.2, "10": 0.5, "2": 0.3}
STEPS = 6


def plain(steps=STEPS, seed=0):
    """Two buses with wind, gas, a link and load shedding. Uneven numbers keep the optimum unique."""
    random = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=steps, freq="3h"))
    n.snapshot_weightings.loc[:, :] = 3.0
    n.add("Carrier", ["AC", "wind", "gas"], co2_emissions=[0, 0, 0.4])
    n.add("Bus", ["a", "b"], v_nom=380.0)
    n.add("Load", ["a", "b"], bus=["a", "b"], p_set=random.uniform(50, 150, (steps, 2)))
    extendable = {"p_nom_extendable": True}
    wind = random.uniform(0.1, 0.9, steps)
    n.add("Generator", "wind", bus="a", carrier="wind", capital_cost=310, p_max_pu=wind, p_nom=20, **extendable)
    n.add("Generator", "gas", bus="b", carrier="gas", capital_cost=170, marginal_cost=51, **extendable)
    n.add("Generator", ["shed a", "shed b"], bus=["a", "b"], p_nom=1000, marginal_cost=[900, 950])
    n.add("Link", "ab", bus0="a", bus1="b", efficiency=0.95, capital_cost=13, marginal_cost=0.1, **extendable)
    return n


def stochastic(n=None, weights=WEIGHTS):
    """The network with loads and wind that differ by scenario."""
    n = plain() if n is None else n
    n.set_scenarios(weights)
    random = np.random.default_rng(1)
    for table in (n.loads_t.p_set, n.generators_t.p_max_pu):
        table *= random.uniform(0.7, 1.1, table.shape)
    return n


def with_grid(n):
    n.add("Bus", ["c", "d"], v_nom=[380.0, 220.0])
    limits = {"s_nom": 10, "s_nom_max": 300, "s_nom_extendable": True}
    ends = {"bus0": ["a", "b", "c"], "bus1": ["b", "c", "a"]}
    n.add("Line", ["ab", "bc", "ca"], **ends, x=[9, 20, 14], r=[3, 5, 4], capital_cost=[19, 3, 4], **limits)
    n.lines["length"] = [100.0, 50.0, 70.0]
    n.add("Transformer", ["cd", "ad"], bus0=["c", "a"], bus1="d", x=[0.1, 0.2], r=0.01, s_nom=80)
    n.add("Load", "d", bus="d", p_set=31)
    return n


def with_storage(n):
    n.add("Bus", ["h2", "heat"], carrier=["H2", "heat"])
    ports = {"bus0": "a", "bus1": "h2", "bus2": "heat", "efficiency": 0.7, "efficiency2": 0.2}
    n.add("Link", "charger", **ports, p_nom_extendable=True, capital_cost=7)
    n.add("Link", "discharger", bus0="h2", bus1="b", efficiency=0.9, p_nom_extendable=True, capital_cost=5)
    n.add("Store", "tank", bus="h2", e_nom_extendable=True, e_cyclic=True, capital_cost=1, standing_loss=0.01)
    n.add("Store", "heat", bus="heat", e_nom_extendable=True, e_initial=100, capital_cost=0.1)
    inflow = np.resize([90.0, 0, 3], len(n.snapshots))
    n.add("StorageUnit", "dam", bus="b", p_nom=20, p_min_pu=0, max_hours=4, inflow=inflow, spill_cost=0.3)
    return n


def with_limits(n):
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=20)
    n.generators.loc["gas", ["ramp_limit_up", "ramp_limit_down"]] = 0.4
    coal = {"p_min_pu": 0.2, "ramp_limit_up": 0.3, "e_sum_max": 300}
    n.add("Generator", "coal", bus="a", p_nom=30, marginal_cost=33, **coal)
    return n


def with_commitment(n):
    settings = {"committable": True, "p_min_pu": 0.4, "min_up_time": 2, "up_time_before": 0}
    costs = {"start_up_cost": 300, "shut_down_cost": 300, "stand_by_cost": 90}
    n.add(
        "Generator",
        "coal",
        bus="a",
        p_nom=120,
        marginal_cost=21,
        ramp_limit_start_up=0.5,
        **settings,
        **costs,
    )
    n.add(
        "Generator",
        "new",
        bus="b",
        p_nom_extendable=True,
        capital_cost=90,
        marginal_cost=20,
        **settings,
        **costs,
    )
    return n


def with_periods(n):
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings.loc[:, ["objective", "years"]] = [[9.0, 10.0], [6.0, 10.0]]
    late = {"build_year": 2040, "lifetime": 30, "p_nom_extendable": True}
    n.add("Generator", "late", bus="b", carrier="wind", capital_cost=200, p_max_pu=0.5, **late)
    n.carriers.loc["wind", "max_growth"] = 150.0
    return n

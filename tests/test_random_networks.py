"""Small random networks against `n.optimize()`. Set RANDOM_NETWORKS for more draws, RANDOM_SEED for others."""

import os

import numpy as np
import pandas as pd
import pypsa
import pytest
from audit import QUIET, assert_matches, assert_sound, cost_of, solve
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

FEATURES = [
    *("shedding", "lines", "link", "store", "storage unit", "ramps", "must run", "energy sum", "co2"),
    *("negative cost", "modular", "risk", "existing", "unlimited seller", "tiny availability", "quadratic"),
    "free links",
]


def random_network(number, features, scenarios, steps, unit):
    random = np.random.default_rng(number)
    draw = random.uniform
    n = pypsa.Network()
    n.set_snapshots(pd.RangeIndex(steps))
    n.snapshot_weightings.loc[:, :] = random.choice([1.0, 3.0, 24.0])
    hours = n.snapshot_weightings.objective.sum()
    buses = ["a", "b", "c"] if "lines" in features else ["a", "b"] if "link" in features else ["a"]

    def built(price, attribute="p_nom"):
        limit = draw(50, 900) * unit if random.random() < 0.3 else np.inf
        existing = draw(0, 50) * unit if "existing" in features else 0.0
        limits = {f"{attribute}_extendable": True, f"{attribute}_max": limit, f"{attribute}_min": existing}
        return {attribute: existing, "capital_cost": draw(0.2, 1) * price * hours / unit, **limits}

    n.add("Carrier", ["AC", "gas"], co2_emissions=[0, 0.4])
    n.add("Bus", buses)
    n.add("Load", buses, bus=buses, p_set=draw(20, 100, (steps, len(buses))) * unit)
    wind = draw(0, 1, steps) * (random.random(steps) > 0.15) + 1e-9 * ("tiny availability" in features)
    wind_cost = -draw(0, 30) / unit * ("negative cost" in features)
    n.add("Generator", "wind", bus="a", p_max_pu=wind, marginal_cost=wind_cost, **built(20))
    gas = built(15) | {"marginal_cost": draw(30, 90) / unit}
    if "ramps" in features:
        gas |= {"ramp_limit_up": draw(0.1, 0.6), "ramp_limit_down": draw(0.1, 0.6)}
    if "must run" in features:
        gas["p_min_pu"] = draw(0, 0.2)
    if "energy sum" in features:
        gas |= {"e_sum_min": draw(0, 10) * hours * unit, "e_sum_max": draw(20, 150) * hours * unit}
    if "modular" in features:
        module = 40.0 * unit
        gas |= {"p_nom_mod": module, "p_nom_max": 10 * module, "p_nom_min": 0.0, "p_nom": 0.0}
    elif "quadratic" in features and "risk" not in features and unit == 1:
        gas["marginal_cost_quadratic"] = draw(0.01, 0.3)
    n.add("Generator", "gas", bus=buses[-1], carrier="gas", **gas)
    if "shedding" in features:
        n.add("Generator", buses, " shed", bus=buses, p_nom=1e3 * unit, marginal_cost=10 ** draw(2.5, 5) / unit)
    if "lines" in features:
        for first, second in ("ab", "bc", "ca"):
            n.add("Line", first + second, bus0=first, bus1=second, x=draw(0.1, 1), **built(3, "s_nom"))
    if "link" in features:
        n.add("Link", "link", bus0="a", bus1="b", p_min_pu=-1.0, efficiency=1.0, **built(3))
    if "store" in features:
        n.add("Bus", "tank")
        level = {"e_cyclic": random.random() < 0.5, "e_initial": draw(0, 100) * unit}
        n.add(
            "Store",
            "tank",
            bus="tank",
            standing_loss=random.choice([0, 0.01]),
            **level,
            **built(0.3, "e_nom"),
        )
        n.add("Link", "fill", bus0="a", bus1="tank", efficiency=draw(0.6, 1), **built(3))
        n.add("Link", "empty", bus0="tank", bus1=buses[-1], efficiency=draw(0.5, 1), **built(3))
    if "storage unit" in features:
        size = built(8) if random.random() < 0.5 else {"p_nom": draw(5, 40) * unit}
        shape = {"max_hours": draw(1, 30), "cyclic_state_of_charge": random.random() < 0.5}
        inflow = draw(0, 30, steps) * unit * random.choice([0, 1])
        n.add("StorageUnit", "dam", bus=buses[-1], inflow=inflow, efficiency_store=0.9, **shape, **size)
    if "co2" in features:
        n.add("GlobalConstraint", "co2", sense="<=", constant=draw(2, 25) * len(buses) * hours * unit)
    if "unlimited seller" in features:
        sale = {"p_min_pu": -1.0, "p_max_pu": 0.0, "marginal_cost": draw(5, 40) / unit}
        n.add("Generator", "export", bus="a", **sale, **built(10))
    if "free links" in features:
        n.links["capital_cost"] = 0.0
    if scenarios > 1:
        n.set_scenarios(dict(zip(["wet", "10", "2"], random.dirichlet(np.ones(scenarios)), strict=False)))
        for table in (n.loads_t.p_set, n.generators_t.p_max_pu):
            table *= draw(0.6, 1.0, table.shape)
        n.generators.loc[("wet", "gas"), ["marginal_cost", "capital_cost"]] *= draw(0.8, 1.3)
        if "risk" in features:
            n.set_risk_preference(alpha=draw(0.2, 0.9), omega=draw(0.1, 1))
    return n


def compare(number, features, scenarios, steps, unit, method):
    n = random_network(number, features, scenarios, steps, unit)
    result = solve(n, max_iterations=3000, **method)
    # PyPSA's own solve is reliable only in ordinary units, and the cost does not depend on them.
    reference = random_network(number, features, scenarios, steps, 1.0 if unit == 1 else 1.0 + 1e-12)
    options = {"qp_regularization_value": 0.0, "mip_rel_gap": 1e-9, "time_limit": 20.0, "small_matrix_value": 1e-12}
    _, condition = reference.optimize(**QUIET, solver_options=options)
    if condition == "optimal":
        assert_matches(result, cost_of(reference), noise=1e-6)
        if not {"risk", "quadratic"} & features:
            assert_sound(result, tolerance=1e-4 * unit)
    elif condition == "infeasible_or_unbounded":
        assert result.condition in ("infeasible", "unbounded")
    elif condition in ("infeasible", "unbounded"):
        assert result.condition == condition, result.message
    else:
        # HiGHS's quadratic solver sometimes gives no verdict.
        assert "quadratic" in features, condition
        assert result.condition in ("optimal", "infeasible", "unbounded")


DRAWS = {
    "number": st.integers(0, 2**31),
    "features": st.lists(st.booleans(), min_size=len(FEATURES), max_size=len(FEATURES)).map(
        lambda chosen: {feature for feature, taken in zip(FEATURES, chosen, strict=True) if taken}
    ),
    "scenarios": st.sampled_from([2, 1, 2, 3]),
    "steps": st.integers(4, 16),
    "unit": st.sampled_from([1.0, 1.0, 1e3, 1e-3]),
    "method": st.fixed_dictionaries(
        {
            "blocks": st.sampled_from([3, "auto", 2, 4]),
            "surrogate": st.sampled_from(["auto", None, "nearest", "adaptive"]),
            "regularization": st.sampled_from(["trust-region", "trust-region", "box", "level", "proximal", None]),
        }
    ),
}


@seed(int(os.environ.get("RANDOM_SEED", 0)))
@settings(
    max_examples=int(os.environ.get("RANDOM_NETWORKS", 4)),
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(**DRAWS)
def test_a_random_network_ends_as_in_pypsa(number, features, scenarios, steps, unit, method):
    compare(number, features, scenarios, steps, unit, method)


HARD_DRAWS = {
    "unbounded, and a plan needs modules": (
        (4, {"shedding", "unlimited seller", "negative cost", "modular", "lines", "energy sum"}, 3, 4, 1.0),
        {},
    ),
    "a count of modules that is cheap to move": (
        (375, {"shedding", "ramps", "negative cost", "modular", "tiny availability", "energy sum"}, 1, 4, 1.0),
        {"blocks": 4, "regularization": None},
    ),
    "a centre far from the integer optimum": (
        (
            0,
            {"tiny availability", "link", "must run", "energy sum", "lines", "negative cost", "ramps", "modular"},
            2,
            4,
            1.0,
        ),
        {"regularization": "box"},
    ),
    "a budget far out of reach": (
        (16, {"tiny availability", "quadratic", "store", "energy sum", "unlimited seller"}, 3, 16, 1.0),
        {"regularization": "level", "blocks": 3},
    ),
    "budgets whose prices are noise": (
        (13, {"quadratic", "lines", "energy sum", "negative cost", "co2", "tiny availability"}, 3, 13, 1.0),
        {"surrogate": "adaptive", "regularization": "level", "blocks": 4},
    ),
    "a coefficient that HiGHS drops by default": (
        (
            778698,
            {"ramps", "tiny availability", "negative cost", "existing", "storage unit", "co2", "must run", "link"},
            1,
            4,
            1.0,
        ),
        {"surrogate": "adaptive", "regularization": None},
    ),
    "steps so long that a fixed count of modules drifts": (
        (
            2**31 - 1,
            {"existing", "negative cost", "tiny availability", "risk", "lines", "ramps", "modular"}
            | {"storage unit", "energy sum"},
            3,
            8,
            1e-3,
        ),
        {"surrogate": "adaptive", "blocks": 4},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD_DRAWS)
def test_a_hard_draw_ends_as_in_pypsa(name):
    network, method = HARD_DRAWS[name]
    compare(*network, method)

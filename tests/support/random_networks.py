"""Small random networks, with PyPSA's features and with odd numbers, and their comparison with `n.optimize()`."""

from functools import partial

import numpy as np
import pandas as pd
import pypsa
from audit import assert_keeps_pypsas_rows, assert_matches, solve

FEATURES = [
    *("shedding", "lines", "link", "store", "storage unit", "ramps", "must run", "energy sum", "co2"),
    *("negative cost", "modular", "risk", "existing", "unlimited seller", "tiny availability", "quadratic"),
    "free links",
]
ODDITIES = [
    *("fuel store", "other carrier", "island", "cheap capacity", "dear option", "far limits", "tiny running cost"),
    "tiny plant",
]
_LOOSE = {"primal_feasibility_tolerance": 1e-5, "dual_feasibility_tolerance": 1e-5, "parallel": "on"}
LOOSE_OPTIONS = [
    _LOOSE | {"solver": "simplex", "mip_rel_gap": 0.1},
    _LOOSE | {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 1e-4, "small_matrix_value": 1e-6},
]


def add_oddities(n, features, random):
    """Each oddity has one number between 1e-7 and 1e12."""
    hours, steps = n.snapshot_weightings.objective.sum(), len(n.snapshots)

    def odd(lowest, highest):
        return 10.0 ** random.integers(lowest, highest + 1)

    def turbine(bus):
        size = {"p_nom_extendable": True, "capital_cost": random.uniform(3, 15) * hours}
        n.add("Link", f"{bus} turbine", bus0=bus, bus1="a", efficiency=0.5, **size)

    def town(bus, demand):
        n.add("Bus", bus, carrier=bus)
        n.add("Load", bus, bus=bus, p_set=demand * random.uniform(0.5, 1, steps))
        size = {"p_nom_extendable": True, "capital_cost": random.choice([0, hours])}
        size = size if random.random() < 0.6 else {"p_nom": 10 * demand}
        n.add("Generator", bus, bus=bus, marginal_cost=random.choice([0, 20]), **size)

    if "fuel store" in features:
        stock = odd(7, 12)
        n.add("Bus", "fuel", carrier="fuel")
        n.add("Store", "fuel", bus="fuel", e_nom=stock, e_initial=stock, marginal_cost=random.uniform(10, 30))
        turbine("fuel")
    if "other carrier" in features:
        town("oil", odd(6, 12))
        if random.random() < 0.5:
            turbine("oil")
    if "island" in features:
        town("island", odd(-7, -2))
    if "cheap capacity" in features:
        n.generators.loc[random.choice(["wind", "gas"]), "capital_cost"] = odd(-7, -2)
    if "dear option" in features:
        n.add("Generator", "last resort", bus="a", p_nom=1e3, marginal_cost=odd(6, 12))
        n.add("Generator", "fusion", bus="a", p_nom_extendable=True, capital_cost=odd(6, 12) * random.choice([1e-4, 1]))
    if "far limits" in features:
        far = odd(8, 12)
        n.generators.loc["wind", "p_nom_max"] = far
        n.add("Generator", "import", bus="a", p_nom=far, marginal_cost=random.uniform(80, 300))
        n.add("GlobalConstraint", "far co2", sense="<=", constant=far)
    if "tiny running cost" in features:
        n.generators.loc["wind", "marginal_cost"] = odd(-7, -3)
    if "tiny plant" in features:
        size = odd(-7, -3)
        n.add("Generator", "tiny", bus="a", p_nom_extendable=True, p_nom_max=size, capital_cost=1.0)
        n.add("StorageUnit", "tiny", bus="a", p_nom=size, state_of_charge_initial=size)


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
    add_oddities(n, features, random)
    if scenarios > 1:
        n.set_scenarios(dict(zip(["wet", "10", "2"], random.dirichlet(np.ones(scenarios)), strict=False)))
        for table in (n.loads_t.p_set, n.generators_t.p_max_pu):
            table *= draw(0.6, 1.0, table.shape)
        n.generators.loc[("wet", "gas"), ["marginal_cost", "capital_cost"]] *= draw(0.8, 1.3)
        if "risk" in features:
            n.set_risk_preference(alpha=draw(0.2, 0.9), omega=draw(0.1, 1))
    return n


def largest_miss(model):
    """How far the solver's own solution lies outside a row, as a share of the row's terms."""
    matrices = model.matrices
    excess, size = matrices.A @ matrices.sol - matrices.b, 1 + abs(matrices.A) @ np.abs(matrices.sol)
    return np.max(np.select([matrices.sense == "<", matrices.sense == ">"], [excess, -excess], np.abs(excess)) / size)


def reference_of(number, features, scenarios, steps, unit):
    """How `n.optimize()` ends, at what cost, and its model if that is the draw's own.

    It is reliable only in ordinary units, at the same cost.
    """
    reference = random_network(number, features, scenarios, steps, 1.0 if unit == 1 else 1.0 + 1e-12)
    options = {"qp_regularization_value": 0.0, "mip_rel_gap": 1e-9, "time_limit": 20.0, "small_matrix_value": 1e-12}
    optimize = partial(reference.optimize, log_to_console=False, include_objective_constant=False)
    _, condition = optimize(solver_options=options)
    if condition == "optimal" and reference.model.is_quadratic and largest_miss(reference.model) > 1e-3:
        # With the tiniest coefficients kept, HiGHS can call a point optimal that is far outside its rows.
        _, condition = optimize(solver_options=options | {"small_matrix_value": 1e-9})
    model = reference.model
    return condition, model.objective.value if condition == "optimal" else None, model if unit == 1 else None


def compare(draw, method, reference=None):
    condition, cost, model = reference or reference_of(*draw)
    result = solve(random_network(*draw), max_iterations=3000, **method)
    if result.status == "ok":
        assert_keeps_pypsas_rows(result, model)
    cheaper = result.total_cost < (np.inf if cost is None else cost - 1e-6 * abs(cost))
    if cheaper and "modular" in draw[1] and draw[1] & set(ODDITIES):
        # Beside odd numbers, HiGHS's branch and bound can miss the optimum. A plan that keeps its rows refutes it.
        assert result.condition == "optimal"
    elif condition == "optimal":
        assert_matches(result, cost, noise=1e-6)
    elif condition == "infeasible_or_unbounded":
        assert result.condition in ("infeasible", "unbounded")
    elif condition in ("infeasible", "unbounded"):
        assert result.condition == condition, result.message
    else:
        # HiGHS sometimes gives no verdict on quadratic costs or odd numbers.
        assert draw[1] & {"quadratic", *ODDITIES}, condition
        assert result.condition in ("optimal", "infeasible", "unbounded"), result.message
    return result


def drawn(seed):
    """The arguments of `random_network`, and those of `solve`."""
    random = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    features = {feature for feature in FEATURES if random.random() < 0.5}
    features |= {str(oddity) for oddity in random.choice(ODDITIES, one_of(0, 1, 1, 2), replace=False)}
    unit = 1.0 if features & set(ODDITIES) else one_of(1.0, 1e3, 1e-3)
    method = {
        "blocks": one_of(3, "auto", 2, 4),
        "surrogate": one_of("auto", None, "nearest", "adaptive"),
        "regularization": one_of("trust-region", "trust-region", "box", "level", "proximal", None),
        "solver_options": one_of({}, {}, *LOOSE_OPTIONS),
    }
    return (int(random.integers(2**31)), features, one_of(2, 2, 3), int(random.integers(4, 17)), unit), method

"""Random changes of a random network, and near-optimal plans from one large model, to compare studies with."""

import numpy as np
import pandas as pd
from audit import QUIET, assert_keeps_pypsas_rows, assert_matches, cost_of, solve
from random_networks import FEATURES, random_network

import pypsa_benders

KINDS = ("capital cost", "running cost", "limit", "potential", "years", "weights", "assets", "steps", "unrelated")
EXACT = {"qp_regularization_value": 0.0, "mip_rel_gap": 1e-9, "time_limit": 20.0}


def drawn(seed, without=()):
    """The arguments of `random_network`."""
    random = np.random.default_rng(seed)
    features = {feature for feature in FEATURES if random.random() < 0.45 and feature not in without}
    return int(random.integers(2**31)), features, int(random.integers(1, 4)), 2 * int(random.integers(3, 8)), 1.0


def pair(seed, kind):
    """Return functions that make a network before and after a change of this kind."""
    number, features, years, steps, unit = draw = drawn(seed)
    features |= {"co2"} if kind == "limit" else set()
    factor = np.random.default_rng(seed).choice([0.5, 0.9, 1.1, 2.0])
    others = {
        "years": (number, features, {1: 2, 2: 3, 3: 2}[years], steps, unit),
        "assets": (number, features ^ {"storage unit" if seed % 2 else "store"}, years, steps, unit),
        "unrelated": drawn(seed + 10**6),
    }

    def before():
        n = random_network(*draw)
        if kind == "steps":
            n.set_snapshots(n.snapshots[::2])
            n.snapshot_weightings.loc[:, :] *= 2
        return n

    def after():
        n = random_network(*others.get(kind, draw))
        names = n.generators.index.get_level_values(-1)
        if kind == "capital cost":
            n.generators.loc[names == "wind", "capital_cost"] *= factor
        elif kind == "running cost":
            n.generators.loc[names == "gas", "marginal_cost"] *= factor
        elif kind == "limit":
            n.global_constraints["constant"] *= factor
        elif kind == "potential":
            n.generators.loc[names == "wind", "p_nom_max"] = 50 + 40 * factor
        elif kind == "weights" and n.has_scenarios:
            n.scenario_weightings["weight"] = n.scenario_weightings["weight"].to_numpy()[::-1]
        return n

    return before, after


def compare_warm(seed, kind, first, second, through=lambda result: result):
    """Solve the changed network from the result before, as ``n.optimize()`` does from nothing."""
    before, after = pair(seed, kind)
    start = solve(before(), max_iterations=3000, **first)
    result, reference = solve(after(), start=through(start), max_iterations=3000, **second), after()
    _, condition = reference.optimize(**QUIET, solver_options=EXACT)
    if condition == "optimal":
        assert_matches(result, cost_of(reference), noise=1e-6)
        assert_keeps_pypsas_rows(result)
    elif condition in ("infeasible", "unbounded", "infeasible_or_unbounded"):
        assert result.condition in ("infeasible", "unbounded"), result.message
        assert result.condition in condition
    else:
        assert "marginal_cost_quadratic" in reference.generators
    return result


def least_within(n, weights, budget, **keywords):
    """The least objective within a budget on PyPSA's own objective, or None if there is no least."""
    model = n.optimize.create_model(include_objective_constant=False, **keywords)
    model.add_constraints(model.objective.expression <= budget, name="budget")
    terms = [
        weight * model[f"{component}-{attribute}"].sel(name=name, drop=True)
        for component, attributes in weights.items()
        for attribute, by_name in attributes.items()
        for name, weight in pd.Series(by_name).items()
    ]
    model.add_objective(sum(terms), overwrite=True)
    _, condition = model.solve(solver_name="highs", io_api="direct", output_flag=False, **EXACT)
    assert condition in ("optimal", "unbounded", "infeasible_or_unbounded")
    return model.objective.value if condition == "optimal" else None


def assert_near_optimal(plan, least, budget, gap=1e-3):
    room = 1e-6 * max(abs(least), 1.0)
    assert plan.condition == "optimal", plan.message
    assert plan.objective_bound - room <= least <= plan.objective + room
    assert plan.gap <= gap
    assert plan.objective - least <= gap * max(abs(plan.objective), 10.0) + room
    assert cost_of(plan.network) <= budget + 1e-12 * abs(budget)


def compare_alternatives(seed, **method):
    """Compare three directions with the one large model. Return None if the network has no optimum."""
    draw, slack = drawn(seed, without=("quadratic",)), (0.01, 0.05, 0.3)[seed % 3]
    result = solve(random_network(*draw), max_iterations=3000, **method)
    if result.status != "ok":
        return None
    objectives = {
        "least wind": {"Generator": {"p_nom": {"wind": 1}}},
        "most wind": {"Generator": {"p_nom": {"wind": -1}}},
        "little gas": {"Generator": {"p_nom": {"gas": 2.0, "wind": -0.2 * (seed % 2)}}},
    }
    if "link" in draw[1]:
        objectives["most link"] = {"Link": {"p_nom": {"link": -1}}}
    method.pop("blocks", None)
    near = pypsa_benders.alternatives(result, slack, objectives, progress=False, max_iterations=5000, **method)
    budget = result.total_cost + slack * abs(result.total_cost)
    for name, weights in objectives.items():
        if (least := least_within(random_network(*draw), weights, budget)) is None:
            assert near[name].condition == "unbounded", near[name].message
        else:
            assert_near_optimal(near[name], least, budget)
            assert_keeps_pypsas_rows(near[name])
    return near

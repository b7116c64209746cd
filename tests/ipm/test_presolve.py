"""What presolve takes out comes back with values that keep the rows, and duals that price it."""

from dataclasses import replace

import numpy as np
import pytest
import small_networks as nets
from audit import assert_matches, cost_of, optimized, solve
from programs import INPUTS, random_block
from scipy import sparse

from pypsa_benders.ipm.doubletons import Doubletons
from pypsa_benders.ipm.formulation import Formulation
from pypsa_benders.ipm.presolve import presolve


@pytest.mark.parametrize("seed", range(4))
def test_doubletons_give_all_solutions_of_their_equations(seed):
    random = np.random.default_rng(seed)
    matrix = np.zeros((40, 50))
    for row in matrix:
        row[random.choice(50, random.choice([1, 2, 3], p=[0.05, 0.85, 0.1]), replace=False)] = 1
    matrix *= random.uniform(0.5, 2, matrix.shape) * random.choice([-1, 1], matrix.shape)
    found, rhs = Doubletons(sparse.csr_array(matrix), np.ones(40, bool)), random.normal(size=40)

    solved = matrix[found.equations]
    assert len(solved) == 50 - len(found.roots) > 20
    x = found.particular(rhs) + found.basis @ random.normal(size=len(found.roots))
    np.testing.assert_allclose(solved @ x, rhs[found.equations], atol=1e-10)
    np.testing.assert_allclose(found.multipliers(rhs[found.equations] @ solved), rhs[found.equations], atol=1e-10)


def test_a_chain_whose_ratios_would_lose_all_digits_is_left_alone():
    chain = sparse.csr_array(sparse.eye_array(60, 61) - 0.5 * sparse.eye_array(60, 61, k=1))
    assert not len(Doubletons(chain, np.ones(60, bool)).equations)


@pytest.mark.parametrize("seed", range(3))
def test_a_point_of_the_standard_form_is_one_of_the_block(seed):
    program, random = random_block(seed, free=60), np.random.default_rng(seed)
    program.upper[-20:], program.lower[-20:] = program.lower[-20:] + 2, program.lower[-20:] + 2
    # Some lower bounds move with another input than their upper ones, and some rows are inequalities.
    lower_slopes = sparse.csc_array(np.roll(program.lower_slopes.toarray(), 1, axis=1))
    program = replace(program, lower_slopes=lower_slopes, row_upper=program.row_upper + (np.arange(120) % 7 == 0))
    form, postsolve = presolve(program)
    assert len(form.cost) < len(program.cost) + form.matrix.shape[0] - 120 + 30

    z = random.uniform(5, 10, INPUTS)
    lower, upper = form.bounds.at(z)
    y, dual = np.clip(random.normal(size=len(lower)), lower, upper), random.normal(size=len(form.rhs))
    full_y, full_dual = postsolve.primal(program, z, y), postsolve.dual(dual)
    assert program.cost @ full_y + 0.0 == pytest.approx(form.constant + form.input_cost @ z + form.cost @ y, abs=1e-8)
    eliminated = np.setdiff1d(np.arange(60), postsolve.columns)
    assert len(eliminated) > 20
    np.testing.assert_allclose((program.cost - full_dual @ program.matrix)[eliminated], 0, atol=1e-10)


def tied_network():
    n = nets.plain(12)
    n.add("Bus", "heat")
    n.add("Store", "pit", bus="heat", e_nom_extendable=True, e_cyclic=True, capital_cost=3)
    new = {"p_nom_extendable": True, "efficiency": 0.95}
    n.add("Link", "in", bus0="a", bus1="heat", p_nom_max=20, **new)
    n.add("Link", "out", bus0="heat", bus1="a", **new)
    n.add("Link", ["there", "back"], bus0=["a", "b"], bus1=["b", "a"], p_nom_extendable=True, efficiency=0.8)
    n.add("Generator", "import", bus="b", p_nom_extendable=True, p_nom_max=1e4, marginal_cost=300)
    return nets.stochastic(n, {"wet": 0.3, "dry": 0.7})


def constraints(n, snapshots):
    def size(kind, name):
        return n.model[kind].sel(name=name, drop=True)

    n.model.add_constraints(size("Link-p_nom", "in") - 0.9 * size("Link-p_nom", "out") == 0, name="ratio")
    n.model.add_constraints(size("Store-e_nom", "pit") - 5 * size("Link-p_nom", "in") == 1, name="hours")
    n.model.add_constraints(size("Link-p_nom", "there") - size("Link-p_nom", "back") == 0, name="both ways")


def test_tied_and_free_capacities_leave_the_schur_complement_and_come_back_with_their_shadow_prices():
    n, reference = tied_network(), optimized(tied_network(), extra_functionality=constraints)
    result = solve(n, method="barrier", extra_functionality=constraints, gap=1e-7)
    assert_matches(result, cost_of(reference), gap=1e-7)
    assert result.method == "barrier"

    problem = result.memory.proof.problem
    assert len(Formulation(problem, problem.limits_holding(None)).program.cost) == problem.size - 5
    sizes = result.capacities
    assert sizes["Link", "in"] == pytest.approx(0.9 * sizes["Link", "out"]) == pytest.approx(20)
    assert sizes["Store", "pit"] == pytest.approx(101)
    flows = n.links_t.p0.loc[:, (slice(None), ["there", "back"])]
    assert sizes["Link", "there"] == pytest.approx(sizes["Link", "back"]) == pytest.approx(flows.max().max())
    assert sizes["Generator", "import"] == pytest.approx(n.generators_t.p.xs("import", axis=1, level=1).max().max())
    for name in ("ratio", "hours", "both ways"):
        expected = float(reference.model.constraints[name].dual.sum())
        assert float(np.sum(result.shadow_prices[name])) == pytest.approx(expected, rel=1e-4, abs=1e-3)

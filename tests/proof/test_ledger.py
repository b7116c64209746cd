"""The proof believes neither a plan nor a bound that it has not checked."""

from dataclasses import replace

import numpy as np
import pytest
import toy
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from pypsa_benders.problem.model import Risk
from pypsa_benders.proof.bound import Multipliers
from pypsa_benders.proof.ledger import Proof, Source

KINDS = {"whole years": (1, None), "blocks": (3, None), "risk": (2, Risk(0.7, 0.6))}


@pytest.fixture(scope="module", params=KINDS)
def finished(request):
    blocks, risk = KINDS[request.param]
    return toy.run(toy.problem(blocks, risk), gap=1e-6).proof, toy.optimum(risk)


@seed(0)
@settings(database=None, deadline=None, max_examples=25)
@given(st.integers(0, 2**31), st.sampled_from([1e-9, 1e-6, 1e-3, 1.0]))
def test_no_multipliers_prove_too_much_and_good_ones_prove_nearly_all(finished, number, noise):
    proof, optimum = finished
    random, exact = np.random.default_rng(number), proof.certificate.multipliers
    of_cuts, of_rows = (each * (1 + noise * random.normal(size=len(each))) for each in (exact.of_cuts, exact.of_rows))
    bound = proof.certify(Multipliers(exact.cuts, of_cuts, of_rows), proof.plan.z).bound
    assert bound <= optimum * (1 + 1e-9)
    assert noise == 1 or bound >= optimum * (1 - 1e-5 - 300 * noise)


def test_multipliers_that_leave_out_a_sub_problem_prove_nothing(finished):
    proof, _ = finished
    exact = proof.certificate.multipliers
    others = exact.of_cuts * [cut.sub != 0 for cut in exact.cuts]
    assert proof.certify(replace(exact, of_cuts=others), proof.plan.z).bound == -np.inf


@pytest.mark.parametrize("flaw", ["demand", "capacity", "sign", "not a number"])
def test_a_flawed_plan_does_not_count(finished, flaw):
    plan, fresh = finished[0].plan, Proof(finished[0].problem, 1e-3)
    z, primals = plan.z.copy(), [y.copy() for y in plan.primals]
    if flaw == "capacity":
        z[0] *= 0.999
    else:
        primals[0][0] = {"demand": primals[0][0] - 1e-5, "sign": -1e-9, "not a number": np.nan}[flaw]
    assert not fresh.offer_plan(z, primals)
    assert fresh.offer_plan(plan.z, plan.primals)
    assert fresh.upper == plan.cost


def test_a_bound_above_a_plan_is_a_fault_unless_it_is_rounding(finished):
    plan, fresh = finished[0].plan, Proof(finished[0].problem, 1e-3)
    fresh.offer_plan(plan.z, plan.primals)
    fresh._raise_bound(plan.cost * (1 + 1e-8), Source.DUALS)
    assert (fresh.closed, fresh.gap, fresh.fault) == (True, 0, None)
    fresh._raise_bound(plan.cost * (1 + 1e-5), Source.DUALS)
    assert (fresh.closed, fresh.lower, fresh.upper) == (False, -np.inf, plan.cost)
    assert "lay above" in fresh.fault

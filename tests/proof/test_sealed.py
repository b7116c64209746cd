"""No method, however it behaves, gets a false claim past the proof."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import toy

from pypsa_benders.methods.benders.method import Cuts
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.split import split
from pypsa_benders.proof.bound import Multipliers, contradiction
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.diagnosis import OPTIMAL, unbounded_capacity, unbounded_operation
from pypsa_benders.proof.direction import DirectionProof
from pypsa_benders.proof.ledger import Proof, Source


@pytest.fixture(scope="module")
def proven():
    return toy.run(toy.problem(), gap=1e-6).proof


def bound_from(proven, cuts):
    fresh = Proof(proven.problem, 1e-3)
    fresh.offer_multipliers(replace(proven.certificate.multipliers, cuts=cuts), proven.plan.z)
    return fresh.lower


@pytest.mark.parametrize("claim", [None, OPTIMAL])
def test_a_method_cannot_call_an_open_gap_optimal(monkeypatch, claim):
    monkeypatch.setattr(Cuts, "run", lambda self: self.begin() or claim)
    outcome = toy.run(toy.problem())
    assert outcome.proof.gap > 0.01
    assert outcome.ending.condition == "suboptimal"


def test_the_figure_in_a_certificate_is_never_read(proven):
    fresh = Proof(proven.problem, 1e-3)
    found = fresh.certify(proven.certificate.multipliers, proven.plan.z)
    assert (fresh.lower, fresh.source) == (-np.inf, None)
    vars(found)["bound"] *= 5
    fresh.offer_multipliers(found.multipliers, proven.plan.z)
    assert fresh.lower == pytest.approx(toy.optimum(), rel=1e-6)
    assert fresh.source is Source.DUALS


@pytest.mark.parametrize("name", ["plan", "certificate", "fault", "lower", "upper", "closed"])
def test_what_is_proven_cannot_be_assigned(proven, name):
    with pytest.raises(AttributeError):
        setattr(proven, name, None)


def test_a_plan_does_not_change_with_the_arrays_that_were_offered(proven):
    fresh = Proof(proven.problem, 1e-3)
    z = proven.plan.z.copy()
    primals = [y.copy() for y in proven.plan.primals]
    assert fresh.offer_plan(z, primals)
    z[:] = primals[0][:] = 0.0
    np.testing.assert_array_equal(fresh.plan.z, proven.plan.z)
    np.testing.assert_array_equal(fresh.plan.primals[0], proven.plan.primals[0])
    with pytest.raises(ValueError, match="read-only"):
        fresh.plan.z[0] = 0.0


@pytest.mark.parametrize(
    "edit",
    [
        lambda cut: replace(cut, constant=cut.constant + 1e4),
        lambda cut: Cut(cut.sub, cut.constant + 1e4, cut.slopes, cut.feasibility, cut.packed_dual),
        lambda cut: replace(cut, constant=cut.constant + 1e4).lowered(1.0),
        lambda cut: cut.for_sub((cut.sub + 1) % 5),
    ],
    ids=["edited", "hand-made", "edited and lowered", "of another year"],
)
def test_only_cuts_from_duals_of_their_own_block_enter_a_bound(proven, edit, caplog):
    assert bound_from(proven, [edit(cut) for cut in proven.certificate.multipliers.cuts]) == -np.inf
    assert "left out of a bound" in caplog.text


def test_a_cut_stays_proven_through_a_pickle_and_can_only_be_lowered(proven):
    cuts = pickle.loads(pickle.dumps(proven.certificate.multipliers.cuts))
    assert bound_from(proven, cuts) == pytest.approx(proven.lower, rel=1e-9)
    assert bound_from(proven, [cut.lowered(-100.0) for cut in cuts]) == pytest.approx(proven.lower, rel=1e-9)
    assert bound_from(proven, [cut.lowered(100.0) for cut in cuts]) == pytest.approx(proven.lower - 100, rel=1e-9)
    with pytest.raises(ValueError, match="read-only"):
        cuts[0].slopes[0] = 0.0


def test_a_cut_of_a_dearer_block_is_not_proven_but_one_of_a_relaxed_block_is(proven):
    block = proven.problem.blocks[0]
    dual = np.zeros(len(block.row_lower))
    assert not Cut.from_dual(0, replace(block, cost=2 * block.cost), dual).is_proven_for(proven.problem)
    assert Cut.from_dual(0, block.without_limits_from(np.ones(3, bool)), dual).is_proven_for(proven.problem)


def test_a_hand_made_feasibility_cut_proves_no_contradiction(proven):
    problem = proven.problem
    forged = Multipliers([Cut(0, 1.0, np.zeros(3), True, b"")], np.ones(1), np.zeros(len(problem.rows.lower)))
    assert contradiction(problem, forged, proven.plan.z) is None


def test_a_bound_is_taken_on_trust_only_from_its_named_sources(proven):
    problem = proven.problem
    with pytest.raises(ValueError, match="without integer columns"):
        Proof(problem, 1e-3).trust_branch_and_bound(0.0)
    with pytest.raises(ValueError, match="another problem"):
        Proof(toy.problem(shedding=False), 1e-3).inherit_bound(proven)
    limited = Proof(problem.limited(np.ones(3), 10.0), 1e-3)
    limited.inherit_bound(proven)
    assert (limited.lower, limited.source) == (proven.lower, Source.DUALS)
    with pytest.raises(ValueError, match="another problem"):
        Proof(problem, 1e-3).inherit_bound(limited)
    modular = replace(toy.model(0), shared_integer=np.ones(3, bool))
    proof = Proof(Problem(["a"], np.ones(1), None, [split(modular, 1)]), 1e-3)
    proof.trust_branch_and_bound(7.0)
    assert (proof.lower, proof.source) == (7.0, Source.BRANCH_AND_BOUND)


def test_a_bound_above_a_near_optimal_plan_is_a_fault_unless_it_is_rounding(proven):
    found = DirectionProof(proven.problem, np.array([1.0, 0.0, 0.0]), 1.05 * proven.upper, proven.plan)
    found.rule_out(found.objective * (1 + 1e-9))
    assert (found.gap, found.fault) == (0, None)
    found.rule_out(10 * found.objective)
    assert (found.lower, found.gap) == (-np.inf, np.inf)
    assert "lay above" in found.fault


def with_wind_at(cost):
    model = toy.model(0)
    return Problem(["a"], np.ones(1), None, [split(replace(model, cost=np.append(cost, model.cost[1:])), 1)])


def test_unbounded_needs_a_ray_that_meets_no_limit_and_earns_money():
    more_wind = np.array([1.0, 0.0, 0.0])
    idle = [np.zeros(4 * toy.STEPS)]
    assert "'wind' grows" in unbounded_capacity(with_wind_at(-1.0), more_wind, idle, np.ones(3)).message
    assert unbounded_capacity(with_wind_at(1.0), more_wind, idle, np.ones(3)) is None
    assert unbounded_capacity(with_wind_at(1.0), -more_wind, idle, np.ones(3)) is None
    # Wind that is fed in with no load to take it breaks the balance, however short the ray is.
    feeding = [np.repeat([1e-12, 0.0, 0.0, 0.0], toy.STEPS)]
    assert unbounded_capacity(with_wind_at(-1.0), 1e-12 * more_wind, feeding, np.ones(3)) is None
    assert unbounded_operation(with_wind_at(1.0), 0, -np.ones(4 * toy.STEPS)) is None

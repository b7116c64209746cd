"""Directions satisfy the Newton equations, written out in dense NumPy."""

import numpy as np
import pytest
from programs import INPUTS, random_block

from pypsa_benders.ipm import newton, threads
from pypsa_benders.ipm.block import Analyses, BlockIterate
from pypsa_benders.ipm.kkt.cholesky import Machine
from pypsa_benders.ipm.kkt.schur import SchurFactor
from pypsa_benders.ipm.newton import PREDICTOR, Target
from pypsa_benders.ipm.program import GivenBlock
from pypsa_benders.ipm.settings import Settings, StepSettings
from pypsa_benders.ipm.variables import PrimalDual, Step

MU, COST = 3.0, np.arange(1.0, INPUTS + 1)


def with_direction(seed, team=1):
    """A block at a random interior point, with the direction towards products of ``MU``, and its rates."""
    random, machine = np.random.default_rng(seed), Machine(team=threads.ThreadTeam(team))
    settings = Settings(primal_regularization_distance=1e12)
    block = BlockIterate(0, GivenBlock(random_block(seed)), 1.0, settings, machine, Analyses())
    block.start(random.uniform(5, 10, INPUTS), 10.0, None)
    block.dual = random.normal(size=len(block.dual))
    block.columns.point.lower_dual[:] *= random.uniform(0.3, 3, len(block.form.cost))
    block.residuals()

    schur = np.diag(block.scale(MU))
    block.factorize(schur, 1.0)
    dz = SchurFactor(schur).solve(block.eliminate(Target(PREDICTOR, MU), None) - COST)
    return block, block.back_substitute(dz, np.ones(1), 0.1)


def slack_directions(block):
    bounds, step = block.form.bounds, block.columns.corrector
    dz = step.z[bounds.source]
    return step.y - bounds.lower_slope * dz, bounds.upper_slope * dz - step.y


@pytest.mark.parametrize(("seed", "team"), [(0, 1), (1, 1), (2, 2)])
def test_a_direction_satisfies_the_kkt_system(monkeypatch, seed, team):
    monkeypatch.setattr(threads, "_FEWEST_COLUMNS", 1)
    block, _ = with_direction(seed, team)
    form, point, step = block.form, block.columns.point, block.columns.corrector
    a, c, bounds = form.matrix.toarray(), form.coupling.toarray(), form.bounds
    y, z, dual = point.y + step.y, block.z + step.z[:-1], block.dual + block._dual_corrector
    lower_dual, upper_dual = point.lower_dual + step.lower_dual, point.upper_dual + step.upper_dual

    np.testing.assert_allclose(a @ y + c @ z, form.rhs, atol=1e-6)
    np.testing.assert_allclose(dual @ a + lower_dual - upper_dual, form.cost, atol=1e-6)
    rents = np.bincount(bounds.source, bounds.upper_slope * upper_dual - bounds.lower_slope * lower_dual)[:INPUTS]
    np.testing.assert_allclose(rents + dual @ c, COST + form.input_cost, atol=1e-6)
    sides = zip(point[1:3], point[3:], slack_directions(block), (lower_dual, upper_dual), strict=True)
    for slack, old_dual, d_slack, new_dual in sides:
        np.testing.assert_allclose((slack * new_dual + old_dual * d_slack)[old_dual > 0], MU, rtol=1e-7)


def test_the_ratio_test_and_the_step_are_the_textbooks():
    block, rates = with_direction(3)
    point, step = block.columns.point, block.columns.corrector
    slacks, duals = np.concatenate(point[1:3]), np.concatenate(point[3:])
    exists = duals > 0
    d_slacks, d_duals = np.concatenate(slack_directions(block)), np.concatenate(step[1:3])
    fastest = [(-d[exists] / v[exists]).max() for d, v in ((d_slacks, slacks), (d_duals, duals))]
    np.testing.assert_allclose(rates.fastest[:, 0], fastest, rtol=1e-6)

    careful = StepSettings(keep=0.1, overshoot=0.0)
    lengths = PrimalDual(*rates.with_overshoot(careful, len(slacks))[:, 0])
    np.testing.assert_allclose(lengths, 0.9 / np.array(fastest), rtol=1e-6)
    assert (rates.with_overshoot(StepSettings(keep=0.1, overshoot=0.01), len(slacks))[:, 0] > lengths).all()
    before = block.residuals()
    after = block.take_step(PrimalDual(1.0, 1.0), Step(lengths, 0.0, 0.0))
    assert after.primal == pytest.approx((1 - lengths.primal) * before.primal)
    change = rates.product_change @ [*lengths, lengths.primal * lengths.dual]
    assert after.complementarity == pytest.approx(before.complementarity + change)


@pytest.mark.parametrize(("most", "raised"), [(np.inf, 1e4), (20.0, 20.0)])
def test_a_corrector_raises_a_product_by_at_most_so_many_times_its_size(most, raised):
    # With a slack and a dual of 1, the predictor overshoots the bound a hundredfold.
    target = newton.Target(newton.SECOND_ORDER, 0.5, PrimalDual(1.0, 1.0), most)
    assert newton._change(1.0, 1.0, -100.0, 100.0, target) == pytest.approx(0.5 + raised)

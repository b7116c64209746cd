"""The loop on the toy problem: its iterations, its statuses, its sample of the years, and primal recovery."""

from dataclasses import replace

import numpy as np
import pytest
import toy
from programs import iterations_to, started

from pypsa_benders.ipm.dual_projection import project_duals, take_own_duals
from pypsa_benders.ipm.projection import project, projected_columns
from pypsa_benders.ipm.settings import ProjectionSettings, SampleSettings, Settings, TerminationSettings
from pypsa_benders.ipm.termination import TerminationStatus
from pypsa_benders.methods.barrier.multipliers import multipliers_of
from pypsa_benders.problem.model import Risk
from pypsa_benders.proof.check import checked_plan
from pypsa_benders.proof.ledger import Proof

KINDS = pytest.mark.parametrize("kind", [{}, {"curved": True}, {"shedding": False}, {"risk": Risk(0.7, 0.5)}], ids=str)


def sampling(tolerance=0.01):
    return Settings(sample=SampleSettings(least_products=0.0, tolerance=tolerance))


@KINDS
def test_a_cold_run_reaches_the_optimum_in_few_iterations(kind):
    problem = toy.problem(**kind)
    costs = iterations_to(started(problem)[1], 1e-8)
    assert costs[-1] * problem.units.money == pytest.approx(toy.optimum(**kind), rel=1e-7)
    assert len(costs) <= 30


def test_a_sample_that_is_refined_in_full_takes_the_path_of_all_years():
    _, solver = started(toy.problem(), sampling(1e-10))
    assert solver.reduced.sample_size == 1
    first = iterations_to(solver, 0.9)
    np.testing.assert_allclose(first, iterations_to(started(toy.problem())[1], 0.9), rtol=1e-6)


@KINDS
def test_a_sample_grows_while_its_products_cost_more_than_it_saves(kind):
    problem = toy.problem(**kind)
    _, solver = started(problem, sampling())
    assert iterations_to(solver, 1e-7)[-1] * problem.units.money == pytest.approx(toy.optimum(**kind), rel=1e-6)
    assert solver.reduced.sample_size >= 4


def test_giving_up_is_a_status():
    _, solver = started(toy.problem(), Settings(termination=TerminationSettings(iterations=3)))
    assert solver.solve(bool) is TerminationStatus.ITERATION_LIMIT
    solver.program = replace(solver.program, cost=solver.program.cost * np.nan)
    assert solver.solve(bool) is TerminationStatus.NUMERICAL_ERROR
    assert "not finite" in solver.error


@pytest.mark.parametrize("gap", [0.5, 0.05, 1e-4])
@pytest.mark.parametrize("settings", [Settings(), sampling()], ids=["all years", "a sample"])
def test_the_projection_of_any_iterate_is_a_plan_and_leaves_the_iterate_alone(gap, settings):
    problem = toy.problem(shedding=False)
    formulation, solver = started(problem, settings)
    iterations_to(solver, gap)
    before = solver.point()

    projected = project(solver, solver.z, np.zeros(len(solver.z), bool))
    plan = checked_plan(problem, formulation.first_stage.columns(projected.z), solver.blocks.map(projected_columns))
    assert projected.feasible
    assert 1 <= plan.cost / toy.optimum(shedding=False) <= 1 + 3 * gap
    np.testing.assert_array_equal(solver.point().blocks[0].y, before.blocks[0].y)


def test_a_projection_that_cannot_succeed_does_not_move_away_from_the_rows():
    def after(iterations):
        settings = Settings(projection=ProjectionSettings(iterations=iterations))
        _, solver = started(toy.problem(shedding=False), settings)
        iterations_to(solver, 1e-4)
        return project(solver, 0.3 * solver.z, np.ones(len(solver.z), bool))

    assert not after(30).feasible
    assert after(30).residual <= after(0).residual


@pytest.mark.parametrize("gap", [0.05, 1e-4])
@pytest.mark.parametrize("settings", [Settings(), sampling(1e-8)], ids=["all years", "a sample"])
def test_the_projection_of_spoilt_duals_proves_the_gap_and_leaves_the_iterate_alone(gap, settings):
    problem = toy.problem(shedding=False)
    formulation, solver = started(problem, settings)
    iterations_to(solver, gap)
    proof, optimum = Proof(problem, gap), toy.optimum(shedding=False)

    def spoil(block):
        block.dual = 1.5 * block.dual

    def proven():
        multipliers = multipliers_of(formulation, solver, final=False)
        if multipliers is not None:
            proof.offer_multipliers(multipliers, formulation.first_stage.columns(solver.z))
        return proof.lower >= (1 - 2 * gap) * optimum

    solver.on_all(spoil)
    solver.on_all(take_own_duals)
    before = solver.point()
    assert not proven()
    assert project_duals(solver, proven)
    assert proof.lower <= optimum
    np.testing.assert_array_equal(solver.point().blocks[0].dual, before.blocks[0].dual)

"""The barrier as the solver of the cuts' sub-problems."""

import numpy as np
import pypsa
import pytest
import toy
from stacking import solve_models

from pypsa_benders.ipm.settings import Settings, TerminationSettings
from pypsa_benders.ipm.solver import Solver
from pypsa_benders.methods.benders import candidates, likeliest_year, subproblem
from pypsa_benders.methods.benders.likeliest_year import plan_alone
from pypsa_benders.methods.benders.subproblem import Job, Subproblem
from pypsa_benders.methods.benders.tuning import SlackTuning
from pypsa_benders.methods.benders.whole_year import WholeYear
from pypsa_benders.network.build.recipes import recipes
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.years.inputs import gather
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.split import split
from pypsa_benders.proof.check import operates

pytestmark = pytest.mark.long

Z = np.array([120.0, 60.0, 80.0])


@pytest.fixture
def rounds(monkeypatch):
    """Have the barrier solve every whole year, and return a list that grows with its rounds."""
    taken = []

    def step(*arguments, real=Solver._iterate, **keywords):
        taken.append(real(*arguments, **keywords))
        return taken[-1]

    monkeypatch.setattr(subproblem, "BARRIER_COLUMNS", 0)
    monkeypatch.setattr(Solver, "_iterate", step)
    return taken


def day_with_a_battery():
    n = pypsa.Network(snapshots=range(24))
    n.add("Bus", buses := ["grid", "battery"])
    n.add("Load", "load", bus="grid", p_set=np.random.default_rng(0).uniform(50, 100, 24))
    n.add("Generator", ["base", "peak"], bus="grid", p_nom=[80, 100], marginal_cost=[20, 100])
    n.add("Link", ["in", "out"], bus0=buses, bus1=buses[::-1], efficiency=0.95, p_nom_extendable=True, capital_cost=100)
    n.add("Store", "store", bus="battery", e_nom_extendable=True, e_cyclic=True, capital_cost=100)
    model = next(recipes(gather(n), ModelOptions())).build()[0]
    return Problem(["day"], np.ones(1), None, [split(model, 1)]).blocks[0]


def year(block=None, *, by_barrier=True, **kind):
    block = block or toy.problem(**kind).blocks[0]
    found = Subproblem(0, block, 1, toy.HIGHS, SlackTuning())
    found.kernel = WholeYear(block, toy.HIGHS) if by_barrier else None
    return found


@pytest.mark.parametrize("shedding", [True, False])
@pytest.mark.parametrize(
    "how", [{"blocks": 1}, {"preset": "paper"}, {"preset": "paper", "surrogate": "perfect"}], ids=str
)
def test_the_cuts_prove_the_optimum(rounds, shedding, how):
    outcome = toy.run(toy.problem(shedding=shedding), gap=0.01, **how)
    toy.assert_proven(outcome, toy.optimum(shedding=shedding))
    assert outcome.method == "cuts"
    assert len(rounds) > len(outcome.journal.solves)


@pytest.mark.slow
def test_standard_benders_operates_few_candidates_and_needs_no_more_iterations_for_it(rounds, monkeypatch):
    def plans_and_iterations():
        outcome = toy.run(toy.problem(), preset="paper", surrogate=None)
        toy.assert_proven(outcome, toy.optimum())
        return len({row.upper_bound for row in outcome.journal.history}), len(outcome.journal.history)

    plans, iterations = plans_and_iterations()
    monkeypatch.setattr(candidates, "_plan_is_due", lambda run: True)
    all_plans, reference = plans_and_iterations()
    assert plans < all_plans
    assert iterations <= 1.2 * reference


def test_the_years_are_solved_as_finely_as_the_gap_needs(rounds):
    outcome = toy.run(toy.problem(), blocks=1, gap=1e-6)
    toy.assert_proven(outcome, toy.optimum())
    assert outcome.proof.gap <= 1e-6


@pytest.mark.parametrize("for_a_plan", [True, False])
def test_a_cut_is_valid_and_near_and_only_a_plan_gets_an_operation(for_a_plan):
    exact, solver = year(by_barrier=False).solve(Job(0, 1, Z)).value, year()
    operation = solver.solve(Job(0, 1, Z, for_a_plan=for_a_plan, tolerance=1e-4 * exact))
    assert exact * (1 - 4e-4) <= operation.cuts[0].at(Z) <= exact
    assert operation.value == pytest.approx(exact, rel=4e-4)
    assert operates(solver.block, Z, operation.primal) if for_a_plan else operation.primal is None


def test_a_cut_at_a_trace_of_storage_holds_for_a_small_storage_too_if_it_is_lifted():
    block, trace, small = day_with_a_battery(), np.full(3, 1e-7), np.ones(3)
    exact = [year(block, by_barrier=False).solve(Job(0, 1, z)).value for z in (trace, small)]
    plain, lifted = (
        year(block).solve(Job(0, 1, trace, for_a_plan=False, tolerance=4.0, floor=floor)).cuts[0]
        for floor in (-np.inf, 0.1)
    )
    assert plain.at(small) < 0.9 * exact[1]
    for z, cost in zip((trace, small), exact, strict=True):
        assert cost * (1 - 4e-4) <= lifted.at(z) <= cost


def test_a_lift_does_not_hide_from_a_plan_what_a_missing_capacity_costs():
    z = np.array([120.0, 60.0, 0.0])
    exact = year(by_barrier=False).solve(Job(0, 1, z)).value
    for_cuts, for_a_plan = (
        year().solve(Job(0, 1, z, for_a_plan=wanted, tolerance=1e-4 * exact, floor=30.0)) for wanted in (False, True)
    )
    assert for_cuts.cuts[0].at(z) < 0.5 * exact
    assert exact * (1 - 4e-4) <= for_a_plan.cuts[0].at(z) <= exact
    assert for_a_plan.value == pytest.approx(exact, rel=4e-4)


def test_a_year_that_is_short_gives_a_feasibility_cut_even_if_no_plan_is_wanted():
    operation = year(shedding=False).solve(Job(0, 1, Z / 10, for_a_plan=False, tolerance=1.0))
    assert not operation.feasible
    assert any(cut.feasibility for cut in operation.cuts)


def test_nearby_capacities_take_fewer_rounds(rounds):
    solver, counts = year(), []
    for z in (Z, 1.001 * Z):
        solver.solve(Job(0, 1, z, tolerance=0.1))
        counts.append(len(rounds) - sum(counts))
    assert counts[1] < 0.7 * counts[0]


def test_a_stop_makes_a_plan_of_a_centre_that_was_solved_for_its_cuts_alone(rounds):
    first, later = (toy.run(toy.problem(), preset="paper", max_iterations=most).proof.upper for most in (1, 25))
    assert toy.optimum() <= later < 0.9 * first


def test_the_first_centre_is_the_likeliest_years_own_plan(rounds):
    problem = toy.problem()
    year = problem.likeliest
    _, alone = solve_models([toy.models()[year]], np.ones(1), None)
    run = toy.begun(problem, preset="paper")
    centre = run.state.centre
    assert rounds
    assert problem.cost @ centre.z + centre.values[year] == pytest.approx(alone, rel=2e-3)
    z, cut = plan_alone(problem, year, bool)
    assert cut.sub == year
    assert alone * (1 - 2e-3) <= problem.cost @ z + cut.at(z) <= alone * (1 + 2e-3)


def test_a_year_whose_path_fails_leaves_the_start_to_the_solver(rounds, monkeypatch):
    monkeypatch.setattr(likeliest_year, "_SETTINGS", Settings(termination=TerminationSettings(iterations=2)))
    assert plan_alone(toy.problem(), 0, bool) is None
    toy.assert_proven(toy.run(toy.problem(), gap=0.01, blocks=1), toy.optimum())

"""One suite for every solver, on each kind of program that it accepts."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count

import highspy
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csc_array, csr_array

from pypsa_benders.errors import InputError
from pypsa_benders.solvers.base import Ball, Program, Request, Status
from pypsa_benders.solvers.clarabel import Clarabel
from pypsa_benders.solvers.gurobi import Gurobi
from pypsa_benders.solvers.highs import Highs

INF = np.inf
SOLVERS = {
    "highs": (Highs, {}),
    "clarabel": (lambda options: Clarabel(), {}),
    "gurobi": (Gurobi, {}),
    "gurobi-barrier": (Gurobi, {"Method": 2, "Crossover": 0}),
}


@pytest.fixture(params=SOLVERS)
def solver(request):
    kind, options = SOLVERS[request.param]
    if kind is Gurobi:
        pytest.importorskip("gurobipy")
    return kind(options)


def solve(solver, program, attempt=0, **request):
    if not solver.accepts(program):
        pytest.skip("the solver does not take this kind of program")
    return solver.solve(program, Request(**request), attempt)


def build(cost, rows=(), lower=0.0, upper=INF, **more):
    """A program from rows of (lower bound, coefficients, upper bound)."""
    width = len(cost)
    return Program(
        np.array(cost, float),
        np.full(width, lower, float),
        np.full(width, upper, float),
        csc_array(np.array([row[1] for row in rows], float).reshape(len(rows), width)),
        np.array([row[0] for row in rows], float),
        np.array([row[2] for row in rows], float),
        **more,
    )


def random_program(seed):
    """A feasible, bounded LP with every kind of row and column bound. All have the same shape."""
    rng = np.random.default_rng(seed)
    matrix, point = rng.normal(size=(12, 10)) * (rng.random((12, 10)) < 0.6), rng.normal(size=10)

    def bounds_and_duals(values):
        has_lower, has_upper = rng.random((2, len(values))) < 0.65
        fixed = rng.random(len(values)) < 0.15
        below, above = rng.random((2, len(values))) * ~fixed
        duals = rng.random(len(values)) * has_lower - rng.random(len(values)) * has_upper
        return np.where(has_lower, values - below, -INF), np.where(has_upper, values + above, INF), duals

    lower, upper, reduced = bounds_and_duals(point)
    row_lower, row_upper, duals = bounds_and_duals(matrix @ point)
    layout = csr_array if seed % 2 else csc_array
    return Program(duals @ matrix + reduced, lower, upper, layout(matrix), row_lower, row_upper)


def reference(program):
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    return milp(program.cost, bounds=Bounds(program.lower, program.upper), constraints=rows).fun


def assert_proven(program, found, tolerance=1e-5):
    """Check the optimality conditions, which need no other solver."""
    assert found.status is Status.OPTIMAL
    squares = 0 if program.quadratic is None else program.quadratic
    reduced = program.cost + squares * found.primal - program.matrix.T @ found.dual
    for value, dual, lower, upper in [
        (found.primal, reduced, program.lower, program.upper),
        (program.matrix @ found.primal, found.dual, program.row_lower, program.row_upper),
    ]:
        assert (value >= lower - tolerance).all()
        assert (value <= upper + tolerance).all()
        slack = np.minimum(np.where(dual > 0, value - lower, upper - value), 1)
        assert (abs(dual) * slack <= tolerance).all()
    cost = (program.cost + squares * found.primal / 2) @ found.primal
    assert (found.objective, found.bound) == pytest.approx((cost, cost), abs=tolerance)


@pytest.mark.parametrize("method", ["simplex", "interior"])
def test_every_kind_of_row_has_its_dual_in_every_attempt(solver, method, capfd):
    unit = np.eye(6)
    rows = [(1, unit[0], INF), (-INF, unit[1], 2), (3, unit[2], 3), (4, unit[3], 9), (0, unit[4], 5)]
    program = build([1, -2, -3, 4, -5, -6], [(-INF, np.ones(6), INF), *rows], -INF, [INF] * 5 + [6])
    for attempt in range(solver.attempts):
        found = solve(solver, program, attempt, method=method)
        assert_proven(program, found)
        assert found.primal == pytest.approx([1, 2, 3, 4, 5, 6], abs=1e-5)
        assert found.dual == pytest.approx([0, 1, -2, -3, 4, -5], abs=1e-5)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("squares", [None, np.arange(10.0) % 3], ids=["linear", "quadratic"])
def test_random_programs_are_proven_optimal_and_left_unchanged(solver, squares):
    for seed in range(25):
        program = replace(random_program(seed), quadratic=squares)
        before = pickle.dumps(program.matrix.toarray()), repr(program)
        assert_proven(program, solve(solver, program))
        assert (pickle.dumps(program.matrix.toarray()), repr(program)) == before


def test_the_basis_of_any_program_of_the_same_shape_is_safe(solver):
    basis = None
    for program in map(random_program, range(25)):
        found = solve(solver, program, basis=basis)
        assert_proven(program, found)
        basis = found.basis


def test_a_program_without_rows(solver):
    found = solve(solver, build([1, -1], lower=2, upper=5))
    assert (*found.primal, found.objective, found.bound) == pytest.approx((2, 5, -3, -3), abs=1e-6)
    assert len(found.dual) == 0


def test_a_program_without_columns(solver):
    found = solve(solver, build([], [(-1, [], 1)]))
    assert (found.status, found.objective, list(found.dual)) == (
        Status.OPTIMAL,
        0,
        [pytest.approx(0, abs=1e-6)],
    )
    assert solve(solver, build([], [(1, [], 2)])).status is Status.INFEASIBLE


def test_a_quadratic_program_by_hand(solver):
    found = solve(solver, build([0, 6], [(10, [1, 1], INF)], quadratic=np.array([2.0, 0])))
    assert (*found.primal, *found.dual, found.objective) == pytest.approx((3, 7, 6, 51), abs=1e-4)


def test_an_integer_program_by_hand(solver):
    program = build([-5, -4, -0.1], [(-INF, [6, 4, 1], 24), (-INF, [1, 2, 0], 6)], upper=[3.5, 9, 1.5])
    found = solve(solver, replace(program, integer=np.array([True, True, False])))
    assert found.primal == pytest.approx([3, 1, 1.5], abs=1e-6)
    assert (found.objective, found.bound) == pytest.approx((-19.15, -19.15))
    assert len(found.dual) == 0


def test_a_loose_integer_solve_encloses_the_optimum(solver):
    sizes, noise = np.random.default_rng(0).uniform(10, 50, (2, 4, 30))
    rows = [(-INF, size, size.sum() / 2) for size in sizes]
    program = build(-sizes.sum(axis=0) - noise[0], rows, upper=1, integer=np.ones(30, bool))
    optimum, loose = solve(solver, program).objective, solve(solver, program, tolerance=0.2)
    assert loose.bound - 1e-6 <= optimum <= loose.objective + 1e-6
    assert loose.objective - loose.bound <= 0.2 * abs(loose.objective)


def test_no_integer_columns_make_a_linear_program(solver):
    program = replace(random_program(0), integer=np.zeros(10, bool))
    assert_proven(program, solve(solver, program))


@pytest.mark.parametrize("radius", [1e-2, 1, 1e3])
def test_a_ball_by_hand(solver, radius):
    program = build([3, 4, 1], [(1, [0, 0, 1], INF)], lower=-INF, ball=Ball(2, radius))
    for attempt in range(solver.attempts):
        found = solve(solver, program, attempt)
        assert found.primal == pytest.approx([-0.6 * radius, -0.8 * radius, 1], abs=1e-2 * radius + 1e-6)
        assert (found.objective, found.bound) == pytest.approx((1 - 5 * radius,) * 2, rel=1e-5)


ENDS = {
    "rows clash": (build([1, 1], [(3, [1, 1], INF), (-INF, [1, 1], 2)]), Status.INFEASIBLE),
    "column bounds cross": (build([1, 1], [(0, [1, 1], INF)], lower=[2, 0], upper=1), Status.INFEASIBLE),
    "row bounds cross": (build([1, 1], [(3, [1, 1], 2)]), Status.INFEASIBLE),
    "no integer fits": (build([1], [(1, [3], 2)], integer=np.array([True])), Status.INFEASIBLE),
    "ball out of reach": (
        build([1], [(5, [1], INF)], ball=Ball(1, 1.0)),
        Status.INFEASIBLE,
    ),
    "ray": (build([-1, 0], [(-INF, [1, -1], 1)]), Status.UNBOUNDED),
    "integer ray": (build([-1, 0], [(-INF, [1, -1], 1)], integer=np.ones(2, bool)), Status.UNBOUNDED),
    "ray without a point": (
        build([-1, 0, 0], [(3, [0, 1, 1], INF), (-INF, [0, 1, 2], 2)]),
        Status.INFEASIBLE,
    ),
}


@pytest.mark.parametrize("method", ["simplex", "interior"])
@pytest.mark.parametrize("case", ENDS)
def test_infeasible_is_told_from_unbounded(solver, case, method):
    program, expected = ENDS[case]
    ends = [solve(solver, program, attempt, method=method).status for attempt in range(solver.attempts)]
    assert set(ends) - {Status.FAILED} == {expected}


def test_a_stop_interrupts_one_solve_only(solver):
    # HiGHS polls only in large programs, and Gurobi's free licence ends at 2,000 rows.
    height, rng = 2000 if isinstance(solver, Gurobi) else 8000, np.random.default_rng(0)
    program = build(rng.uniform(1, 2, 10), [(1, row, INF) for row in rng.random((height, 10))])
    assert solve(solver, program, stop=lambda: True).status is Status.INTERRUPTED
    assert_proven(program, solve(solver, program))


def test_a_stop_ends_a_search_that_would_take_hours(solver):
    sizes, polls = np.random.default_rng(0).integers(0, 100, (7, 60)), count()
    rows = [(size.sum() // 2, size, size.sum() // 2) for size in sizes]
    program = build(np.zeros(60), rows, upper=1, integer=np.ones(60, bool))
    assert solve(solver, program, stop=lambda: next(polls) > 3).status is Status.INTERRUPTED


def test_a_used_solver_pickles_and_serves_several_threads(solver):
    solver.check()
    twin, programs = pickle.loads(pickle.dumps(solver)), [random_program(seed) for seed in range(12)]
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda program: solve(twin, program).objective, programs))
    assert found == pytest.approx([reference(program) for program in programs], abs=1e-5)


@pytest.mark.parametrize("solver", ["highs", "gurobi"], indirect=True)
def test_an_unknown_option_is_named(solver):
    with pytest.raises(InputError, match="no_such_option"):
        type(solver)({"no_such_option": 1}).check()


def test_each_solver_accepts_its_kinds(solver):
    linear = build([1])
    programs = {
        "linear": linear,
        "integer": replace(linear, integer=np.array([True])),
        "quadratic": replace(linear, quadratic=np.ones(1)),
        "ball": replace(linear, ball=Ball(1, 1.0)),
    }
    needed = {Highs: ["linear", "integer"], Clarabel: ["linear", "quadratic", "ball"], Gurobi: programs}
    assert all(solver.accepts(programs[kind]) for kind in needed[type(solver)])


def test_highs_takes_one_thread_whatever_the_user_solves_before_and_after():
    def users_solve():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 3)
        highs.addVars(1, [0.0], [1.0])
        return highs.run()

    program = Program(np.ones(1), np.ones(1), np.full(1, 2.0), csr_array([[1.0]]), np.zeros(1), np.full(1, 9.0))
    highspy.Highs.resetGlobalScheduler(True)
    assert users_solve() == highspy.HighsStatus.kOk
    assert Highs({})._settings(program, Request(), 0)["threads"] == 1
    assert Highs({}).solve(program, Request(), 0).objective == 1
    assert users_solve() == highspy.HighsStatus.kOk
    highspy.Highs.resetGlobalScheduler(True)

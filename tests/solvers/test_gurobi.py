"""What only Gurobi has. All solves fit the licence that comes with gurobipy."""

import gc
import os
import pickle
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from processes import wait_until
from scipy.sparse import csr_array, eye_array

from pypsa_benders.errors import InputError, SolverError
from pypsa_benders.solvers.base import Ball, Program, Request, Status
from pypsa_benders.solvers.gurobi import Gurobi

gp = pytest.importorskip("gurobipy")

COLD = Request(ours=False)


def ones(rows, columns):
    """Minimise the sum of all columns, each at least 1."""
    return Program(
        np.ones(columns),
        np.ones(columns),
        np.full(columns, np.inf),
        eye_array(rows, columns, format="csr"),
        np.zeros(rows),
        np.full(rows, np.inf),
    )


def covering():
    """Cover 30 demands with 40 columns. A fifth of the rows is ranged, and two are free."""
    rng = np.random.default_rng(0)
    matrix = rng.uniform(0, 1, (30, 40)) ** 4
    lower, upper = matrix @ rng.uniform(0, 1, 40), np.full(30, np.inf)
    upper[::5], lower[1:3] = 1.01 * lower[::5], -np.inf
    return Program(rng.uniform(1, 2, 40), np.zeros(40), np.full(40, np.inf), csr_array(matrix), lower, upper)


def market_split():
    """An integer program that is tiny and takes hours."""
    matrix = np.random.default_rng(0).integers(0, 100, (7, 60)).astype(float)
    half = matrix.sum(axis=1) // 2
    return Program(np.zeros(60), np.zeros(60), np.ones(60), csr_array(matrix), half, half, None, np.ones(60, bool))


@pytest.fixture
def limited():
    with gp.Env(params={"OutputFlag": 0}) as environment, gp.Model(env=environment) as model:
        model.addMVar(2001)
        try:
            model.optimize()
        except gp.GurobiError:
            return Gurobi({})
    pytest.skip("this Gurobi licence has no size limit")


@pytest.fixture
def mock_environment(monkeypatch):
    """Stands in for the Env wherever a test names licence parameters, so that nothing connects."""
    environment = mock.Mock()
    monkeypatch.setattr(gp, "Env", mock.Mock(return_value=environment))
    monkeypatch.setattr(gp, "Model", mock.MagicMock())
    return environment


@pytest.mark.parametrize("method", ["simplex", "interior"])
def test_a_basis_saves_all_iterations(method):
    program, idle = covering(), Gurobi({"IterationLimit": 1})
    first = Gurobi({}).solve(program, Request(method=method), 0)
    assert idle.solve(program, COLD, 0).detail == "iteration_limit"
    warm = idle.solve(program, Request(first.basis, method), 0)
    assert warm.objective == pytest.approx(first.objective, rel=1e-12)


@pytest.mark.parametrize("spell", [str, str.lower, str.upper])
def test_the_barrier_without_crossover_has_duals_and_no_basis(spell):
    program = covering()
    vertex = Gurobi({}).solve(program, COLD, 0)
    solver = Gurobi({spell(name): value for name, value in {"Method": 2, "Crossover": 0}.items()})
    found = solver.solve(program, replace(COLD, basis=vertex.basis), 0)
    assert found.basis is None
    assert found.objective == pytest.approx(vertex.objective, rel=1e-7)
    assert found.dual == pytest.approx(vertex.dual, abs=1e-5)


def test_loose_tolerances_of_the_user_do_not_count():
    optimum = Gurobi({}).solve(covering(), COLD, 0).objective
    loose = {"Method": 2, "Crossover": 0, "BarConvTol": 0.05, "OptimalityTol": 1e-2, "FeasibilityTol": 1e-2}
    found = Gurobi(loose).solve(covering(), COLD, 0)
    assert (found.bound, found.objective) == pytest.approx((optimum, optimum), rel=1e-7)


def test_an_integer_solve_stops_at_the_tolerance_with_its_proven_bound():
    program = replace(covering(), row_upper=np.full(30, np.inf), integer=np.ones(40, bool))
    optimum = Gurobi({}).solve(program, COLD, 0).objective
    found = Gurobi({}).solve(program, Request(tolerance=0.5), 0)
    assert found.objective / 2 <= found.bound < optimum - 1e-3 < found.objective


def test_a_ball_leaves_the_duals_of_the_rows():
    program = replace(ones(1, 2), lower=np.full(2, -np.inf), row_lower=np.array([-3.0]), ball=Ball(2, 5.0))
    found = Gurobi({}).solve(program, COLD, 0)
    assert found.primal == pytest.approx([-3, -4], abs=1e-4)
    assert found.dual == pytest.approx([1 - 3 / 4], abs=1e-3)


def test_options_overrule_our_settings(tmp_path, capfd):
    for options, threads in [({}, 1), ({"threads": 2}, 2)]:
        log = tmp_path / f"{threads}.log"
        Gurobi(options | {"LogFile": str(log)}).solve(covering(), COLD, 0)
        assert f"using up to {threads} thread" in log.read_text()
    assert capfd.readouterr() == ("", "")
    Gurobi({"OutputFlag": 1}).solve(covering(), COLD, 0)
    printed = capfd.readouterr().out
    assert "Optimal objective" in printed
    assert "Restricted license" not in printed


def test_a_limit_of_the_user_is_a_failure_with_its_name():
    found = Gurobi({"NodeLimit": 5}).solve(market_split(), COLD, 0)
    assert (found.status, found.detail) == (Status.FAILED, "node_limit")


def test_ctrl_c_reaches_python(capfd):
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            Gurobi({"TimeLimit": 30}).solve(market_split(), COLD, 0)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)
    assert capfd.readouterr() == ("", "")


def test_copies_and_threads_share_one_seat_unless_they_solve_at_once(monkeypatch):
    monkeypatch.setattr(gp, "Env", started := mock.Mock(wraps=gp.Env))
    solver = Gurobi({"Seed": 11})
    solver.check()
    pickle.loads(pickle.dumps(solver)).solve(ones(1, 1), COLD, 0)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(solver.check).result()
        assert started.call_count == 1
        with solver._seats.model():
            pool.submit(solver.check).result()
    assert started.call_count == 2
    del solver
    gc.collect()
    Gurobi({"Seed": 11}).check()
    assert started.call_count == 3


def test_solves_take_turns_once_a_second_seat_is_refused(monkeypatch):
    solver = Gurobi({"Seed": 13})
    solver.check()
    monkeypatch.setattr(gp, "Env", refused := mock.Mock(side_effect=gp.GurobiError(10009, "Too many sessions")))
    with ThreadPoolExecutor(3) as pool:
        with solver._seats.model():
            solves = [pool.submit(solver.solve, ones(2, 2), COLD, 0) for _ in range(3)]
            wait_until(lambda: refused.called)
        assert [solve.result().objective for solve in solves] == [2, 2, 2]
    assert refused.call_count == 1


def test_a_worker_without_any_seat_fails_the_run_and_not_the_input(monkeypatch):
    monkeypatch.setattr(gp, "Env", mock.Mock(side_effect=gp.GurobiError(10009, "Too many sessions")))
    with pytest.raises(SolverError, match="no free seat"):
        Gurobi({"Seed": 14}).solve(ones(1, 1), COLD, 0)


def test_the_users_environment_is_the_only_one_and_stays_as_it_was(monkeypatch):
    with gp.Env(params={"OutputFlag": 0}) as environment:
        monkeypatch.setattr(gp, "Env", mock.Mock(side_effect=AssertionError))
        solver = Gurobi({"Seed": 15}, environment)
        with ThreadPoolExecutor(3) as pool:
            assert [each.objective for each in pool.map(lambda _: solver.solve(ones(2, 2), COLD, 0), range(6))] == [
                2
            ] * 6
        solver = None
        gc.collect()
        with gp.Model(env=environment) as model:
            assert model.Params.Seed == 0


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(InputError, match=r"needs the package gurobipy.*pypsa-benders\[gurobi\]"):
        Gurobi({}).check()


def test_a_missing_licence_is_named(monkeypatch, tmp_path, capfd):
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "absent.lic"))
    with pytest.raises(InputError, match=r'no valid licence.*absent\.lic.*solver_name="highs"'):
        Gurobi({"Seed": 12}).check()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"Metod": 2}, "no parameter 'Metod'"),
        ({"Method": 99}, "value of 'Method'.*maximum"),
        ({"Method": "barrier"}, "value of 'Method'"),
        ({"LogFile": 3}, "value of 'LogFile'"),
    ],
)
def test_a_bad_option_is_named(options, cause, capfd):
    with pytest.raises(InputError, match=cause):
        Gurobi(options).check()
    assert capfd.readouterr() == ("", "")


def test_licence_parameters_are_set_in_silence_before_the_start(mock_environment):
    solver = Gurobi({"OutputFlag": 1, "WLSSecret": "made-up-1"})
    solver.check()
    calls, silence = mock_environment.mock_calls, mock.call.setParam("OutputFlag", 0)
    assert calls[-4:] == [silence, mock.call.setParam("WLSSecret", "made-up-1"), silence, mock.call.start()]


def test_secrets_stay_out_of_errors(mock_environment):
    mock_environment.start.side_effect = gp.GurobiError(10009, "Key made-up-2 of 424242 is refused")
    solver = Gurobi({"wlssecret": "made-up-2", "LICENSEID": 424242})
    with pytest.raises(InputError, match=r"Key \*\*\* of \*\*\* is refused") as caught:
        solver.check()
    assert caught.value.__suppress_context__
    assert "made-up" not in repr(solver)


@pytest.mark.parametrize(("rows", "columns"), [(2001, 5), (5, 2001), (3_000_000, 2_000_000)])
def test_the_size_limit_is_found_without_a_solve(limited, rows, columns):
    limited.check_size(2000, 2000)
    with pytest.raises(InputError, match=f'{rows:,} constraints and {columns:,} variables.*solver_name="highs"'):
        limited.check_size(rows, columns)


@pytest.mark.parametrize("kind", ["ball", "quadratic"])
def test_only_too_large_a_linear_part_is_an_input_error(limited, kind):
    def curved(columns):
        terms = {"ball": Ball(2, 2.0), "quadratic": np.ones(columns)}
        return replace(ones(3, columns), **{kind: terms[kind]})

    assert limited.solve(curved(200), COLD, 0).status is Status.OPTIMAL
    refused = limited.solve(curved(201), COLD, 0)
    assert refused.status is Status.FAILED
    assert "With quadratic terms" in refused.detail
    for program in (ones(3, 2001), curved(2001)):
        with pytest.raises(InputError, match="3 constraints and 2,001 variables is too large"):
            limited.solve(program, COLD, 0)

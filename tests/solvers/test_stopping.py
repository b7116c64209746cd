"""Every solve ends when it is told to, whatever its size, and gives the same answer wherever it runs."""

import pickle
import signal
import threading
from dataclasses import replace
from itertools import count

import numpy as np
import psutil
import pytest
import small_networks as nets
import toy
from audit import solve
from scipy import sparse

from pypsa_benders.errors import InterruptError
from pypsa_benders.solvers.base import Program, Request, Solution, Status
from pypsa_benders.solvers.chain import Solvers
from pypsa_benders.solvers.highs import Highs
from pypsa_benders.solvers.isolation import stoppable


def covering(size, entries=5):
    """A random linear program whose factors fill in, so that a few thousand rows take minutes."""
    rng = np.random.default_rng(0)
    matrix = sparse.random_array((size, size), density=entries / size, rng=rng) + sparse.eye_array(size)
    return Program(
        cost=1 + rng.random(size),
        lower=np.zeros(size),
        upper=np.full(size, 9.0),
        matrix=sparse.csr_array(matrix),
        row_lower=np.ones(size),
        row_upper=np.full(size, np.inf),
    )


def after(polls):
    counter = count()
    return lambda: next(counter) >= polls


@pytest.fixture
def all_are_medium(monkeypatch):
    monkeypatch.setattr("pypsa_benders.solvers.base._SMALL_ROWS", 0)


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr("pypsa_benders.solvers.isolation._LARGE", 0)


def test_a_small_solve_and_a_warm_one_stay_in_the_calling_thread(monkeypatch):
    def where(program, request):
        return Solution(Status.OPTIMAL, detail=threading.current_thread().name)

    here = threading.current_thread().name
    assert stoppable(where, covering(20), Request()).detail == here
    monkeypatch.setattr("pypsa_benders.solvers.base._SMALL_ROWS", 0)
    assert stoppable(where, covering(20), Request(), warm=True).detail == here
    assert stoppable(where, covering(20), Request()).detail != here


def test_a_small_program_that_turns_out_hard_is_stopped(monkeypatch):
    monkeypatch.setattr("pypsa_benders.solvers.highs._UNPOLLED_SECONDS", 0.05)
    program = covering(5000, entries=20)
    assert program.is_small
    assert Highs({}).solve(program, Request(stop=lambda: True), 0).status is Status.INTERRUPTED


@pytest.mark.parametrize("method", ["simplex", "interior"])
def test_a_small_program_that_outlasts_its_unpolled_time_is_solved(monkeypatch, method):
    reference = Highs({}).solve(covering(400), Request(method=method), 0)
    monkeypatch.setattr("pypsa_benders.solvers.highs._UNPOLLED_SECONDS", 0.005)
    assert Highs({}).solve(covering(400), Request(method=method), 0).objective == pytest.approx(reference.objective)


def test_a_solver_that_does_not_ask_is_left_behind_and_stays_told_to_stop(all_are_medium):
    presolved = threading.Event()
    told = []

    def deaf(program, request):
        presolved.wait()
        told.append(request.stop())
        return Solution(Status.OPTIMAL)

    # The run's stop is true only for a moment, as before it finishes its plan.
    answers = iter([False, True])
    try:
        found = stoppable(deaf, covering(20), Request(stop=lambda: next(answers, False)))
    finally:
        presolved.set()
    for thread in threading.enumerate():
        if thread.name == "pypsa-benders-solver":
            thread.join()
    assert found.status is Status.INTERRUPTED
    assert told == [True]


def test_an_error_in_the_solvers_thread_reaches_the_caller(all_are_medium):
    with pytest.raises(ZeroDivisionError):
        stoppable(lambda program, request: 1 / 0, covering(20), Request())


def test_a_large_solve_gives_its_basis_back_despite_the_solvers_log(all_are_large, capfd):
    program = covering(200)
    reference = Highs({}).solve(program, Request(), 0)
    found = Solvers.named("highs", {"output_flag": True}).solve(program, Request())
    assert "HiGHS" in capfd.readouterr().err
    assert np.array_equal(found.primal, reference.primal)
    assert np.array_equal(found.dual, reference.dual)
    without_iterations = Highs({"simplex_iteration_limit": 0})
    assert without_iterations.solve(program, Request(), 0).status is Status.FAILED
    assert without_iterations.solve(program, Request(found.basis), 0).objective == pytest.approx(reference.objective)


@pytest.mark.parametrize("kind", ["linear", "quadratic", "integer"])
def test_the_runs_stop_ends_a_large_solve_whose_request_has_none(all_are_large, monkeypatch, kind):
    monkeypatch.setattr("pypsa_benders.solvers.isolation._LARGE_INTEGER", 0)
    program = covering(20_000, entries=20)
    if kind == "quadratic":
        program = replace(program, quadratic=np.ones(20_000))
    if kind == "integer":
        program = replace(program, integer=np.ones(20_000, bool))
    before = psutil.Process().children()
    with pytest.raises(InterruptError):
        toy.HIGHS.until(after(polls=15)).solve(program, Request())
    assert psutil.Process().children() == before


def test_the_runs_stop_does_not_travel_to_workers():
    stopped = toy.HIGHS.until(lambda: True)
    with pytest.raises(InterruptError):
        stopped.solve(covering(20), Request())
    assert pickle.loads(pickle.dumps(stopped)).solve(covering(20), Request()).status is Status.OPTIMAL


def test_a_signal_ends_the_search_for_the_cause_of_infeasibility(monkeypatch):
    def signalled(self, program, request, real=Solvers.solve, **keywords):
        if request.stop is bool:
            signal.raise_signal(signal.SIGINT)
        return real(self, program, request, **keywords)

    n = nets.plain()
    n.generators.loc[n.generators.p_nom_extendable, "p_nom_max"] = 1e-3
    n.generators.loc[~n.generators.p_nom_extendable, "p_nom"] = 0.0
    assert solve(n, method="cuts").condition == "infeasible"
    monkeypatch.setattr(Solvers, "solve", signalled)
    assert solve(n, method="cuts").condition == "user_interrupt"

"""PIQP on masters: a band of links, with a few capacities that stand in every row."""

from dataclasses import replace

import numpy as np
import psutil
import pytest
import toy
from scipy.sparse import csr_array

from pypsa_benders.methods.benders.master.centring import solve_centred
from pypsa_benders.solvers.base import Ball, Program, Request, Status
from pypsa_benders.solvers.chain import Solvers
from pypsa_benders.solvers.isolation import stoppable
from pypsa_benders.solvers.piqp import solve_banded

HIGHS = Solvers.named("highs", {})
BORDER, LINKS = 3, 20
REQUEST = Request(method="interior", tolerance=1e-7, dense_columns=BORDER)


def master(seed):
    """Zero is well inside. The links are shuffled, so that the band must be found."""
    random = np.random.default_rng(seed)
    links = BORDER + random.permutation(LINKS)
    matrix = np.zeros((4 * (LINKS - 1), BORDER + LINKS))
    for row, coefficients in enumerate(matrix):
        coefficients[[*range(BORDER), *links[row // 4 : row // 4 + 2]]] = random.normal(size=BORDER + 2)
    lower, upper = -random.uniform(1, 2, len(matrix)), np.where(random.random(len(matrix)) < 0.5, 2.0, np.inf)
    lower[0] = upper[0] = 0.0
    limit = np.full(BORDER + LINKS, 5.0)
    return Program(random.normal(size=BORDER + LINKS), -limit, limit, csr_array(matrix), lower, upper)


@pytest.mark.parametrize("seed", range(4))
def test_point_duals_and_bound_are_those_of_highs(seed):
    program = master(seed)
    found, reference = HIGHS.solve_banded(program, REQUEST), HIGHS.solve(program, Request())
    assert found.detail == "PIQP: solved"
    assert found.primal == pytest.approx(reference.primal, abs=1e-3)
    assert found.dual == pytest.approx(reference.dual, abs=1e-3)
    assert found.bound == pytest.approx(reference.objective, rel=1e-6)


def test_another_solver_gives_every_verdict_but_optimal():
    program = master(0)
    impossible = replace(program, lower=np.full_like(program.lower, 4.9))
    assert HIGHS.solve_banded(impossible, REQUEST).status is Status.FAILED
    assert HIGHS.solve(impossible, REQUEST, dense=True).status is Status.INFEASIBLE


@pytest.mark.parametrize("radius", [0.5, 50.0])
def test_a_central_candidate_saves_something_within_the_ball_and_touches_no_cut(radius):
    program = master(1)
    program = replace(program, ball=Ball(len(program.cost), radius))
    best = HIGHS.solve(program, REQUEST, dense=True).primal
    # A master's costs are in units of the saving that the last step promised.
    program = replace(program, cost=program.cost / abs(program.cost @ best))
    point = solve_centred(program, REQUEST, 0.03, toy.begun(toy.problem()).master)[0].primal
    assert np.linalg.norm(point) <= radius
    assert program.cost @ best < program.cost @ point < 0.25 * program.cost @ best
    assert (program.matrix @ point - program.row_lower)[1:].min() > 10 * REQUEST.tolerance


def test_a_long_solve_runs_in_a_process_that_a_stop_ends(monkeypatch):
    monkeypatch.setattr("pypsa_benders.solvers.isolation._LONG_SOLVE", 0)
    program = Program(
        np.ones(2), np.zeros(2), np.full(2, 9.0), csr_array([[1.0, 2.0]]), np.array([4.0]), np.array([9.0])
    )
    request = Request(tolerance=1e-6, dense_columns=1)
    assert stoppable(solve_banded, program, request).objective == pytest.approx(2, rel=1e-4)
    assert stoppable(solve_banded, program, replace(request, stop=lambda: True)).status is Status.INTERRUPTED
    assert not [child for child in psutil.Process().children() if "isolation" in " ".join(child.cmdline())]

"""Factor, solves and Schur complement against dense NumPy, on seeded random patterns."""

import numpy as np
import pytest
from programs import INPUTS, random_block

from pypsa_benders.errors import InterruptError
from pypsa_benders.ipm.block import Analyses, BlockIterate
from pypsa_benders.ipm.kkt import cholesky, ordering
from pypsa_benders.ipm.kkt.base import Scaling
from pypsa_benders.ipm.kkt.cholesky import Machine
from pypsa_benders.ipm.program import GivenBlock
from pypsa_benders.ipm.settings import Settings
from pypsa_benders.ipm.storage import Storage
from pypsa_benders.ipm.threads import ThreadTeam

MACHINES = {
    "plain": Machine,
    "three threads": lambda: Machine(team=ThreadTeam(3)),
    "on disk": lambda: Machine(Storage(0.0)),
}


@pytest.fixture(params=[*MACHINES, "ordered by FERAL", "in many batches"])
def machine(request, monkeypatch):
    if request.param == "ordered by FERAL":
        pytest.importorskip("feral")
        monkeypatch.setattr(ordering, "dissect", ordering.by_feral)
    if request.param == "in many batches":
        monkeypatch.setattr(cholesky, "_FLOPS_AT_ONCE", 1.0)
    return MACHINES.get(request.param, Machine)()


def system(program, machine, seed, analyses=None):
    """A block's KKT solver, a scaling, and the dense M and B."""
    block = BlockIterate(0, GivenBlock(program), 1.0, Settings(), machine, analyses or Analyses())
    form, random = block.form, np.random.default_rng(seed)
    columns = len(form.cost)
    moving = form.bounds.source < INPUTS
    scaling = Scaling(10 ** random.uniform(-2, 2, columns), moving * random.uniform(-1, 1, columns), 1e-12)
    gains = np.zeros((columns, INPUTS + 1))
    gains[np.arange(columns), form.bounds.source] = scaling.gain
    a = form.matrix.toarray()
    return block.kkt, scaling, a * scaling.theta @ a.T, a @ gains[:, :-1] + form.coupling.toarray()


@pytest.mark.parametrize(("seed", "rows"), [(0, 2), (1, 30), (2, 120), (3, 500)])
def test_solves_and_the_schur_complement_are_those_of_dense_algebra(machine, seed, rows):
    kkt, scaling, m, b = system(random_block(seed, rows), machine, seed)
    random = np.random.default_rng(seed)
    rhs, dz, schur = random.normal(size=rows), random.normal(size=INPUTS), np.ones((INPUTS, INPUTS))
    expected = b.T @ np.linalg.solve(m, b)

    kkt.factorize(scaling, schur, 0.5)
    np.testing.assert_allclose(schur, 1 + 0.5 * np.triu(expected), rtol=1e-7, atol=1e-8)
    for _ in ("with the Schur complement", "without it"):
        np.testing.assert_allclose(kkt.solve(rhs, dz), np.linalg.solve(m, rhs - b @ dz), rtol=1e-6, atol=1e-8)
        np.testing.assert_allclose(kkt.reduce(rhs), b.T @ np.linalg.solve(m, rhs), rtol=1e-6, atol=1e-8)
        np.testing.assert_allclose(kkt.multiply(dz), expected @ dz, rtol=1e-6, atol=1e-8)
        kkt.factorize(scaling)


@pytest.mark.parametrize("seed", range(3))
def test_dependent_rows_give_a_solution_of_a_system_that_has_one(machine, seed):
    kkt, scaling, m, b = system(random_block(seed, dependent=12), machine, seed)
    assert np.linalg.matrix_rank(m) == len(m) - 12
    random, schur = np.random.default_rng(seed), np.zeros((INPUTS, INPUTS))
    rhs, dz = m @ random.normal(size=len(m)), random.normal(size=INPUTS)

    kkt.factorize(scaling, schur)
    np.testing.assert_allclose(m @ kkt.solve(rhs, dz), rhs - b @ dz, atol=1e-7 * np.abs(rhs).max())
    np.testing.assert_allclose(schur, np.triu(b.T @ np.linalg.pinv(m, 1e-12, hermitian=True) @ b), rtol=1e-5, atol=1e-6)


def test_years_that_differ_in_an_availability_share_one_analysis(monkeypatch):
    calls, analyses = [], Analyses()
    monkeypatch.setattr(ordering, "dissect", lambda lower: calls.append(1) or np.arange(lower.shape[0]))
    program, dark = random_block(0), random_block(0)
    alone = np.diff(dark.matrix.indptr) == 2  # beside the dense row
    dark.matrix.data[dark.matrix.indices == 60] = program.matrix.data[program.matrix.indices == 60] = 0.0
    for each in (program, dark):
        each.matrix.eliminate_zeros()
    dark.upper[alone & (np.diff(dark.matrix.indptr) == 1)] = 0.0

    for each in (program, dark):
        kkt, scaling, m, _ = system(each, Machine(), 0, analyses)
        kkt.factorize(scaling)
        np.testing.assert_allclose(m @ kkt.solve(np.ones(len(m)), np.zeros(INPUTS)), 1.0, rtol=1e-6)
    assert len(calls) == 1


def test_numbers_that_are_not_finite_and_a_stop_are_not_swallowed():
    kkt, scaling, _, _ = system(random_block(0), Machine(stop=lambda: True), 0)
    with pytest.raises(InterruptError):
        kkt.factorize(scaling)
    kkt, scaling, _, _ = system(random_block(0), Machine(), 0)
    scaling.theta[:] *= -1
    with pytest.raises(np.linalg.LinAlgError):
        kkt.factorize(scaling)

"""Seeded random blocks for the interior-point solver, and solvers on the toy problem."""

import numpy as np
from scipy import sparse

from pypsa_benders.execution.cache import WorkerCache
from pypsa_benders.ipm.formulation import Formulation
from pypsa_benders.ipm.program import BlockProgram
from pypsa_benders.ipm.settings import Settings
from pypsa_benders.ipm.solver import Solver
from pypsa_benders.ipm.start import cold_point
from pypsa_benders.ipm.workers import Blocks

INPUTS = 7


def random_block(seed, rows=120, dependent=0, free=0):
    """Equations in a band with a few far entries and one dense row. Some columns' bounds move with an input."""
    random = np.random.default_rng(seed)
    columns = 3 * rows
    matrix = np.zeros((rows, columns))
    for column in range(columns):
        near = (column // 3 + random.integers(0, 6, random.integers(0, 3))) % rows
        touched = np.concatenate([[column // 3], near, random.integers(0, rows, int(random.random() < 0.03))])
        matrix[touched, column] = random.uniform(0.5, 2, len(touched)) * random.choice([-1, 1], len(touched))
    matrix[rows // 2, free:] = random.uniform(0.5, 1, columns - free)
    coupling = random.normal(size=(rows, INPUTS)) * (random.random((rows, INPUTS)) < 0.02)
    for row in range(dependent):
        matrix[row], coupling[row] = matrix[-1 - row] + matrix[-2 - row], coupling[-1 - row] + coupling[-2 - row]

    upper_slopes = np.zeros((columns, INPUTS))
    moving = free + np.flatnonzero(random.random(columns - free) < 0.5)
    upper_slopes[moving, moving * INPUTS // columns] = random.uniform(0.2, 1, len(moving))
    lower, upper = np.zeros(columns), np.where(upper_slopes.any(axis=1), 0.0, 10.0)
    lower[:free], upper[:free] = -np.inf, np.inf
    side = random.normal(size=rows)
    return BlockProgram(
        matrix=sparse.csc_array(matrix),
        coupling=sparse.csr_array(coupling),
        row_lower=side,
        row_upper=side,
        cost=random.normal(size=columns),
        quadratic=None,
        lower=lower,
        upper=upper,
        lower_slopes=sparse.csc_array(-0.3 * upper_slopes * (random.random((columns, 1)) < 0.5)),
        upper_slopes=sparse.csc_array(upper_slopes),
    )


def started(problem, settings=None):
    """A problem's formulation, and a solver at its cold start."""
    settings = settings or Settings()
    formulation = Formulation(problem, problem.limits_holding(None))
    program = formulation.program
    solver = Solver(program, Blocks(program, settings, WorkerCache(None, bool).context), settings)
    solver.start(cold_point(program, settings.start))
    return formulation, solver


def iterations_to(solver, gap):
    """Solve to this estimated gap, and return the cost after each iteration."""
    costs = []

    def finished():
        costs.append(solver.residuals.cost)
        return solver.residuals.gap <= gap

    status = solver.solve(finished)
    assert status.name == "FINISHED", status
    return costs

"""Make a solver's point satisfy the master's own rows exactly, so that it can become a plan."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import AccuracyError
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.scaling import row_scales
from pypsa_benders.proof.check import constraint_misses
from pypsa_benders.solvers.base import Program, Request, Status
from pypsa_benders.solvers.chain import Solvers


class NoPointError(AccuracyError):
    """The master's own rows contradict each other. Once a point has kept them, only a solver's rounding can say so."""


def project(problem: Problem, z: Floats, solvers: Solvers, *, integer: bool = False) -> Floats:
    """Return the nearest point that keeps all bounds and constraints; capacities move only if the links cannot."""
    lower, upper = problem.limits_holding(np.round(z) if integer else None)
    z = np.clip(z, lower, upper)
    if not constraint_misses(problem, z).any():
        return z
    constraints, unit = problem.constraints, problem.units.quantity
    scales = row_scales(constraints.matrix)
    activity = constraints.matrix @ z
    row_lower, row_upper = (
        (constraints.lower - activity) * scales / unit,
        (constraints.upper - activity) * scales / unit,
    )
    matrix = sparse.diags_array(scales) @ constraints.matrix
    cost = np.where(np.arange(problem.size) < problem.shared, float(problem.size), 1.0)
    moves = Program(
        np.tile(cost, 2),
        np.zeros(2 * problem.size),
        np.concatenate([upper - z, z - lower]) / unit,
        sparse.csc_array(sparse.hstack([matrix, -matrix])),
        row_lower,
        row_upper,
    )

    def moved(change: Floats) -> Floats:
        return np.clip(z + np.subtract(*np.split(change, 2)) * unit, lower, upper)

    solution = solvers.solve(
        moves, Request(), doubt=True, misses=lambda x: constraint_misses(problem, moved(x)) * scales / unit
    )
    if solution.status is not Status.OPTIMAL:
        error = NoPointError if solution.status is Status.INFEASIBLE else AccuracyError
        raise error(f"No point satisfies the limits on the capacities ({solution.detail}).")
    return moved(solution.primal)

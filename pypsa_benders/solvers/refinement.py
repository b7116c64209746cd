"""Iterative refinement: solve again under a magnifying glass, for rows far smaller than a solver's tolerance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.solvers.base import Program, Request, Solution, Status

Solve = Callable[[Program, Request], Solution]

_HUGE = 1e6
_ROUNDS = 3
# How far a correction may move a column, in units of the largest miss.
_REACH = 1e6


def around_huge_values(program: Program, request: Request, solve: Solve, solve_linear: Solve) -> Solution:
    """Solve a quadratic program around the optimum of its linear part, if it asks for more than a barrier resolves."""
    asked = np.clip(0.0, np.append(program.row_lower, program.lower), np.append(program.row_upper, program.upper))
    if program.quadratic is None or np.abs(asked).max(initial=0) < _HUGE:
        return solve(program, request)
    linear = solve_linear(replace(program, quadratic=None), request)
    if linear.status is not Status.OPTIMAL:
        return linear if linear.status is Status.INFEASIBLE else solve(program, request)
    found, offset = solve(program.around(linear.primal), request), program.value(linear.primal)
    if found.status is not Status.OPTIMAL:
        return found
    return replace(
        found, primal=found.primal + linear.primal, objective=found.objective + offset, bound=found.bound + offset
    )


def refine(
    program: Program, solution: Solution, request: Request, misses: Callable[[Floats], Floats], solve: Solve
) -> Solution:
    """Return a solution within all bounds for which ``misses`` finds no row wanting, if there is one nearby."""
    for attempt in range(1 + _ROUNDS):
        x = np.clip(solution.primal, program.lower, program.upper)
        curved = np.zeros(len(x)) if program.quadratic is None else program.quadratic * x
        solution = replace(solution, primal=x, objective=program.value(x))
        if attempt == _ROUNDS or not (missing := misses(x)).any():
            break
        zoom, activity = 1 / np.abs(missing).max(), program.matrix @ x
        # A miss that is tolerated stays as it is.
        activity = np.where(missing == 0, np.clip(activity, program.row_lower, program.row_upper), activity)
        lower, upper = (np.clip((side - x) * zoom, -_REACH, _REACH) for side in (program.lower, program.upper))
        row_lower, row_upper = ((side - activity) * zoom for side in (program.row_lower, program.row_upper))
        row_lower[row_lower < -1e6 * _REACH], row_upper[row_upper > 1e6 * _REACH] = -np.inf, np.inf
        magnified = Program(program.cost + curved, lower, upper, program.matrix, row_lower, row_upper)
        change = solve(magnified, replace(request, basis=solution.basis, method="simplex"))
        if change.status is not Status.OPTIMAL:
            return change if change.status is Status.INFEASIBLE else solution
        solution = replace(solution, primal=x + change.primal / zoom)
        if program.quadratic is None and (np.abs(change.primal) < _REACH).all():
            solution = replace(solution, dual=change.dual, basis=change.basis)
    return solution

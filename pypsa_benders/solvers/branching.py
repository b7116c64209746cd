"""Branch and bound, guarded by its relaxation.

Far from its optimum and with tiny coefficients, HiGHS's branch and bound can cut off the best point, and its bound
would then be false. So it is asked near the relaxation's optimum, and a rounded point checks its answer.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_benders.solvers.base import Program, Solution, Status

# Relative to the change from the relaxation, not to the total cost.
_GAP = 1e-3
_NOISE = 1e-6


def solve_integer(program: Program, solve: Callable[[Program, float], Solution]) -> Solution:
    """Solve a program with integer columns. ``solve`` takes a program and a tolerance."""
    assert program.integer is not None
    relaxation = replace(program, integer=None)
    relaxed = solve(relaxation, 0.0)
    if relaxed.status is not Status.OPTIMAL:
        return relaxed
    origin = np.where(program.integer, np.ceil(relaxed.primal - _NOISE), relaxed.primal)
    found, offset = solve(program.around(origin), _GAP), float(program.cost @ origin)
    if found.status is Status.OPTIMAL:
        found = replace(
            found, primal=found.primal + origin, objective=found.objective + offset, bound=found.bound + offset
        )
    lower = np.where(program.integer, np.maximum(origin, program.lower), program.lower)
    upper = np.where(program.integer, np.minimum(origin, program.upper), program.upper)
    if (lower > upper).any():
        return found
    rounded = solve(replace(relaxation, lower=lower, upper=upper), 0.0)
    if rounded.status is not Status.OPTIMAL:
        return found
    doubt = abs(rounded.objective - rounded.bound) + _NOISE * max(1.0, abs(offset))
    plausible = found.status is Status.OPTIMAL and found.bound <= rounded.objective + doubt
    return found if plausible else replace(rounded, bound=relaxed.bound)

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array
from toy import HIGHS

from pypsa_benders.solvers.base import Program, Request, Solution, Status
from pypsa_benders.solvers.branching import solve_integer


def program(most_modules=np.inf):
    """Meet a demand of 100 with modules of 40 at 50 each, or buy at 2."""
    cost, upper, row = np.array([50.0, 2.0]), np.array([most_modules, np.inf]), csr_array([[40.0, 1.0]])
    return Program(cost, np.zeros(2), upper, row, np.array([100.0]), np.array([np.inf]), integer=np.array([1, 0], bool))


def honest(program, tolerance):
    return HIGHS.solve(program, Request(tolerance=tolerance))


@pytest.mark.parametrize("most_modules", [np.inf, 2.5])
def test_the_optimum_is_found_and_proven(most_modules):
    found = solve_integer(program(most_modules), honest)
    assert found.primal == pytest.approx([2, 20])
    assert (found.objective, found.bound) == pytest.approx((140, 140))


@pytest.mark.parametrize(
    "distort",
    [lambda found: replace(found, bound=found.bound + 1e3), lambda _: Solution(Status.INFEASIBLE)],
    ids=["a bound that is too high", "a false verdict"],
)
def test_an_answer_that_a_rounded_point_disproves_is_not_used(distort):
    def mistaken(program, tolerance):
        found = honest(program, tolerance)
        return found if program.integer is None else distort(found)

    found = solve_integer(program(), mistaken)
    assert found.primal == pytest.approx([3, 0])
    assert found.bound == pytest.approx(125)

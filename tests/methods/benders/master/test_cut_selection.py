import numpy as np
import pytest
import toy

from pypsa_benders.methods.benders.master.formulation import Frame, formulate
from pypsa_benders.methods.benders.tuning import MasterTuning
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.solvers.base import Solution, Status


def pool_of(problem, *cuts):
    """Each cut is given by its sub-problem, its constant, its slope in every input, and whether it forbids."""
    made = [
        Cut(sub, constant, np.full(len(problem.inputs[sub]), slope), forbids, b"")
        for sub, constant, slope, forbids in cuts
    ]
    return toy.pool_of(problem, made)


def test_of_two_cuts_equally_far_below_only_the_steep_one_stays():
    problem = toy.problem(1)
    pool = pool_of(problem, (0, 0.0, -1.0, False), (0, -1e3, -1e3, False), (0, -1e3, -1.0, False))
    frame = Frame(np.zeros(problem.size), np.ones(problem.size), 1.0)
    master = formulate(pool, pool.active, frame, (problem.lower, problem.upper))
    above_the_cuts = (np.arange(len(master.program.cost)) >= problem.size).astype(float)
    # At a central point, each dual is inverse to its row's slack.
    slack = master.program.matrix @ above_the_cuts - master.program.row_lower
    solution = Solution(Status.OPTIMAL, above_the_cuts, 1 / slack)
    assert list(master.binding(solution, MasterTuning())) == [0, 1]


def test_violated_cuts_come_back_with_their_cost_and_their_share_of_blocks():
    problem = toy.problem(2)
    seen = [(sub, 0.0, 0.0, False) for sub in range(len(problem))]
    violated, kept = [(0, 7.0, 0.0, False), (1, 1.0, 0.0, True), (1, 2.0, 0.0, True)], [(0, -1.0, 0.0, True)]
    pool = pool_of(problem, *seen, *violated, *kept)
    pool.active[len(seen) :] = False
    missed, forbidding = pool.bring_back(np.zeros(problem.size), pool.active.copy())
    assert (missed, forbidding) == pytest.approx((7.0 * problem.weights[0], 1 / len(problem)))
    assert list(pool.active[len(seen) :]) == [True, True, True, False]


def test_a_slope_too_small_for_the_solver_only_weakens_the_cut():
    problem = toy.problem()
    pool = toy.pool_of(problem, [Cut(0, 1e6, np.array([-1e-14, 1e-14, -1.0]), False, b"")])
    origin = np.full(3, 1e9)
    master = formulate(pool, pool.active, Frame(origin, np.ones(3), 1.0), (problem.lower, problem.upper))
    row = master.program.matrix[[0]].toarray()[0]
    assert np.abs(row[row != 0]).min() > 1e-12
    for z in (np.zeros(3), np.array([1e15, 0, 0]), np.array([0, 1e15, 0])):
        required = pool.cuts[0].at(origin) + (master.program.row_lower[0] - row[:3] @ (z - origin)) / row[3]
        assert required <= pool.cuts[0].at(z) + 1e-6

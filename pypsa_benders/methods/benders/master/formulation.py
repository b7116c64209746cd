"""The master problem as a program, in coordinates around a point so that its numbers stay near 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.methods.benders.master.cut_selection import CutPool
from pypsa_benders.methods.benders.tuning import MasterTuning
from pypsa_benders.solvers.base import Program, Solution

# HiGHS drops smaller coefficients without a word.
_SMALLEST_SLOPE = 2e-12


@dataclass(frozen=True)
class Frame:
    """Coordinates for the master: ``z = origin + steps * v``, and costs in units of ``money``."""

    origin: Floats
    steps: Floats
    money: float


@dataclass(frozen=True)
class MasterProgram:
    """Columns: the move from the origin, each sub-problem's change of cost, and CVaR's. Rows: cuts, then constraints.

    The total cost is ``offset + money * objective``. ``rivals`` is equal for a sub-problem's cuts of one kind.
    """

    program: Program
    frame: Frame
    offset: float
    cuts: Ints
    rivals: Ints
    row_scales: Floats

    def point(self, solution: Solution) -> Floats:
        return self.frame.origin + self.frame.steps * solution.primal[: len(self.frame.origin)]

    def total(self, objective: float) -> float:
        return self.offset + self.frame.money * objective

    def multipliers(self, solution: Solution) -> Floats:
        """Return the duals of the cuts and constraints, in the user's units. Those of the cuts are not negative."""
        return solution.dual[: len(self.row_scales)] * self.row_scales * self.frame.money

    def binding(self, solution: Solution, tuning: MasterTuning) -> Ints:
        """Return the pool's cuts that hold the solution in place."""
        rows = slice(len(self.cuts))
        if not len(solution.dual):
            return self.cuts[(self.program.matrix @ solution.primal - self.program.row_lower)[rows] < 1e-4]
        marked = np.zeros(len(self.cuts), bool)
        for duals, share in ((self.multipliers(solution)[rows], tuning.binding), (solution.dual[rows], tuning.near)):
            largest = np.zeros(self.rivals.max(initial=0) + 1)
            np.maximum.at(largest, self.rivals, duals)
            marked |= duals > share * largest[self.rivals]
        return self.cuts[marked]


def formulate(pool: CutPool, among: Mask, frame: Frame, limits: tuple[Floats, Floats]) -> MasterProgram:
    """Build the master from the cuts ``among`` those in the pool."""
    problem, constraints, cuts = pool.problem, pool.problem.constraints, np.flatnonzero(among)
    heights = pool.heights(frame.origin)
    base = pool.values(heights, among)
    base[np.isinf(base)] = 0.0
    bounding = ~pool.feasibility[cuts]
    lower, upper = ((limit - frame.origin) / frame.steps for limit in limits)
    moves = csr_array(sparse.vstack([-pool.matrix[cuts], constraints.matrix], "csr") @ sparse.diags_array(frame.steps))
    shift = constraints.matrix @ frame.origin
    row_lower = np.concatenate(
        [heights[cuts] - np.where(bounding, base[pool.sub[cuts]], 0.0), constraints.lower - shift]
    )
    row_upper = np.concatenate([np.full(len(cuts), np.inf), constraints.upper - shift])
    entries = np.full(bounding.sum(), frame.money), (np.flatnonzero(bounding), pool.sub[cuts][bounding])
    matrix = sparse.hstack([moves, csr_array(entries, shape=(moves.shape[0], len(problem)))], "csr")
    scales = 1 / np.maximum(abs(matrix.copy()).max(axis=1).toarray().ravel(), 1e-300)
    empty = np.flatnonzero(np.diff(matrix.indptr) == 0)
    scales[empty] = np.where(empty < len(cuts), 1 / frame.money, 1.0)
    matrix.data *= np.repeat(scales, np.diff(matrix.indptr))
    row_lower, row_upper = row_lower * scales, row_upper * scales
    _round_tiny_slopes(matrix, row_lower, len(cuts), lower)
    share = 1.0 if problem.risk is None else 1 - problem.risk.omega
    weights = share * problem.weights[problem.scenario_of]
    free = np.full(len(problem), np.inf)
    program = Program(
        np.concatenate([problem.cost * frame.steps / frame.money, weights]),
        np.concatenate([lower, -free]),
        np.concatenate([upper, free]),
        matrix,
        row_lower,
        row_upper,
    )
    offset = float(problem.cost @ frame.origin + weights @ base)
    if problem.risk is not None:
        costs = problem.operating_costs(base)
        entries = np.ones(len(problem)), (problem.scenario_of, problem.size + np.arange(len(problem)))
        operating = csr_array(entries, shape=(len(costs), len(program.cost)))
        program = problem.with_risk(program, operating, (costs - costs.max()) / frame.money)
        offset += problem.risk.omega * costs.max()
    return MasterProgram(program, frame, offset, cuts, 2 * pool.sub[cuts] + ~bounding, scales)


def _round_tiny_slopes(matrix: csr_array, row_lower: Floats, cuts: int, lower: Floats) -> None:
    """Round the cuts' tiny coefficients up, turning each cut about its column's lower bound: it only weakens."""
    tiny = np.flatnonzero(np.abs(matrix.data[: matrix.indptr[cuts]]) < _SMALLEST_SLOPE)
    rounded = np.where(matrix.data[tiny] > 0, _SMALLEST_SLOPE, 0.0)
    pivot = np.append(lower, -np.inf)[np.minimum(matrix.indices[tiny], len(lower))]
    change = (rounded - matrix.data[tiny]) * np.where(np.isfinite(pivot), pivot, 0.0)
    np.add.at(row_lower, np.searchsorted(matrix.indptr, tiny, "right") - 1, change)
    matrix.data[tiny] = rounded
    matrix.eliminate_zeros()

"""Operate one year in rolling windows, each of which knows nothing of the later ones.

A window takes the earlier windows' values as given. The later windows appear only through `Expectations`: what stored
energy is worth at the window's end, and the prices of limits on the whole year.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.errors import SolverError
from pypsa_benders.problem.limits import least
from pypsa_benders.problem.model import TIMELESS, ScenarioModel, ScenarioSolution
from pypsa_benders.solvers.base import Program, Request, Solution, Status
from pypsa_benders.solvers.chain import Solvers

# Serving load now is never worse than keeping energy for a shortage that may not come.
_SHEDDING_MARKUP = 100.0
# A yearly limit counts as exceeded beyond this share of its terms.
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class EndValues:
    """What the levels in some ``columns`` are worth, as concave piecewise-linear curves, a row each.

    The first of the ``slopes`` holds below the first of the ``kinks``, and each further one from a kink on.
    """

    columns: Ints
    kinks: Floats
    slopes: Floats


@dataclass(frozen=True)
class Expectations:
    """All that the windows know beyond their own snapshots.

    Attributes
    ----------
    ends, end_values
        For each window, the snapshot after its last, and the worth of its last levels.
    assumed
        For each column, the value that an earlier row takes for it, as a cyclic storage's first balance does.
    duals
        For each row, the dual that it is expected to have, or NaN.
    shedding, integer
        The columns of lost load, and those that must be integers.
    """

    ends: Ints
    end_values: list[EndValues]
    assumed: Floats
    duals: Floats
    shedding: Mask
    integer: Mask


class RollingHorizon:
    """The ``foreseen`` solution, with perfect foresight, gives the capacities and the prices of the `settlement`."""

    def __init__(
        self, model: ScenarioModel, expectations: Expectations, foreseen: ScenarioSolution, solvers: Solvers, gap: float
    ) -> None:
        self._model, self._expected, self._foreseen = model, expectations, foreseen
        self._solvers, self._gap = solvers, gap
        self._is_operating = model.column_time != TIMELESS
        self._window = np.where(self._is_operating, np.searchsorted(expectations.ends, model.column_time, "right"), -1)
        operating = model.matrix[:, np.flatnonzero(self._is_operating)]
        is_used = np.diff(operating.indptr) > 0
        self._is_yearly = is_used & (model.row_time == TIMELESS)
        self._yearly = np.flatnonzero(self._is_yearly)
        row_window = np.searchsorted(expectations.ends, model.row_time, "right")
        self._row_window = np.where(is_used & ~self._is_yearly, row_window, -1)

        self._values = np.where(self._is_operating, expectations.assumed, foreseen.primal)
        self._prices = np.where(self._is_yearly, np.nan_to_num(expectations.duals), 0.0)
        self._duals = self._prices.copy()
        self._cost = model.cost - model.matrix.T @ self._prices
        self._lowest, self._highest = self._ranges(np.diff(operating.indptr) == 1)

    def run(self) -> int | None:
        """Operate the windows in turn. Return the number of one that is infeasible, if there is one."""
        return next((window for window in range(len(self._expected.ends)) if not self._operate(window)), None)

    @property
    def solution(self) -> ScenarioSolution:
        return ScenarioSolution(self._values, self._duals)

    @property
    def settlement(self) -> float:
        """Return what the rows are worth that the year has not met, such as the return of a cyclic storage.

        Each miss ``r`` costs ``max(expected dual * r, foreseen dual * r)``. At the foreseen duals alone, the year's
        cost is a Lagrangian, so by weak duality it is never below the cost with perfect foresight.
        """
        misses, foreseen = self._misses(), self._foreseen.dual
        return float(np.fmax(self._expected.duals * misses, foreseen * misses).sum())

    @property
    def exceeded(self) -> Mask:
        """Mark the yearly limits that do not hold."""
        sizes = abs(self._model.matrix) @ np.abs(self._values)
        return self._is_yearly & (np.abs(self._misses()) > _TOLERANCE * np.maximum(sizes, 1.0))

    def _misses(self) -> Floats:
        model = self._model
        activity = model.matrix @ self._values
        misses = np.clip(activity, model.row_lower, model.row_upper) - activity
        return np.where(self._is_yearly | (self._row_window >= 0), misses, 0.0)

    def _ranges(self, is_bound: Mask) -> tuple[Floats, Floats]:
        """Return each column's bounds, with those that PyPSA states as rows."""
        model, rows = self._model, np.flatnonzero(is_bound & ~self._is_yearly)
        given = model.matrix[rows] @ np.where(self._is_operating, 0.0, self._values)
        entries = model.matrix[rows].tocoo()
        own = self._is_operating[entries.col]
        columns = entries.col[own]
        sides = np.array([model.row_lower[rows] - given, model.row_upper[rows] - given]) / entries.data[own]
        lowest, highest = model.lower.copy(), model.upper.copy()
        np.maximum.at(lowest, columns, sides.min(axis=0))
        np.minimum.at(highest, columns, sides.max(axis=0))
        return lowest, highest

    def _operate(self, window: int) -> bool:
        columns, rows = np.flatnonzero(self._window == window), np.flatnonzero(self._row_window == window)
        model, others = self._model, np.where(self._window == window, 0.0, self._values)
        matrix = model.matrix[np.append(rows, self._yearly)]
        given = (matrix @ others)[: len(rows)]
        for lower, upper in self._yearly_sides(window):
            program = Program(
                cost=self._cost[columns],
                lower=model.lower[columns],
                upper=model.upper[columns],
                matrix=matrix[:, columns],
                row_lower=np.append(model.row_lower[rows] - given, lower),
                row_upper=np.append(model.row_upper[rows] - given, upper),
                quadratic=None if model.quadratic is None else model.quadratic[columns],
            )
            program = _with_end_values(program, columns, self._expected.end_values[window])
            solution = self._solve(program, columns)
            if solution.status is Status.OPTIMAL:
                self._values[columns] = solution.primal[: len(columns)]
                self._duals[rows], of_yearly = np.split(solution.dual[: matrix.shape[0]], [len(rows)])
                binds = np.abs(of_yearly) > np.abs(self._duals - self._prices)[self._yearly]
                self._duals[self._yearly[binds]] = self._prices[self._yearly[binds]] + of_yearly[binds]
                return True
            if solution.status is not Status.INFEASIBLE:
                raise SolverError(f"Window {window + 1} of the rolling horizon ended with '{solution.detail}'.")
        return False

    def _yearly_sides(self, window: int) -> list[tuple[Floats, Floats]]:
        """Return bounds on a window's part in the yearly rows, from the strictest to none.

        The later windows must still be able to meet a row. One without an expected price is also spread evenly over the
        time that is left, since it would otherwise be used up at once.
        """
        model, ends = self._model, np.append(0, self._expected.ends)
        matrix = model.matrix[self._yearly]
        past = matrix @ np.where(self._window < window, self._values, 0.0)
        lower, upper = model.row_lower[self._yearly] - past, model.row_upper[self._yearly] - past
        later = matrix.tocoo()
        is_later = self._window[later.col] > window
        row, factor, column = later.row[is_later], later.data[is_later], later.col[is_later]
        ranges = self._lowest[column], self._highest[column]
        at_least, at_most = (sign * np.bincount(row, least(sign * factor, *ranges), len(past)) for sign in (1, -1))
        is_absent = np.bincount(later.row[self._window[later.col] == window], minlength=len(past)) == 0
        free = np.full(len(past), np.inf)
        possible = np.where(is_absent, -free, lower - at_most), np.where(is_absent, free, upper - at_least)

        is_paced = (
            np.isnan(self._expected.duals[self._yearly]) & ~is_absent & (np.bincount(row, minlength=len(past)) > 0)
        )
        share = (ends[window + 1] - ends[window]) / (ends[-1] - ends[window])
        paced = possible[0], np.where(is_paced, np.clip(share * upper, *possible), possible[1])
        return [paced] * bool(is_paced.any()) + [possible] + [(-free, free)] * bool(len(past))

    def _solve(self, program: Program, columns: Ints) -> Solution:
        """Solve a window. The duals are those at the true costs, with any integers held."""
        more = 0, len(program.cost) - len(columns)
        integer, sheds = np.pad(self._expected.integer[columns], more), np.pad(self._expected.shedding[columns], more)
        averse = np.where(sheds, _SHEDDING_MARKUP * np.abs(program.cost), program.cost)
        if integer.any():
            integral = self._solvers.solve(replace(program, cost=averse, integer=integer), Request(tolerance=self._gap))
            if integral.status is not Status.OPTIMAL:
                return integral
            lower, upper = (np.where(integer, integral.primal.round(), side) for side in (program.lower, program.upper))
            program = replace(program, lower=lower, upper=upper)
        solution = self._solvers.solve(program, Request(ours=False))
        if solution.status is not Status.OPTIMAL or not (solution.primal[sheds] > 0).any():
            return solution
        served = self._solvers.solve(replace(program, cost=averse), Request(solution.basis, ours=False))
        return replace(solution, primal=served.primal) if served.status is Status.OPTIMAL else served


def _with_end_values(program: Program, columns: Ints, values: EndValues) -> Program:
    """Add a column for each piece of the curves, and the rows ``level - Σ pieces = first kink``."""
    count, pieces = values.slopes.shape
    if not count:
        return program
    lower, upper = np.zeros((count, pieces)), np.zeros((count, pieces))
    lower[:, 0], upper[:, 1:] = -np.inf, np.diff(values.kinks, append=np.inf)
    places = np.arange(count), np.searchsorted(columns, values.columns)
    levels = sparse.csr_array((np.ones(count), places), shape=(count, len(columns)))
    sums = sparse.kron(sparse.eye_array(count), np.ones((1, pieces)))
    return Program(
        cost=np.append(program.cost, -values.slopes),
        lower=np.append(program.lower, lower),
        upper=np.append(program.upper, upper),
        matrix=sparse.block_array([[program.matrix, None], [levels, -sums]], format="csc"),
        row_lower=np.append(program.row_lower, values.kinks[:, 0]),
        row_upper=np.append(program.row_upper, values.kinks[:, 0]),
        quadratic=None if program.quadratic is None else np.pad(program.quadratic, (0, count * pieces)),
    )

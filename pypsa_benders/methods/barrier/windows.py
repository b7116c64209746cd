"""Turn an interior point into an operation without smear: the simplex method solves one window of time after another.

The other columns keep their values meanwhile, so storage follows the levels of the interior point. What a window
cannot meet of a row that later windows share, it may leave to them, for more than the row's price.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.methods.barrier.form import column_steps
from pypsa_benders.methods.barrier.tuning import EndTuning
from pypsa_benders.problem.block import Block
from pypsa_benders.proof.check import block_sizes, row_misses
from pypsa_benders.solvers.base import Program, Request, Solution, Status
from pypsa_benders.solvers.chain import Solvers

logger = logging.getLogger(__name__)

# A window that cannot be operated is tried again together with so many before it.
_WIDER = 7


@dataclass(frozen=True)
class Growth:
    """How far each input may grow where no operation is feasible otherwise, and its cost, in the user's units."""

    room: Floats
    cost: Floats


@dataclass(frozen=True)
class Operated:
    """The values ``y`` of some of a block's ``columns``, and the inputs ``z`` that they need."""

    columns: Ints
    y: Floats
    z: Floats


class Windows:
    """Operates a block at its inputs ``z``, from an interior point's columns ``y`` and its rows' duals.

    The ``held`` columns keep their values.
    """

    def __init__(
        self, block: Block, z: Floats, y: Floats, dual: Floats, held: Ints, solvers: Solvers, tuning: EndTuning
    ) -> None:
        self._block, self._z, self._dual, self._solvers, self._tuning = block, z, dual, solvers, tuning
        self._lower, self._upper, self._row_lower, self._row_upper = block.bounds(z)
        self._y, self._sizes, self._held = np.clip(y, self._lower, self._upper), block_sizes(block), held
        self._activity = block.matrix @ self._y
        times = column_steps(block.matrix, block.column_time, block.row_time)
        times[held] = -1
        self._order = np.argsort(times, kind="stable")[len(held) :]
        # A search in narrower integers than Python's would convert them all each time.
        self._times, self._matrix = times[self._order].astype(int), block.matrix[:, self._order]
        self._last = np.full(len(dual), -1)
        self._bases: dict[tuple[int, int], Any] = {}
        self._stop: Callable[[], bool] = bool

    def operate(self, first: int, end: int, stop: Callable[[], bool], growth: Growth | None = None) -> Operated | None:
        """Return the operation of these steps, or None if there is none near the point."""
        self._stop, block, tuning = stop, self._block, self._tuning
        self._share_rows(first, end)
        whole = len(block.cost) <= tuning.whole_columns
        steps = block.steps if whole else max(1, round(tuning.window_columns * block.steps / len(block.cost)))
        for start in range(first, end, steps):
            wider, last = max(first, start - _WIDER * steps), min(start + steps, end)
            done = self._solve(start, last) or (wider < start and self._solve(wider, last))
            if not done and not (growth and any(self._grow(at, last, growth) for at in sorted({start, wider})[::-1])):
                return None
        columns = np.append(self._held, self._order[slice(*np.searchsorted(self._times, [first, end]))])
        return Operated(columns, self._y[columns], self._z)

    def _share_rows(self, first: int, end: int) -> None:
        """Note the last step here that can change each row. One that a later stretch closes must get no worse."""
        free = np.repeat((self._lower < self._upper)[self._order], np.diff(self._matrix.indptr))
        times, rows = np.repeat(self._times, np.diff(self._matrix.indptr))[free], self._matrix.indices[free]
        np.maximum.at(self._last, rows[times < end], times[times < end])
        theirs = np.zeros(len(self._last), bool)
        theirs[rows[times >= end]] = True
        for side in (self._row_lower, self._row_upper):
            side[theirs & np.isfinite(side)] = self._activity[theirs & np.isfinite(side)]

    def _window(self, start: int, end: int) -> tuple[Program, Ints, Ints]:
        """Return a window's program, with its own columns and rows. Two columns follow for each row that it shares."""
        block, chosen = self._block, slice(*np.searchsorted(self._times, [start, end]))
        columns, matrix = self._order[chosen], self._matrix[:, chosen]
        rows, entries = np.unique(matrix.indices, return_inverse=True)
        matrix = csc_array((matrix.data, entries, matrix.indptr), shape=(len(rows), len(columns)))
        others, shared = self._activity[rows] - matrix @ self._y[columns], np.flatnonzero(self._last[rows] >= end)
        left = csc_array((np.ones(len(shared)), shared, np.arange(len(shared) + 1)), shape=(len(rows), len(shared)))
        price, lower, more = self._dual[rows[shared]], self._lower[columns], (0, 2 * len(shared))
        markup = self._tuning.markup * (1 + np.abs(price))
        program = Program(
            np.concatenate(
                [block.cost[columns] + self._tuning.flow_cost * (lower == 0), markup + price, markup - price]
            ),
            np.pad(lower, more),
            np.pad(self._upper[columns], more, constant_values=np.inf),
            csc_array(sparse.hstack([matrix, left, -left], "csc")),
            self._row_lower[rows] - others,
            self._row_upper[rows] - others,
            None if block.quadratic is None else np.pad(block.quadratic[columns], more),
        )
        return program, columns, rows

    def _solve(self, start: int, end: int) -> bool:
        program, columns, rows = self._window(start, end)
        solution = self._optimum(program, self._sizes[rows])
        if solution.status is Status.OPTIMAL and program.quadratic is not None:
            # The solver for quadratic programs leaves a smear of its own.
            kept = [np.where(program.quadratic > 0, solution.primal, side) for side in (program.lower, program.upper)]
            linear = self._optimum(replace(program, lower=kept[0], upper=kept[1], quadratic=None), self._sizes[rows])
            solution = linear if linear.status is Status.OPTIMAL else solution
        if solution.status is Status.OPTIMAL:
            y = solution.primal[: len(columns)]
            self._activity[rows] += program.matrix[:, : len(columns)] @ (y - self._y[columns])
            self._y[columns] = y
        return solution.status is Status.OPTIMAL

    def _optimum(self, program: Program, sizes: Floats) -> Solution:
        matrix = program.matrix
        misses = partial(row_misses, matrix, lower=program.row_lower, upper=program.row_upper, sizes=sizes)
        request = Request(self._bases.get(matrix.shape), stop=self._stop, ours=False)
        solution = self._solvers.solve(program, request, misses=misses)
        self._bases[matrix.shape] = solution.basis
        return solution

    def _grow(self, start: int, end: int, growth: Growth) -> bool:
        """Raise the inputs at the least cost that lets a window be operated, and operate it."""
        block, quantity = self._block, self._block.units.quantity
        program, columns, rows = self._window(start, end)
        own = sparse.eye_array(len(columns), len(program.cost), format="csr")
        below, above = (csr_array(side)[columns] * quantity for side in (block.lower_slopes, block.upper_slopes))
        low, high = np.flatnonzero(np.diff(below.indptr)), np.flatnonzero(np.diff(above.indptr))
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[low], upper[high] = -np.inf, np.inf
        parts = [[program.matrix, block.coupling[rows] * quantity], [own[low], -below[low]], [own[high], -above[high]]]
        grown = Program(
            np.append(program.cost, np.maximum(growth.cost * quantity / block.units.money, self._tuning.flow_cost)),
            np.pad(lower, (0, len(self._z))),
            np.append(upper, growth.room / quantity),
            csc_array(sparse.block_array(parts)),
            np.concatenate([program.row_lower, program.lower[low], np.full(len(high), -np.inf)]),
            np.concatenate([program.row_upper, np.full(len(low), np.inf), program.upper[high]]),
        )
        sizes = np.append(self._sizes[rows], np.full(len(low) + len(high), self._sizes.min(initial=1.0)))
        solution = self._optimum(grown, sizes / 10)
        if solution.status is not Status.OPTIMAL:
            return False
        more = solution.primal[len(lower) :] * quantity
        logger.debug("Steps %d to %d need capacities that cost %.3g more.", start, end, growth.cost @ more)
        self._z, growth.room[:] = self._z + more, np.maximum(growth.room - more, 0.0)
        self._lower, self._upper, self._row_lower, self._row_upper = block.bounds(self._z)
        return self._solve(start, end)

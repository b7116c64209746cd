"""Purification: turn an operation from the interior into one that is a vertex in each short window of time.

An interior point sheds a trace of load in every hour, and charges a storage while it discharges. The simplex method
removes that, window by window. A window keeps its own part in each row that it shares with others, such as a storage's
level at its end or a yearly sum. So the windows are independent, the given operation is feasible in each, and one that
the solver fails on simply stays as it is.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.ipm.kkt.cholesky import Machine
from pypsa_benders.ipm.year import dense_columns
from pypsa_benders.problem.block import Block
from pypsa_benders.proof.check import block_sizes, row_misses
from pypsa_benders.solvers.base import Program, Request, Solution, Status
from pypsa_benders.solvers.chain import Solvers

logger = logging.getLogger(__name__)

# A block with at most so many columns is a single window, and so is solved to its optimum.
ONE_WINDOW_COLUMNS = 20_000
_WINDOW_COLUMNS = 4_000
# Of operations that cost the same, the one with the least flows is taken.
_FLOW_COST = 1e-6


def purified(block: Block, z: Floats, y: Floats, solvers: Solvers, machine: Machine) -> Floats:
    """Return an operation of a block at its inputs ``z`` that costs no more than ``y``."""
    windows = _Windows(block, z, y)
    result, failures = windows.y.copy(), list[str]()

    def purify(numbers: Ints) -> None:
        solver = _WindowSolver(solvers, machine.stop, {})
        for number in numbers:
            columns, program, sizes = windows.program(number)
            if len(columns) and (solution := solver.optimum(program, sizes)).status is Status.OPTIMAL:
                result[columns] = solution.primal
            elif len(columns):
                failures.append(solution.detail)

    machine.team.map(purify, np.array_split(np.arange(windows.count), machine.team.size))
    if failures:
        logger.info("%d of %d windows keep their interior point (%s).", len(failures), windows.count, failures[0])
    return result


class _Windows:
    """The programs of a block's ``count`` windows, around the operation ``y``."""

    def __init__(self, block: Block, z: Floats, y: Floats) -> None:
        self._block = block
        self._lower, self._upper, row_lower, row_upper = block.bounds(z)
        self.y = np.clip(y, self._lower, self._upper)

        single = len(y) <= ONE_WINDOW_COLUMNS
        # Columns go only if their whole series is fixed, so that a window can start from the basis of the one before.
        movable = np.isin(block.column_series, block.column_series[self._lower < self._upper])
        movable[dense_columns(block.matrix)] &= single
        columns = np.flatnonzero(movable)
        steps = block.steps if single else max(1, round(_WINDOW_COLUMNS * block.steps / max(len(columns), 1)))
        window_of = _column_steps(block)[columns] // steps
        self.count = int(window_of.max(initial=0)) + 1
        self._columns = columns[np.argsort(window_of, kind="stable")]
        self._starts = np.append(0, np.cumsum(np.bincount(window_of, minlength=self.count)))
        self._matrix = block.matrix[:, self._columns]

        # What a row has to spare, or lacks, is shared evenly among the windows that it has columns in.
        windows = np.zeros(len(row_lower))
        for number in range(self.count):
            entries = self._matrix.indptr[self._starts[number : number + 2]]
            windows[self._matrix.indices[entries[0] : entries[1]]] += 1
        activity, windows = block.matrix @ self.y, np.maximum(windows, 1)
        self._least_change = (row_lower - activity) / windows
        self._most_change = (row_upper - activity) / windows
        if not single:
            # What is left of a residual may be more than a window can repair. With it, the operation is feasible.
            self._least_change, self._most_change = self._least_change.clip(max=0), self._most_change.clip(min=0)
        self._sizes = block_sizes(block) / windows

    def program(self, number: int) -> tuple[Ints, Program, Floats]:
        """Return a window's columns, its program, and the sizes against which its rows are checked."""
        block, chosen = self._block, slice(self._starts[number], self._starts[number + 1])
        columns, matrix = self._columns[chosen], self._matrix[:, chosen]
        rows, entries = np.unique(matrix.indices, return_inverse=True)
        matrix = csc_array((matrix.data, entries, matrix.indptr), shape=(len(rows), len(columns)))
        activity = matrix @ self.y[columns]
        program = Program(
            cost=block.cost[columns] + _FLOW_COST * (self._lower[columns] == 0),
            lower=self._lower[columns],
            upper=self._upper[columns],
            matrix=matrix,
            row_lower=activity + self._least_change[rows],
            row_upper=activity + self._most_change[rows],
            quadratic=None if block.quadratic is None else block.quadratic[columns],
        )
        return columns, program, self._sizes[rows]


@dataclass(frozen=True)
class _WindowSolver:
    """Solves windows in turn, each from the last of the ``bases`` that has its shape."""

    solvers: Solvers
    stop: Callable[[], bool]
    bases: dict[tuple[int, int], Any]

    def optimum(self, program: Program, sizes: Floats) -> Solution:
        solution = self._solve(program, sizes)
        if solution.status is not Status.OPTIMAL or program.quadratic is None:
            return solution
        # The solver for quadratic programs ends in the interior too.
        curved = program.quadratic > 0
        lower, upper = (np.where(curved, solution.primal, side) for side in (program.lower, program.upper))
        linear = self._solve(replace(program, lower=lower, upper=upper, quadratic=None), sizes)
        return linear if linear.status is Status.OPTIMAL else solution

    def _solve(self, program: Program, sizes: Floats) -> Solution:
        matrix = program.matrix
        misses = partial(row_misses, matrix, lower=program.row_lower, upper=program.row_upper, sizes=sizes)
        request = Request(self.bases.get(matrix.shape), stop=self.stop, ours=False)
        solution = self.solvers.solve(program, request, misses=misses)
        if solution.basis is not None:
            self.bases[matrix.shape] = solution.basis
        return solution


def _column_steps(block: Block) -> Ints:
    """Return each column's snapshot. One without any gets that of its first row which has one."""
    steps, timeless = block.column_time.copy(), np.flatnonzero(block.column_time < 0)
    entries, never = block.matrix[:, timeless].tocoo(), np.iinfo(np.int32).max
    first = np.full(len(timeless), never)
    np.minimum.at(first, entries.col, np.where(block.row_time < 0, never, block.row_time)[entries.row])
    steps[timeless] = np.where(first == never, 0, first)
    return steps

"""Operate one year at given capacities by the barrier, as the paper does with its sub-problems."""

from __future__ import annotations

import contextlib
import time
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats
from pypsa_benders.barrier.crew import NUMERICAL, Crew
from pypsa_benders.barrier.descent import descend
from pypsa_benders.barrier.frame import Frame, Year, alone
from pypsa_benders.barrier.ladder import Ladder
from pypsa_benders.barrier.path import Path
from pypsa_benders.barrier.start import Point, cold_point
from pypsa_benders.barrier.tuning import YEAR_ALONE
from pypsa_benders.barrier.windows import Growth
from pypsa_benders.errors import UnsupportedError
from pypsa_benders.execution.base import Context
from pypsa_benders.execution.inline import Inline
from pypsa_benders.problem.block import Block
from pypsa_benders.running.journal import Journal
from pypsa_benders.solvers.base import Program, Solution, Status
from pypsa_benders.solvers.chain import Solvers


class Wish(Protocol):
    """The inputs of a program, and how well to solve it. Amounts are in the user's money.

    The cost is wanted to within ``tolerance``, or within a small share of its excess over the ``cut_value``.
    """

    @property
    def z(self) -> Floats: ...
    @property
    def tolerance(self) -> float: ...
    @property
    def cut_value(self) -> float: ...


class WholeYear:
    """Solves programs that have a block's rows, and its columns followed by slack. Each starts from earlier ones."""

    def __init__(self, block: Block, solvers: Solvers) -> None:
        self._block, self._solvers, self._ladder = block, solvers, Ladder(block, YEAR_ALONE.year)

    def solve(self, program: Program, wish: Wish, context: Context, *, operate: bool = True) -> Solution:
        """Return an interior point's duals, or fail if the path stalls.

        The columns are those of the interior point too, unless it is to ``operate`` the year without smear.
        """
        frame = alone([Year.plain(self._as_block(program))], self._block.units.money)
        for warm in (True, False):
            with np.errstate(all="ignore"), contextlib.suppress(*NUMERICAL, UnsupportedError):
                if not warm:
                    self._ladder.clear()
                point = self._ladder.start(program, wish.z) if warm else cold_point(frame, YEAR_ALONE.start)
                path = None if point is None else self._descend(frame, point, wish, context)
                if path is not None and (solution := self._end(path, program, wish, operate)) is not None:
                    return solution
        return Solution(Status.FAILED, detail="the barrier stalled")

    def _descend(self, frame: Frame, point: Point, wish: Wish, context: Context) -> Path | None:
        here = Inline(time.time(), context.stop, context.memory())
        path = Path(frame, Crew(frame, here, context.stop, print, str, YEAR_ALONE), point, Journal())
        for _ in descend(path, 0.0, YEAR_ALONE):
            self._ladder.pass_by(path, wish.z)
            if path.standing.gap * path.standing.size <= _allowed(wish, path):
                return path
        return None

    def _end(self, path: Path, program: Program, wish: Wish, operate: bool) -> Solution | None:
        none = np.empty(0)
        for left in range(YEAR_ALONE.settling_rounds, -1, -1):
            (proposal,) = path.snapshot()[1]
            year, proven = proposal.point, -np.inf if proposal.cut is None else proposal.cut.constant / path.frame.money
            y, dual = year.y[: len(program.cost)], year.dual[: len(program.row_lower)]
            if path.standing.cost - proven <= YEAR_ALONE.year.proven_within * _allowed(wish, path):
                if not operate:
                    return Solution(Status.OPTIMAL, y, dual, path.standing.cost, proven)
                operated = path.crew.order("operate", {0: (none, year, self._solvers, Growth(none, none))})[0]
                if operated is not None:
                    y = np.zeros(len(program.cost))
                    y[operated.columns] = operated.y
                    return Solution(Status.OPTIMAL, y, dual, program.value(y), proven)
            if left:
                path.step(YEAR_ALONE.careful, settle=True)
        return None

    def _as_block(self, program: Program) -> Block:
        block, (rows, columns) = self._block, program.matrix.shape
        slack_rows = csc_array(program.matrix)[:, len(block.cost) :].indices
        fields = {
            name: getattr(program, name) for name in ("row_lower", "row_upper", "cost", "quadratic", "lower", "upper")
        }
        return replace(
            block,
            matrix=csc_array(program.matrix),
            coupling=csr_array((rows, 0)),
            lower_slopes=csc_array((columns, 0)),
            upper_slopes=csc_array((columns, 0)),
            gratis=np.zeros(0, bool),
            column_time=np.append(block.column_time, block.row_time[slack_rows]),
            **fields,
        )


def _allowed(wish: Wish, path: Path) -> float:
    """Return how far from the optimum the path may end, in its own money."""
    now, money, tuning = path.standing, path.frame.money, YEAR_ALONE.year
    excess = now.cost - now.products - wish.cut_value / money if np.isfinite(wish.cut_value) else 0.0
    return max(wish.tolerance / money, tuning.share_of_excess * excess, tuning.finest * now.size)

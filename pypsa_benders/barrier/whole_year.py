"""Operate one year at given capacities by the barrier, as the paper does with its sub-problems."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array, csr_array

from pypsa_benders.barrier.crew import NUMERICAL, Crew
from pypsa_benders.barrier.descent import descend
from pypsa_benders.barrier.frame import Frame, Year, alone
from pypsa_benders.barrier.path import Path
from pypsa_benders.barrier.start import Point, cold_point
from pypsa_benders.barrier.tuning import Tuning
from pypsa_benders.barrier.windows import Growth
from pypsa_benders.errors import UnsupportedError
from pypsa_benders.execution.base import Context
from pypsa_benders.execution.inline import Inline
from pypsa_benders.problem.block import Block
from pypsa_benders.running.journal import Journal
from pypsa_benders.solvers.base import Program, Solution, Status
from pypsa_benders.solvers.chain import Solvers


class WholeYear:
    """Solves programs that have a block's rows, and its columns followed by slack. Each starts from the one before."""

    def __init__(self, block: Block, solvers: Solvers, accuracy: float) -> None:
        self._block, self._solvers, self._accuracy, self._tuning = block, solvers, accuracy, Tuning()
        self._midway: dict[tuple[int, int], Point] = {}

    def solve(self, program: Program, context: Context) -> Solution:
        """Return an operation without smear and an interior point's duals, or fail if the path stalls."""
        frame, shape = alone([Year.plain(self._as_block(program))], self._block.units.money), program.matrix.shape
        cold, warm = cold_point(frame, self._tuning.start), self._midway.pop(shape, None)
        for point in [cold] if warm is None else [warm, cold]:
            try:
                with np.errstate(all="ignore"):
                    if (solution := self._from(point, frame, program, context)) is not None:
                        return solution
            except (*NUMERICAL, UnsupportedError):
                continue
        return Solution(Status.FAILED, detail="the barrier stalled")

    def _from(self, point: Point, frame: Frame, program: Program, context: Context) -> Solution | None:
        tuning, midway = self._tuning, None
        here = Inline(time.time(), context.stop, context.memory())
        path = Path(frame, Crew(frame, here, context.stop, print, str, tuning), point, Journal())
        for _ in descend(path, self._accuracy, tuning, warm=point.years[0] is not None):
            if midway is None and path.standing.gap < tuning.start.year_midway_gap:
                midway = path.snapshot()[0]
        if path.standing.gap > self._accuracy:
            return None
        for left in range(tuning.settling_rounds, -1, -1):
            (proposal,) = path.snapshot()[1]
            year = proposal.point
            proven, none = -np.inf if proposal.cut is None else proposal.cut.constant / frame.money, np.empty(0)
            if path.standing.cost - proven <= 3 * self._accuracy * path.standing.size:
                operated = path.crew.order("operate", {0: (none, year, self._solvers, Growth(none, none))})[0]
                if operated is not None:
                    break
            if not left:
                return None
            path.step(tuning.careful, settle=True)
        self._midway = {} if midway is None else {program.matrix.shape: midway}
        y = np.zeros(len(program.cost))
        y[operated.columns] = operated.y
        return Solution(Status.OPTIMAL, y, year.dual[: len(program.row_lower)], program.value(y), proven)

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

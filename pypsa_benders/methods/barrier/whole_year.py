"""Operate one year at given capacities by the barrier, as the paper does with its sub-problems."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import UnsupportedError
from pypsa_benders.execution.base import Context
from pypsa_benders.methods.barrier.crew import NUMERICAL, logged
from pypsa_benders.methods.barrier.descent import descend, path_here
from pypsa_benders.methods.barrier.frame import Frame, Year, alone
from pypsa_benders.methods.barrier.ladder import Ladder
from pypsa_benders.methods.barrier.path import Path
from pypsa_benders.methods.barrier.start import Point, cold_point
from pypsa_benders.methods.barrier.tuning import YEAR_ALONE
from pypsa_benders.methods.barrier.windows import Growth, Windows
from pypsa_benders.problem.block import Block
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.solvers.base import Program, Solution, Status
from pypsa_benders.solvers.chain import Solvers


class Wish(Protocol):
    """The inputs of a program, and how well to solve it. Amounts are in the user's money.

    The cost is wanted to within ``tolerance``, or within a small share of its excess over the ``cut_value``. The duals
    may be those of inputs that are lifted to the ``floor``.
    """

    @property
    def z(self) -> Floats: ...
    @property
    def floor(self) -> Floats | float: ...
    @property
    def tolerance(self) -> float: ...
    @property
    def cut_value(self) -> float: ...


class WholeYear:
    """Solves programs that have a block's rows, and its columns followed by slack. Each starts from earlier ones.

    Between bounds that nearly meet, an interior point's duals are huge. The cut is then so steep that the master evades
    it by a trace of capacity. So the path is followed at lifted inputs, where the cut has the slopes that matter.
    """

    def __init__(self, block: Block, solvers: Solvers) -> None:
        self._block, self._solvers, self._ladder = block, solvers, Ladder(block, YEAR_ALONE.year)

    def solve(self, program: Program, wish: Wish, context: Context, *, operate: bool = True) -> Solution:
        """Return an interior point's duals and what they prove at the wish's own inputs, or fail if the path stalls.

        The columns are those of the interior point too, unless it is to ``operate`` the year without smear.
        """
        if not ((lifted := np.maximum(wish.z, wish.floor)) > wish.z).any():
            return self._solve_at(wish.z, program, wish, context, operate)
        for_the_cut = self._solve_at(lifted, program, wish, context, operate=False)
        if for_the_cut.status is Status.OPTIMAL and not operate:
            return for_the_cut
        # The lifted point overfills the storages, so an operation needs a path of its own.
        own = self._solve_at(wish.z, program, wish, context, operate)
        if for_the_cut.status is not Status.OPTIMAL or own.status is not Status.OPTIMAL:
            return own
        both = replace(own, dual=for_the_cut.dual, bound=for_the_cut.bound)
        # A tiny capacity may matter a great deal, and the lift would then hide that for ever.
        return both if self._explained(both, wish) else own

    def _explained(self, solution: Solution, wish: Wish) -> bool:
        """Tell whether the cut comes near the operation's cost, or at least much nearer than the earlier cuts."""
        money, tuning = self._block.units.money, YEAR_ALONE.year
        excess = solution.objective * money - wish.cut_value if np.isfinite(wish.cut_value) else 0.0
        allowed = max(tuning.proven_within * wish.tolerance, tuning.hidden_by_lift * excess)
        return (solution.objective - solution.bound) * money <= allowed

    def _solve_at(self, z: Floats, program: Program, wish: Wish, context: Context, operate: bool) -> Solution:
        frame = alone([Year.plain(self._as_block(self._moved(program, z)))], self._block.units.money)
        for warm in (True, False):
            with np.errstate(all="ignore"), logged("The barrier on a sub-problem", *NUMERICAL, UnsupportedError):
                if not warm:
                    self._ladder.clear()
                point = self._ladder.start(program, z) if warm else cold_point(frame, YEAR_ALONE.start)
                path = None if point is None else self._descend(frame, point, z, wish, context)
                for solution in () if path is None else self._endings(path, z, wish):
                    if found := self._operated(solution, program, context) if operate else solution:
                        return found
        return Solution(Status.FAILED, detail="the barrier stalled")

    def _descend(self, frame: Frame, point: Point, z: Floats, wish: Wish, context: Context) -> Path | None:
        path = path_here(frame, point, context.stop, context.memory(), YEAR_ALONE)
        for _ in descend(path, 0.0, YEAR_ALONE):
            self._ladder.pass_by(path, z)
            if path.standing.gap * path.standing.size <= _allowed(wish, path):
                return path
        return None

    def _endings(self, path: Path, z: Floats, wish: Wish) -> Iterator[Solution]:
        """Let the path settle, and yield each of its points whose duals prove its cost."""
        block, money = self._block, path.frame.money
        for left in range(YEAR_ALONE.settling_rounds, -1, -1):
            year, cost = path.point().years[0], path.standing.cost
            assert year is not None
            dual = year.dual[: len(block.row_lower)]
            cut = Cut.from_dual(0, block, dual, year.y[: len(block.cost)])
            if cut and (short := cost - cut.at(z) / money) <= YEAR_ALONE.year.proven_within * _allowed(wish, path):
                proven = cut.at(wish.z) / money
                yield Solution(Status.OPTIMAL, year.y, dual, proven + short, proven)
            if left:
                path.step(YEAR_ALONE.careful, settle=True)

    def _operated(self, interior: Solution, program: Program, context: Context) -> Solution | None:
        none, block = np.empty(0), self._as_block(program)
        held = Year.plain(block).wide
        windows = Windows(block, none, interior.primal, interior.dual, held, self._solvers, YEAR_ALONE.end)
        if (operated := windows.operate(0, block.steps, context.stop, Growth(none, none))) is None:
            return None
        y = np.zeros(len(program.cost))
        y[operated.columns] = operated.y
        return replace(interior, primal=y, objective=program.value(y))

    def _moved(self, program: Program, z: Floats) -> Program:
        lower, upper, row_lower, row_upper = self._block.bounds(z)
        lower, upper = np.append(lower, program.lower[len(lower) :]), np.append(upper, program.upper[len(upper) :])
        return replace(program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)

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

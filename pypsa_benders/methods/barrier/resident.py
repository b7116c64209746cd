"""What a worker keeps of one stretch, and the work on whole years that needs no more than their blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.execution.base import Context
from pypsa_benders.methods.barrier.columns import Aim
from pypsa_benders.methods.barrier.form import Mergers, standard_form
from pypsa_benders.methods.barrier.frame import Year
from pypsa_benders.methods.barrier.ordering import order, staged, stretch_starts
from pypsa_benders.methods.barrier.start import YearPoint, first_iterate
from pypsa_benders.methods.barrier.storage import Storage, check_width
from pypsa_benders.methods.barrier.stretch import Stretch, Survey, Values
from pypsa_benders.methods.barrier.tuning import Tuning
from pypsa_benders.methods.barrier.windows import Growth, Operated, Windows
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.model import TIMELESS
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.solvers.chain import Solvers

# A limit that has this share of its own size to spare does not bind, and has no price.
_SPARE = 1e-3


@dataclass(frozen=True)
class Opening:
    """What the master needs to know of a new stretch."""

    border_rows: Ints
    bounds: int
    survey: Survey
    spills: bool


@dataclass(frozen=True)
class Proposal:
    """A year's point, the cut from its duals if they give one, and the weight that they give to the year's cost."""

    point: YearPoint
    cut: Cut | None
    weight: float


class Resident:
    """Stretch ``number`` of the ``count`` of a year. It has no iterate until it is told to `begin`.

    Whoever runs its orders gives it their ``context`` first.
    """

    nbytes = 0
    context: Context
    stretch: Stretch

    def __init__(self, year: Year, number: int, count: int, tuning: Tuning) -> None:
        self.year, self._number, self._count, self._tuning = year, number, count, tuning
        self.storage = Storage(0.0)

    def begin(self, z: Floats, product: float, weights: Floats, given: YearPoint | None, share: float) -> Opening:
        """Start from a point, with this ``share`` of the process's memory budget."""
        block, memory = self.year.framed(), self.context.memory()
        form = standard_form(block)
        start, dual = first_iterate(block, form, z, product, weights, given, self._tuning.start)
        staging = staged(
            form.matrix, form.column_time, form.row_time, block.steps, self._count, chained=self.year.chained
        )
        check_width(staging.width + len(z), memory)
        self.storage = Storage(share * memory)
        self.stretch = Stretch(form, order(form.matrix, staging, self._number), start, dual, z, self.storage)
        return Opening(self.stretch.border_rows, self.stretch.bounds, self.stretch.survey(), self.storage.spilled > 0)

    def factorize(self, product: float, weights: Floats, aim: Aim, whole: bool) -> tuple[Floats, Floats]:
        """Return the matrix over the border, and the right-hand side of the round's first direction."""
        matrix = self.stretch.factorize(product, weights, self.context.stop, whole=whole)
        return matrix, self.stretch.ask((0.0, 0.0), aim)

    def propose(self, z: Floats, others: Sequence[Values], sub: int, feasibility: bool) -> Proposal:
        """Return the year's point, and a cut from its duals."""
        year, point = self.year, self.gathered(z, others)
        block, weight = year.block.without_limits_from(year.loose), year.weight_of_cost(point.dual)
        y, dual = point.y[: len(block.cost)], point.dual[: len(block.row_lower)]
        if not year.chained:
            return Proposal(point, None, 0.0)
        if feasibility or not weight:
            size = max(float(np.abs(dual).max(initial=0)), 1.0) if feasibility else 1.0
            return Proposal(point, Cut.from_dual(sub, block, dual / size, y, feasibility=True), size)
        inputs = year.base + year.unit * z[: len(year.base)]
        return Proposal(point, Cut.from_dual(sub, block, _binding(block, inputs, y, dual) / weight, y), weight)

    def gathered(self, z: Floats, others: Sequence[Values]) -> YearPoint:
        """Put the year's point together from this stretch and the ``others``."""
        block = self.year.framed()
        y, dual = np.zeros(sum(block.matrix.shape)), np.zeros(len(block.row_lower))
        for columns, values, rows, duals in (*others, self.stretch.point()):
            y[columns], dual[rows] = values, duals
        y = np.clip(y[: len(block.cost)], *block.bounds(z)[:2])
        Mergers.of(block).complete(block, z, y, dual)
        return YearPoint(y, dual)

    def operate(self, z: Floats, point: YearPoint, solvers: Solvers, growth: Growth | None) -> Operated | None:
        """Operate this stretch's steps at the block's own inputs, or with ``growth`` the whole year."""
        year = self.year
        block = year.block.without_limits_from(year.loose)
        dual = point.dual[: len(block.row_lower)] / (year.weight_of_cost(point.dual) or 1.0)
        windows = Windows(block, z, point.y[: len(block.cost)], dual, year.wide, solvers, self._tuning.end)
        first, end = (0, block.steps) if growth else stretch_starts(block.steps, self._count)[self._number :][:2]
        return windows.operate(first, end, self.context.stop, growth)


def _binding(block: Block, z: Floats, y: Floats, dual: Floats) -> Floats:
    """Return the duals, with 0 for the limits over all time that have plenty to spare."""
    limits = (block.row_time == TIMELESS) & (block.row_lower < block.row_upper)
    activity = block.matrix @ y + block.coupling @ z
    spare = np.minimum(activity - block.row_lower, block.row_upper - activity)
    return np.where(limits & (spare > _SPARE * (1 + np.abs(activity))), 0.0, dual)

"""Iterates from a year's earlier solves. The nearer the next capacities are, the later an iterate it may start from."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.program import BlockPoint, Point
from pypsa_benders.ipm.solver import Solver
from pypsa_benders.problem.block import Block

# Iterates are kept from this gap on, whenever the complementarity has fallen by the spacing.
_FIRST_GAP = 10.0
_SPACING = 3.0
# A start's complementarity is at least this many times what the change of the capacities is worth.
_MARGIN = 4.0


@dataclass(frozen=True)
class _Kept:
    """An iterate, its year in single precision, its complementarity, and the block's inputs at the time."""

    point: Point
    year: BlockPoint
    complementarity: float
    inputs: Floats


class YearStarts:
    """The iterates are in the order of the path."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._kept: list[_Kept] = []

    def clear(self) -> None:
        self._kept.clear()

    def consider(self, solver: Solver, inputs: Floats) -> None:
        """Keep the solver's iterate if it is far enough beyond the last one."""
        residuals = solver.residuals
        due = self._kept[-1].complementarity / _SPACING if self._kept else _FIRST_GAP * residuals.size
        if residuals.complementarity < due:
            point = solver.point()
            (year,) = point.blocks
            assert year is not None
            small = BlockPoint(year.y.astype(np.float32), year.dual.astype(np.float32))
            self._kept.append(_Kept(replace(point, blocks=[]), small, residuals.complementarity, inputs))

    def start(self, columns: int, inputs: Floats) -> Point | None:
        """Return the latest iterate that allows for the change of the inputs, and drop those after it."""
        while self._kept:
            kept = self._kept[-1]
            if len(kept.year.y) == columns and kept.complementarity >= _MARGIN * self._worth_of_change(kept, inputs):
                return replace(kept.point, blocks=[self._moved(kept, inputs)])
            self._kept.pop()
        return None

    def _worth_of_change(self, kept: _Kept, inputs: Floats) -> float:
        """Return what the moves of all bounds and rows are worth, if none makes up for another."""
        block, step = self._block, inputs - kept.inputs
        dual = kept.year.dual[: len(block.row_lower)]
        reduced = block.cost - dual @ block.matrix
        moves = np.where(reduced > 0, block.lower_slopes @ step, block.upper_slopes @ step)
        return float(np.abs(reduced) @ np.abs(moves) + np.abs(dual) @ np.abs(block.coupling @ step))

    def _moved(self, kept: _Kept, inputs: Floats) -> BlockPoint:
        """Keep each column at its share of the way between its bounds, so that those at a bound stay there."""
        lower, upper, _, _ = self._block.bounds(kept.inputs)
        new_lower, new_upper, _, _ = self._block.bounds(inputs)
        y = kept.year.y.astype(float)
        own = y[: len(lower)]
        moved = new_lower + (own - lower) / (upper - lower) * (new_upper - new_lower)
        np.copyto(own, moved, where=np.isfinite(moved) & ((new_lower != lower) | (new_upper != upper)))
        return BlockPoint(y, kept.year.dual.astype(float))

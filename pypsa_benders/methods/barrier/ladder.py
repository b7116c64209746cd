"""Points along a year's earlier paths. The nearer the next capacities are, the farther down its path may start."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.methods.barrier.path import Path
from pypsa_benders.methods.barrier.start import Point, YearPoint
from pypsa_benders.methods.barrier.tuning import YearTuning
from pypsa_benders.problem.block import Block
from pypsa_benders.solvers.base import Program


@dataclass(frozen=True)
class _Rung:
    """A point, its year in single precision, the sum of its products, and the block's inputs at the time."""

    point: Point
    year: YearPoint
    products: float
    z: Floats


class Ladder:
    """The rungs are in the order of the path."""

    def __init__(self, block: Block, tuning: YearTuning) -> None:
        self._block, self._tuning, self._rungs = block, tuning, list[_Rung]()

    def clear(self) -> None:
        self._rungs.clear()

    def pass_by(self, path: Path, z: Floats) -> None:
        """Keep the path's point if it is far enough below the last one."""
        now, tuning = path.standing, self._tuning
        if now.products < (self._rungs[-1].products / tuning.rung_spacing if self._rungs else tuning.top * now.size):
            point = path.point()
            own = point.years[0]
            assert own is not None
            year = YearPoint(own.y.astype(np.float32), own.dual.astype(np.float32))
            self._rungs.append(_Rung(replace(point, years=point.years[1:]), year, now.products, z))

    def start(self, program: Program, z: Floats) -> Point | None:
        """Return the lowest point that leaves room for the change of the inputs, and drop those below it."""
        while self._rungs:
            rung = self._rungs[-1]
            if len(rung.year.y) == len(program.cost) and rung.products >= self._tuning.room * self._shock(rung, z):
                return replace(rung.point, years=[self._moved(rung, z), *rung.point.years])
            self._rungs.pop()
        return None

    def _shock(self, rung: _Rung, z: Floats) -> float:
        """Return what the moves of all bounds and rows are worth, if none makes up for another."""
        block, step = self._block, z - rung.z
        dual = rung.year.dual[: len(block.row_lower)]
        reduced = block.cost - dual @ block.matrix
        moves = np.where(reduced > 0, block.lower_slopes @ step, block.upper_slopes @ step)
        return float(np.abs(reduced) @ np.abs(moves) + np.abs(dual) @ np.abs(block.coupling @ step))

    def _moved(self, rung: _Rung, z: Floats) -> YearPoint:
        """Keep each column at its share of the way between its bounds, so that those at a bound stay there."""
        (lower, upper), (new_lower, new_upper) = (self._block.bounds(inputs)[:2] for inputs in (rung.z, z))
        y = rung.year.y.astype(float)
        own, width = y[: len(lower)], upper - lower
        moved = new_lower + (own - lower) / width * (new_upper - new_lower)
        np.copyto(own, moved, where=np.isfinite(moved) & ((new_lower != lower) | (new_upper != upper)))
        return YearPoint(y, rung.year.dual.astype(float))

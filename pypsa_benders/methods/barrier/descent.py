"""When the path is far enough down to try an ending, and when it has stalled."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from pypsa_benders.execution.inline import Inline
from pypsa_benders.methods.barrier.crew import Crew
from pypsa_benders.methods.barrier.frame import Frame, alone
from pypsa_benders.methods.barrier.path import Path
from pypsa_benders.methods.barrier.start import Point, cold_point
from pypsa_benders.methods.barrier.tuning import EndTuning, Tuning
from pypsa_benders.problem.joint import Problem
from pypsa_benders.running.journal import Journal

logger = logging.getLogger(__name__)

# A round makes progress if it takes the products or the misses below this share of their best.
_PROGRESS = 0.8
_MET = 1e-7


def final_gap(problem: Problem, target: float, tuning: EndTuning) -> float:
    """Return the iterate's gap at which to end. Where rounds are cheap, the path goes on for sharper prices."""
    widths = (len(block.row_lower) / block.steps / tuning.cheap_rows for block in problem.blocks)
    work = sum(len(block.cost) * max(1.0, width) ** 2 for block, width in zip(problem.blocks, widths, strict=True))
    return min(tuning.depth * target, tuning.cheap_depth if work <= tuning.cheap_columns else 1.0)


def path_here(frame: Frame, point: Point, stop: Callable[[], bool], memory: float | None, tuning: Tuning) -> Path:
    """Return a path whose years are all in this thread, within a budget of ``memory``."""
    return Path(frame, Crew(frame, Inline(time.time(), stop, memory), stop, print, str, tuning), point, Journal())


def descend(path: Path, depth: float, tuning: Tuning, *, careful: bool = False, warm: bool = False) -> Iterator[None]:
    """Take rounds until the iterate's own gap is below ``depth``, or it no longer improves. Yield after each.

    A ``warm`` point fails early if the first rounds get nowhere.
    """
    best, idle = path.standing, 0
    travelled = 0.0
    products, miss = best.products + abs(best.priced_misses), best.miss
    for taken in range(tuning.most_rounds):
        if warm and taken >= tuning.warm_rounds and travelled < tuning.warm_step * (taken - 1):
            raise ArithmeticError("The warm point is too far from the path.")
        if path.standing.gap <= depth or idle >= tuning.patience:
            return
        path.fade(tuning.end)
        # Overshoots leave a noise in the rows that is larger than a small gap.
        bold = not careful and idle < tuning.patience // 3 and path.standing.gap > tuning.careful_below
        travelled += path.step(tuning.descent if bold else tuning.careful)
        now, idle = path.standing, idle + 1
        logger.debug("%s", now)
        if (left := now.products + abs(now.priced_misses)) < _PROGRESS * products:
            products, idle = left, 0
        if _MET < now.miss < _PROGRESS * miss:
            miss, idle = now.miss, 0
        yield


def caught_up(frame: Frame, point: Point, hire: Callable[[Frame], Crew], tuning: Tuning) -> Point:
    """Return a warm point with its new years brought as far down the path as the others, at its capacities."""
    new = [k for k, given in enumerate(point.years[:-1]) if given is None]
    if not new or any(year.tail for year in frame.years):
        return point
    held = [
        replace(year, base=year.base + year.unit * point.z[frame.inputs[k][: len(year.unit)]], unit=0 * year.unit)
        for k in new
        for year in [frame.years[k]]
    ]
    own = alone(held, frame.money)
    path = Path(own, hire(own), cold_point(own, tuning.start), Journal())
    for _ in descend(path, 0.0, tuning):
        if path.standing.product <= point.product:
            break
    found = dict(zip(new, path.point().years, strict=False))
    return replace(point, years=[found.get(k, given) for k, given in enumerate(point.years)])

"""When the path is far enough down to try an ending, and when it has stalled."""

from __future__ import annotations

import logging
from collections.abc import Iterator

from pypsa_benders.barrier.path import Path
from pypsa_benders.barrier.tuning import Tuning

logger = logging.getLogger(__name__)

# A round makes progress if it takes the products or the misses below this share of their best.
_PROGRESS = 0.8
_MET = 1e-7


def descend(path: Path, depth: float, tuning: Tuning, *, careful: bool = False) -> Iterator[None]:
    """Take rounds until the iterate's own gap is below ``depth``, or it no longer improves. Yield after each."""
    best, idle = path.standing, 0
    products, miss = best.products + abs(best.priced_misses), best.miss
    for _ in range(tuning.most_rounds):
        if path.standing.gap <= depth or idle >= tuning.patience:
            return
        path.fade(tuning.end)
        # Overshoots leave a noise in the rows that is larger than a small gap.
        bold = not careful and idle < tuning.patience // 3 and path.standing.gap > tuning.careful_below
        path.step(tuning.descent if bold else tuning.careful)
        now, idle = path.standing, idle + 1
        logger.debug("%s", now)
        if (left := now.products + abs(now.priced_misses)) < _PROGRESS * products:
            products, idle = left, 0
        if _MET < now.miss < _PROGRESS * miss:
            miss, idle = now.miss, 0
        yield

"""Notice when a search gets nowhere, whatever its estimates claim."""

from __future__ import annotations

import numpy as np

from pypsa_benders.arrays import Floats

# Rounds without progress after which candidates are solved in full, and after which the search drops its aids.
_CHECK_AFTER, _DESPAIR_AFTER = 5.0, 10.0
_REPEATS = 4


class Stall:
    """Counts the rounds since one of several gaps last fell by a hundredth.

    Gaps count only down to the target, so the count is reset only a finite number of times.
    """

    def __init__(self, target: float) -> None:
        self._target = target
        self._plain_points: list[Floats] = []
        self.reset()

    def reset(self) -> None:
        self._rounds = 0.0
        self._lowest: Floats | float = np.inf

    def spend(self, rounds: float) -> None:
        self._rounds += max(rounds, 0.1)

    def observe(self, *gaps: float) -> None:
        now = np.maximum(gaps, self._target)
        better = now < 0.99 * self._lowest
        if better.any():
            self._rounds, self._lowest = 0.0, np.where(better, now, self._lowest)

    @property
    def slow(self) -> bool:
        return self._rounds > _CHECK_AFTER

    @property
    def stuck(self) -> bool:
        return self._rounds > _DESPAIR_AFTER

    def repeats(self, z: Floats) -> bool:
        """Tell whether the plain master keeps returning this point, although it was solved in full each time."""
        count = sum(np.allclose(z, earlier, rtol=1e-9, atol=0) for earlier in self._plain_points)
        self._plain_points = [*self._plain_points[-2 * _REPEATS :], z]
        return count >= _REPEATS

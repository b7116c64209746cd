"""Search for the least factors on the value of lost load at which each place meets a standard in hours."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

# A place that fails is given a value that is larger by at least the first, and at most the second of these.
_LEAST_RISE, _MOST_RISE = 1.1, 10.0
# No value is raised beyond this factor.
HIGHEST_FACTOR = 1000.0


@dataclass
class ValueSearch:
    """Raises the factors where the ``standard`` fails until it holds everywhere, and then lowers them by bisection.

    A plant is built once it earns its cost in the hours of lost load, so these fall about as the value rises. That
    gives the first guesses. Places affect each other, so only factors that were tried together are ever accepted.

    Attributes
    ----------
    factors
        Those to try next, by place.
    failed
        For each place, the highest factor at which it has failed, or 0.
    accepted
        The lowest factors that have met the standard, if any have.
    """

    standard: float
    tolerance: float
    factors: pd.Series
    failed: pd.Series = field(init=False)
    accepted: pd.Series | None = None
    _rises: pd.Series = field(init=False)

    def __post_init__(self) -> None:
        self.failed = 0.0 * self.factors
        self._rises = 0.0 * self.factors

    @property
    def excess(self) -> float:
        """By what share an accepted factor may still lie above the least."""
        if self.accepted is None:
            return np.inf
        return float((self.accepted / self.failed.clip(lower=1.0)).max() - 1)

    @property
    def is_over(self) -> bool:
        return self.excess <= self.tolerance or (self.accepted is None and self.failed.max() >= HIGHEST_FACTOR)

    def take(self, hours: pd.Series) -> bool:
        """Take the loss of load expectation at the `factors`, choose the next, and tell whether these are accepted."""
        fails = hours > self.standard * (1 + 1e-9)
        if not fails.any():
            self.accepted = self.factors
        elif self.accepted is None:
            self._raise(hours, fails)
            return False
        else:
            # A place can also fail because its neighbour has come to build less.
            is_lowered = self.factors < self.accepted
            guilty = fails & is_lowered if (fails & is_lowered).any() else is_lowered
            self.failed = self.failed.mask(guilty, self.factors)
        lowest = self.failed.clip(lower=1.0)
        is_open = self.accepted > (1 + self.tolerance) * lowest
        self.factors = self.accepted.mask(is_open, np.sqrt(lowest * self.accepted))
        return not fails.any()

    def _raise(self, hours: pd.Series, fails: pd.Series) -> None:
        self.failed = self.failed.mask(fails, self.factors)
        # Where the hours do not follow the value, the rises grow.
        least = (self._rises**2).clip(lower=_LEAST_RISE)
        rises = np.maximum(hours / max(self.standard, 1e-9), least).clip(upper=_MOST_RISE)
        self._rises = rises.where(fails, 0.0)
        self.factors = (self.factors * rises.where(fails, 1.0)).clip(upper=HIGHEST_FACTOR)

"""When a run must stop: a time limit, Ctrl-C or SIGTERM."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from pypsa_benders.proof.diagnosis import Ending

INTERRUPTED = Ending("user_interrupt", "The run was interrupted.")
OUT_OF_TIME = Ending("time_limit", "The time limit was reached.")
# The conditions that end a whole study, and not only one of its runs.
STOPS = ("time_limit", "user_interrupt", "terminated_by_limit")


class Stopper:
    """Is true, when called, once the run must stop. A signal only sets a flag, so no state is left half changed.

    A run that is part of another also stops, at once, when the ``outer`` one does.
    """

    def __init__(self, outer: Callable[[], bool] = bool) -> None:
        self._outer = outer
        self.began, self._started = time.time(), time.monotonic()
        self.limit = self._deadline = math.inf
        self.interrupted = False

    def limit_to(self, seconds: float | None) -> None:
        """Stop this long after the call began, at the latest."""
        if seconds is not None:
            self.limit = min(self.limit, self._started + seconds)
            self._deadline = min(self._deadline, self.limit)

    def reserve(self, seconds: float) -> None:
        """Stop this much earlier, but use at least half of the time that is left."""
        if self.seconds_left > 0:
            self.limit -= min(seconds, self.seconds_left / 2)
            self._deadline = min(self._deadline, self.limit)

    def __call__(self) -> bool:
        return time.monotonic() >= self._deadline or self._outer()

    @property
    def seconds_left(self) -> float:
        return self.limit - time.monotonic()

    @property
    def ending(self) -> Ending:
        return INTERRUPTED if self.interrupted else OUT_OF_TIME

    def interrupt(self, number: int = 0) -> None:
        self.interrupted, self.limit, self._deadline = True, time.monotonic(), -math.inf

    def allow(self, seconds: float) -> None:
        """Let work go on for at least this long from now, to bring the run to an end."""
        self._deadline = max(self.limit, time.monotonic() + seconds)

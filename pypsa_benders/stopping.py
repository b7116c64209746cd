"""When a run must stop: a time limit, Ctrl-C or SIGTERM."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from pypsa_benders.benders.diagnosis import Ending

INTERRUPTED = Ending("user_interrupt", "The run was interrupted.")
OUT_OF_TIME = Ending("time_limit", "The time limit was reached.")


class Stopper:
    """Is true, when called, once the run must stop. A signal only sets a flag, so no state is left half changed."""

    def __init__(self, time_limit: float | None) -> None:
        self.began = time.time()
        self.limit = math.inf if time_limit is None else time.monotonic() + time_limit
        self.interrupted = False
        self._deadline = self.limit

    def __call__(self) -> bool:
        return time.monotonic() >= self._deadline

    @property
    def seconds_left(self) -> float:
        return self.limit - time.monotonic()

    @property
    def ending(self) -> Ending:
        return INTERRUPTED if self.interrupted else OUT_OF_TIME

    def interrupt(self) -> None:
        self.interrupted, self.limit, self._deadline = True, time.monotonic(), -math.inf

    def allow(self, seconds: float) -> None:
        """Let work go on for at least this long from now, to bring the run to an end."""
        self._deadline = max(self.limit, time.monotonic() + seconds)

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Take the first Ctrl-C or SIGTERM as a request to stop. A second Ctrl-C raises as usual."""

        def handle(number: int, frame: FrameType | None) -> None:
            if self.interrupted and number == signal.SIGINT:
                raise KeyboardInterrupt
            self.interrupt()

        is_main = threading.current_thread() is threading.main_thread()
        numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if is_main and signal.getsignal(n) is not None]
        before = {number: signal.signal(number, handle) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

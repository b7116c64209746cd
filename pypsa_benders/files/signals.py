"""Take Ctrl-C and SIGTERM as requests, so that no state and no file is left half changed."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def caught(react: Callable[[int], None]) -> Iterator[None]:
    """Call ``react`` with each signal's number, in place of its handler. A second Ctrl-C raises as usual."""

    def handle(number: int, frame: FrameType | None) -> None:
        if seen and number == signal.SIGINT:
            raise KeyboardInterrupt
        seen.append(number)
        react(number)

    seen: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if is_main and signal.getsignal(n) is not None]
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def deferred() -> Iterator[None]:
    """Hold the signals back, and deliver them afterwards."""
    held: list[int] = []
    try:
        with caught(held.append):
            yield
    finally:
        for number in dict.fromkeys(held):
            signal.raise_signal(number)

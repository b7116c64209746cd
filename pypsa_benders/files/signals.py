"""Take Ctrl-C and SIGTERM as requests, so that no state and no file is left half changed.

Ctrl-C is meant for one run. SIGTERM is meant for the program, so it stays pending after the run that it has stopped:
the program can save that run's result, and ends when it asks for more work.
"""

from __future__ import annotations

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any

logger = logging.getLogger(__name__)


@dataclass
class _Sigterm:
    """Whether one is ``pending``, the program's ``handler`` that it was kept from, and how many runs catch it now."""

    pending: bool = False
    handler: Any = None
    catchers: int = 0


_sigterm = _Sigterm()


@contextmanager
def caught(react: Callable[[int], None]) -> Iterator[None]:
    """Call ``react`` with each signal's number, in place of its handler. A second Ctrl-C raises as usual.

    A SIGTERM that is pending is delivered first, and if the program goes on, ``react`` is told of it at once.
    """

    def remember(number: int) -> None:
        if number == signal.SIGTERM:
            _sigterm.pending = True
        react(number)

    if deliver_pending() or _sigterm.pending:
        react(signal.SIGTERM)
    if not _in_main_thread():
        yield
        return
    if not _sigterm.catchers:
        _sigterm.handler = signal.getsignal(signal.SIGTERM)
    _sigterm.catchers += 1
    try:
        with _handled(remember):
            yield
    finally:
        _sigterm.catchers -= 1


def deliver_pending() -> bool:
    """Do what a pending SIGTERM would have done if no run had caught it, and tell whether a handler has taken it.

    Within a run it stays pending. If the program has set another handler since, it is dropped.

    Raises
    ------
    SystemExit
        If the program has no handler. Unlike the signal itself, this lets it close its files.
    """
    if not _sigterm.pending or _sigterm.catchers or not _in_main_thread():
        return False
    handler = _sigterm.handler if signal.getsignal(signal.SIGTERM) == _sigterm.handler else signal.SIG_IGN
    if handler == signal.SIG_DFL:
        logger.warning("This process has received SIGTERM, so it ends instead of starting another run.")
        raise SystemExit(128 + signal.SIGTERM)
    _sigterm.pending = False
    if callable(handler):
        handler(signal.SIGTERM, None)
    return callable(handler)


@contextmanager
def deferred() -> Iterator[None]:
    """Hold the signals back, and deliver them afterwards."""
    held: list[int] = []
    try:
        with _handled(held.append):
            yield
    finally:
        for number in dict.fromkeys(held):
            signal.raise_signal(number)


@contextmanager
def _handled(react: Callable[[int], None]) -> Iterator[None]:
    def handle(number: int, frame: FrameType | None) -> None:
        if seen and number == signal.SIGINT:
            raise KeyboardInterrupt
        seen.append(number)
        react(number)

    seen: list[int] = []
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if _in_main_thread() and signal.getsignal(n) is not None]
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()

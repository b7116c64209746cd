"""Keep PyPSA's warnings and log lines, which would repeat for every scenario, from the user."""

from __future__ import annotations

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# Warning filters and log levels belong to the process, so threads must take turns to restore them rightly.
_TURN = threading.RLock()


@contextmanager
def in_turn() -> Iterator[None]:
    """Wait until no other thread is quiet, and keep it so."""
    with _TURN:
        yield


@contextmanager
def quiet() -> Iterator[None]:
    """Silence PyPSA and linopy for a while."""
    loggers = [logging.getLogger(name) for name in ("pypsa", "linopy")]
    # Each new network calls logging.basicConfig, which does nothing while the root logger has a handler.
    guard = logging.NullHandler()
    with _TURN, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        levels = [logger.level for logger in loggers]
        logging.root.addHandler(guard)
        try:
            for logger in loggers:
                logger.setLevel(logging.CRITICAL)
            yield
        finally:
            logging.root.removeHandler(guard)
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)

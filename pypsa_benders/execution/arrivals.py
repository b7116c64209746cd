"""Collect what other threads have finished."""

from __future__ import annotations

import contextlib
import queue

from pypsa_benders.benders.executor import Value


def drain(source: queue.SimpleQueue[Value], timeout: float) -> list[Value]:
    """Return all that has arrived, after waiting at most this long for the first."""
    arrived = []
    with contextlib.suppress(queue.Empty):
        arrived.append(source.get(timeout=timeout))
        while True:
            arrived.append(source.get_nowait())
    return arrived

"""Show how each run of a grid is getting on, wherever it runs."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from distributed import get_worker

from pypsa_benders.running.journal import Iteration
from pypsa_benders.running.progress import bounds_text

_SECONDS_BETWEEN = 5.0


@dataclass
class RunReporter:
    """Passes a line on a run's first iteration to ``show``, and then one every few seconds."""

    title: str
    show: Callable[[str], None]
    _shown: float = field(default=-_SECONDS_BETWEEN, init=False)

    def __call__(self, row: Iteration) -> None:
        if (now := time.monotonic()) - self._shown >= _SECONDS_BETWEEN:
            self._shown = now
            self.show(f"{self.title}: solves {row.solves:5d}  {bounds_text(row.lower_bound, row.upper_bound, row.gap)}")


def send_to_client(topic: str, line: str) -> None:
    """Send a line from a Dask worker to the client that has subscribed to the topic."""
    get_worker().log_event(topic, line)

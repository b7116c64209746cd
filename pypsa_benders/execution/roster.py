"""Which workers a Dask cluster has, and what became of those that left."""

from __future__ import annotations

import math
import time
from typing import Any, Self

import distributed

from pypsa_benders.errors import SolverError

_ROLL_CALL_SECONDS = 0.5


class Roster:
    """The answer to the last roll call.

    Attributes
    ----------
    present
        The addresses of all workers, also of those that are paused or being retired.
    running
        A name for each thread that takes tasks: its worker's address, with a number if that has several.
    """

    def __init__(self, client: distributed.Client) -> None:
        self._client, self._called = client, -math.inf
        self.present: set[str] = set()
        self.running: list[str] = []
        self._paused_since: dict[str, float] = {}

    def current(self) -> Self:
        """Call the roll, unless that was done just now."""
        if (now := time.monotonic()) - self._called >= _ROLL_CALL_SECONDS:
            running = self._ask(self._client.scheduler.ncores_running)
            self.present = set(self._ask(self._client.scheduler.ncores))
            self.running = [
                address if count == 1 else f"{address} #{thread}"
                for address, count in sorted(running.items())
                for thread in range(count)
                if address in self.present
            ]
            self._paused_since = {each: self._paused_since.get(each, now) for each in self.present - set(running)}
            self._called = time.monotonic()
        return self

    def paused_for(self, address: str, seconds: float) -> bool:
        """Tell whether a worker has been paused for this long. If so, its time starts anew."""
        long = time.monotonic() - self._paused_since.get(address, math.inf) >= seconds
        if long:
            del self._paused_since[address]
        return long

    def neighbours(self, address: str) -> int:
        """Return how many workers share a worker's machine, itself included."""
        return max(1, sum(_host(other) == _host(address) for other in self.present))

    def crashed_on(self, address: str) -> set[str]:
        """Return the tasks that a worker had when it died. One that was retired did not die."""
        events = self._ask(self._client.scheduler.events, topic=address)
        removals = [event for _, event in events if isinstance(event, dict) and event.get("action") == "remove-worker"]
        return {key for event in removals if not event.get("expected") for key in event.get("processing-tasks", ())}

    def _ask(self, question: Any, **arguments: Any) -> Any:
        try:
            return self._client.sync(question, callback_timeout=300, **arguments)
        except Exception as error:  # a closed client fails in many ways
            raise SolverError(f"The connection to the Dask scheduler is lost ({error!r}).") from error


def _host(address: str) -> str:
    return address.rpartition("/" if address.startswith("inproc") else ":")[0]

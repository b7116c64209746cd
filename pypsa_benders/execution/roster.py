"""Which workers a Dask cluster has, and what became of those that left."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from typing import Any, Self

import distributed

from pypsa_benders.errors import InterruptError, SolverError

_ROLL_CALL_SECONDS = 0.5
_ANSWER_SECONDS = 300.0
_POLL_SECONDS = 0.25


class Roster:
    """The answer to the last roll call.

    Attributes
    ----------
    present
        The addresses of all workers, also of those that are paused or being retired.
    running
        A name for each thread that takes tasks: its worker's address, with a number if that has several.
    """

    def __init__(self, client: distributed.Client, stop: Callable[[], bool], deserted: Callable[[], bool]) -> None:
        self._client = client
        self._stop = stop
        self._deserted = deserted
        self._called = -math.inf
        self.present: set[str] = set()
        self.running: list[str] = []
        self._paused_since: dict[str, float] = {}

    def current(self) -> Self:
        """Call the roll, unless that was done just now. A run that must stop does not wait for a slow answer."""
        if self._deserted():
            raise SolverError(
                "All local worker processes have died, and starting them again has not helped. If they ran out of "
                "memory, use fewer workers or a lower worker_memory."
            )
        if time.monotonic() - self._called >= _ROLL_CALL_SECONDS:
            with suppress(InterruptError):
                self._call_roll()
            self._called = time.monotonic()
        return self

    def _call_roll(self) -> None:
        running = self._ask("ncores_running")
        self.present = set(self._ask("ncores"))
        self.running = [
            address if count == 1 else f"{address} #{thread}"
            for address, count in sorted(running.items())
            for thread in range(count)
            if address in self.present
        ]
        now = time.monotonic()
        self._paused_since = {each: self._paused_since.get(each, now) for each in self.present - set(running)}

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
        try:
            events = self._ask("events", topic=address)
        except InterruptError:
            return set()
        removals = [event for _, event in events if isinstance(event, dict) and event.get("action") == "remove-worker"]
        return {key for event in removals if not event.get("expected") for key in event.get("processing-tasks", ())}

    def _ask(self, handler: str, **arguments: Any) -> Any:
        """Call one of the scheduler's handlers. Polls are counted, so that the time of a suspension is not."""
        try:
            if self._client.scheduler is None:
                raise ConnectionError("the client is closed")
            question = getattr(self._client.scheduler, handler)(**arguments)
            answer = asyncio.run_coroutine_threadsafe(question, self._client.loop.asyncio_loop)
            for _ in range(round(_ANSWER_SECONDS / _POLL_SECONDS)):
                if wait([answer], _POLL_SECONDS).done:
                    return answer.result()
                if self._client.status == "closed":
                    raise ConnectionError("the client is closed")
                if self._stop():
                    break
            else:
                raise TimeoutError(f"no answer within {_ANSWER_SECONDS:g} s")
        except Exception as error:  # a closed client fails in many ways
            raise lost_scheduler(error) from error
        raise InterruptError


def lost_scheduler(cause: BaseException) -> SolverError:
    """Return the error that ends a run whose client has no scheduler any more."""
    return SolverError(f"The connection to the Dask scheduler is lost ({cause!r}).")


def _host(address: str) -> str:
    return address.rpartition("/" if address.startswith("inproc") else ":")[0]

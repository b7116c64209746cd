"""Remember a request to stop across several solves. One that proves its gap at that moment does not report it."""

from __future__ import annotations

from dataclasses import replace

from pypsa_benders.api.session import Call
from pypsa_benders.running.journal import Iteration


class StopRequests:
    """Watches the solves that are made with its ``call``."""

    def __init__(self, call: Call) -> None:
        self._callback, self._asked = call.options.callback, False
        self.call = replace(call, options=call.options.but(callback=self._observe))

    @property
    def condition(self) -> str | None:
        """Why no further solve may begin, if none may."""
        if self._asked:
            return "terminated_by_limit"
        return self.call.stopper.ending.condition if self.call.stopper.seconds_left <= 0 else None

    def _observe(self, row: Iteration) -> bool:
        self._asked |= self._callback is not None and bool(self._callback(row))
        return self._asked

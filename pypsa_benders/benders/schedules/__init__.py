"""When the master solves, and which worker solves what."""

from typing import Protocol

from pypsa_benders.benders.run import Run
from pypsa_benders.benders.schedules.asynchronous import Dynamic, Static
from pypsa_benders.benders.schedules.rounds import Rounds

__all__ = ["SCHEDULES", "Dynamic", "Rounds", "Schedule", "Static"]


class Schedule(Protocol):
    """Drives a run from its first centre to its end."""

    @property
    def pinned(self) -> bool:
        """Whether each sub-problem belongs to one worker."""

    def iterate(self, run: Run) -> None: ...


SCHEDULES: dict[str, Schedule] = {
    "sequential": Rounds(),
    "synchronous": Rounds(),
    "static": Static(),
    "dynamic": Dynamic(),
}

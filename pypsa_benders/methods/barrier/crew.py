"""The stretches of all years on their workers, and the orders that reach them."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from pypsa_benders.errors import InterruptError
from pypsa_benders.execution.base import Context, Done, Executor
from pypsa_benders.execution.cache import usable_memory
from pypsa_benders.execution.dispatch import Dispatcher
from pypsa_benders.methods.barrier.frame import Frame, Year
from pypsa_benders.methods.barrier.resident import Resident
from pypsa_benders.methods.barrier.tuning import CrewTuning, Tuning

logger = logging.getLogger(__name__)

NUMERICAL = ArithmeticError, np.linalg.LinAlgError


@contextmanager
def logged(work: str, *errors: type[Exception]) -> Iterator[None]:
    """Log these errors, and go on after the work that they ended."""
    try:
        yield
    except errors as error:
        logger.info("%s failed: %r.", work, error)


class LostError(Exception):
    """A worker has gone, and its stretches' iterates with it."""


@dataclass(frozen=True, eq=False)
class Order:
    """A call of a `Resident`'s method, by its dotted name."""

    key: int
    name: str
    arguments: tuple[Any, ...]

    def run(self, state: Resident, context: Context) -> Any:
        state.context = context
        try:
            with np.errstate(all="ignore"):
                return attrgetter(self.name)(state)(*self.arguments)
        except NUMERICAL as error:
            return error
        finally:
            state.storage.release()


@dataclass(frozen=True)
class _Residents:
    years: list[Year]
    count: int
    tuning: Tuning
    name: Callable[[int], str]

    def __len__(self) -> int:
        return len(self.years) * self.count

    def fresh(self, key: int) -> Resident:
        return Resident(self.years[key // self.count], key % self.count, self.count, self.tuning)

    def label(self, key: int) -> str:
        return self.name(key // self.count)


class Crew:
    """Each stretch stays on one worker. The master's block has the last key, and stays in this process.

    Attributes
    ----------
    keys
        For each year, and then for the master's block, the keys of its stretches.
    worked
        Where, when and for how long each key has worked since this was last emptied.
    """

    def __init__(
        self,
        frame: Frame,
        executor: Executor,
        stop: Callable[[], bool],
        notify: Callable[[str], None],
        name: Callable[[int], str],
        tuning: Tuning,
    ) -> None:
        self._stop, self._executor, self.tuning = stop, executor, tuning
        count = stretch_count(frame, len(executor.workers()), tuning.crew)
        self._dispatcher = Dispatcher(_Residents(frame.years, count, tuning, name), executor, stop, notify)
        while not (workers := executor.workers()):
            self._dispatcher.collect()
        size = len(frame.years) * count
        self._places = [workers[key % len(workers)] for key in range(size)]
        self.workers = len(workers)
        self.keys = [range(first, first + count) for first in range(0, size, count)] + [range(size, size + 1)]
        self.worked: dict[int, Done] = {}
        self._master = Resident(frame.master(), 0, 1, tuning)

    def __len__(self) -> int:
        return len(self._places) + 1

    def memory_shares(self) -> list[float]:
        """Return each key's share of its process's budget."""
        processes = [self._executor.process_of(worker) for worker in self._places]
        counts = Counter(processes)
        return [1 / counts[process] for process in processes] + [1.0]

    @property
    def outgrown(self) -> bool:
        """Whether so many workers have joined that it pays to share the years anew."""
        return min(len(self._executor.workers()), 2 * len(self._places)) >= 1.5 * self.workers

    def order(self, name: str, arguments: Mapping[int, tuple[Any, ...]]) -> dict[int, Any]:
        """Have some keys call a method with their arguments, and return the answers in the same order."""
        batches: dict[str, list[Order]] = {}
        for key in (key for key in arguments if key < len(self._places)):
            batches.setdefault(self._places[key], []).append(Order(key, name, arguments[key]))
        for worker, orders in batches.items():
            self._dispatcher.send(worker, orders)
        answers = dict.fromkeys(arguments)
        if (own := len(self._places)) in arguments:
            answers[own] = Order(own, name, arguments[own]).run(self._master, Context(bool, {}, usable_memory))
        while self._dispatcher.busy:
            for done in self._dispatcher.collect():
                answers[done.task.key] = done.value
                if (so_far := self.worked.setdefault(done.task.key, done)) is not done:
                    so_far.seconds += done.seconds
                done.task = done.value = None
        if self._dispatcher.lost:
            self._dispatcher.lost.clear()
            raise InterruptError if self._stop() else LostError
        for answer in answers.values():
            if isinstance(answer, Exception):
                raise answer
        return answers

    def everyone(self, name: str, *arguments: Any) -> list[Any]:
        return list(self.order(name, dict.fromkeys(range(len(self)), arguments)).values())

    def rest(self) -> None:
        """Wait for the orders that an interrupt has left under way."""
        while self._dispatcher.busy:
            self._dispatcher.collect()
        self._dispatcher.lost.clear()


def stretch_count(frame: Frame, workers: int, tuning: CrewTuning) -> int:
    """Return into how many stretches to cut each year, so that the busiest worker has the least to do."""
    blocks, workers = [year.block for year in frame.years], max(workers, 1)
    most = min(min(len(block.cost) // tuning.least_columns, block.steps // tuning.least_steps) for block in blocks)

    def load(count: int) -> float:
        return math.ceil(len(blocks) * count / workers) / count * (1 + tuning.cost_of_a_cut * math.log2(count))

    return min(range(1, max(1, min(most, workers)) + 1), key=load)

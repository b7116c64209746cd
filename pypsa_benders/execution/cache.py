"""What the workers of one process keep between tasks, within a memory budget."""

from __future__ import annotations

import functools
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence

from pypsa_benders.errors import InterruptError
from pypsa_benders.execution.base import Context, Done, Task, TaskState

SHARE_OF_MEMORY = 0.4
# Any machine has room for this, and asking how much it has takes longer than a small run.
_CERTAIN_BYTES = 50e6


@functools.cache
def usable_memory() -> int:
    """Return the bytes that this machine has, or that its container or job may use."""
    from distributed.system import memory_limit

    return int(memory_limit())


class WorkerCache:
    """One run's states in one process. Its threads share them.

    When the budget is full, the state used last makes room: the tasks go round and round, so dropping the oldest
    would drop each just before its turn. Without a ``budget``, it is a share of the usable memory.
    """

    def __init__(self, budget: float | None, stop: Callable[[], bool]) -> None:
        self.budget, self.closed = budget, False
        self.context = Context(lambda: self.closed or stop(), {}, self._allowed)
        self._states: OrderedDict[int, tuple[TaskState, int]] = OrderedDict()
        self._lock = threading.Lock()
        self.held = 0

    def _allowed(self) -> float:
        return SHARE_OF_MEMORY * usable_memory() if self.budget is None else self.budget

    @property
    def warm(self) -> list[int]:
        with self._lock:
            return list(self._states)

    def run(self, tasks: Sequence[Task], fresh: Callable[[int], TaskState | None]) -> list[Done]:
        """Run the tasks whose states are here or to be had ``fresh``, until told to stop."""
        done = []
        for task in tasks:
            if (state := self._take(task.key) or fresh(task.key)) is None:
                continue
            start, clock = time.time(), time.perf_counter()
            try:
                done.append(Done(task, task.run(state, self.context), start, time.perf_counter() - clock))
            except InterruptError:
                break
            finally:
                self._put_back(task.key, state)
        return done

    def clear(self) -> None:
        with self._lock:
            self._states.clear()
            self.context.hints.clear()
            self.held = 0

    def shrink(self) -> None:
        """Keep half as much from now on."""
        with self._lock:
            self.budget = self.held / 2
            self._make_room(0)

    def _take(self, key: int) -> TaskState | None:
        with self._lock:
            state, size = self._states.pop(key, (None, 0))
            self.held -= size
            return state

    def _put_back(self, key: int, state: TaskState) -> None:
        with self._lock:
            if key not in self._states:
                self._make_room(size := state.nbytes)
                self._states[key] = state, size
                self.held += size

    def _make_room(self, size: int) -> None:
        if self.budget is None and self.held + size > _CERTAIN_BYTES:
            self.budget = self._allowed()
        while self.budget is not None and self.held and self.held + size > self.budget:
            last = next(key for key in reversed(self._states) if self._states[key][1])
            self.held -= self._states.pop(last)[1]

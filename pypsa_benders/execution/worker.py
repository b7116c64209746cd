"""The functions that run on Dask workers."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pypsa_benders.execution.base import Done, Task, TaskState
from pypsa_benders.execution.cache import SHARE_OF_MEMORY, WorkerCache, usable_memory

# A run that was killed cannot clean up, so its data goes once it has been unused for this long.
_ABANDONED_SECONDS = 3600.0

# By run and worker address, since several workers may share a process.
CACHES: dict[tuple[str, str], WorkerCache] = {}
_last_used: dict[tuple[str, str], float] = {}
_closed: deque[str] = deque(maxlen=100)
_lock = threading.Lock()


@dataclass(frozen=True)
class Reply:
    """A batch's values, the keys whose states the worker now holds, and its clock at the end."""

    done: list[Done]
    warm: list[int]
    clock: float


def run_batch(
    run: str, budget: float | None, neighbours: int, tasks: Sequence[Task], sent: dict[int, TaskState]
) -> Reply:
    """Run a batch in its run's cache, which the first batch opens. ``neighbours`` workers share this machine."""
    from distributed import get_worker

    place = run, get_worker().address
    with _lock:
        if run in _closed:
            return Reply([], [], time.time())
        if place not in CACHES:
            for old in [old for old, used in _last_used.items() if used < time.time() - _ABANDONED_SECONDS]:
                del CACHES[old], _last_used[old]
            CACHES[place] = WorkerCache(budget or SHARE_OF_MEMORY * worker_memory(neighbours), bool)
        cache, _last_used[place] = CACHES[place], time.time()
    done = cache.run(tasks, sent.get)
    for each in done:
        # The caller has the task, which may be large.
        each.task = next(number for number, task in enumerate(tasks) if task is each.task)
    return Reply(done, cache.warm, time.time())


def worker_memory(neighbours: int) -> float:
    """Return this worker's own limit, or its part of the machine if that is less."""
    from distributed import get_worker

    return min(get_worker().memory_manager.memory_limit or float("inf"), usable_memory() / neighbours)


def relieve(run: str, dask_worker: Any) -> bool:
    """Free memory on a paused worker that has nothing left to finish, and tell whether it has nothing."""
    idle = not dask_worker.state.executing_count
    if idle and (cache := CACHES.get((run, dask_worker.address))) is not None:
        cache.shrink()
    return idle


def close_run(run: str) -> None:
    """Interrupt a run's tasks in this process, and drop its data."""
    with _lock:
        _closed.append(run)
        for place in [place for place in CACHES if place[0] == run]:
            del _last_used[place]
            CACHES.pop(place).closed = True

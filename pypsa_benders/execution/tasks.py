"""The functions that run on Dask workers."""

from __future__ import annotations

import threading
import time
from collections import deque
from dataclasses import dataclass

import psutil

from pypsa_benders.benders.subproblem import Job, Outcome
from pypsa_benders.execution.workshop import Workshop
from pypsa_benders.problem.block import Block
from pypsa_benders.solvers.chain import Solvers

# A run that was killed cannot clean up, so its data goes once it has been unused for this long.
_ABANDONED_SECONDS = 3600.0
_SHARE_OF_MEMORY = 0.4

WORKSHOPS: dict[str, Workshop] = {}
_last_used: dict[str, float] = {}
_closed: deque[str] = deque(maxlen=100)
_lock = threading.Lock()


class Order:
    """A batch, with the blocks that its worker lacks. It is no dataclass, so that Dask does not search it."""

    def __init__(
        self, run: str, solvers: Solvers, budget: float | None, jobs: list[Job], blocks: dict[int, Block]
    ) -> None:
        self.run, self.solvers, self.budget, self.jobs, self.blocks = run, solvers, budget, jobs, blocks


@dataclass(frozen=True)
class Reply:
    """A batch's outcomes, the sub-problems that the worker now holds, and its clock at the end."""

    outcomes: list[Outcome]
    warm: list[int]
    clock: float


def solve_batch(order: Order) -> Reply:
    """Solve a batch in its run's workshop, which the first batch opens."""
    with _lock:
        if order.run in _closed:
            return Reply([], [], time.time())
        if order.run not in WORKSHOPS:
            for run in [run for run, used in _last_used.items() if used < time.time() - _ABANDONED_SECONDS]:
                del WORKSHOPS[run], _last_used[run]
            WORKSHOPS[order.run] = Workshop(order.solvers, order.budget or _worker_budget())
        workshop, _last_used[order.run] = WORKSHOPS[order.run], time.time()
    outcomes = workshop.solve(order.jobs, order.blocks)
    return Reply(outcomes, workshop.warm, time.time())


def close_run(run: str) -> None:
    """Interrupt a run's solves in this process, and drop its data."""
    with _lock:
        _closed.append(run)
        _last_used.pop(run, None)
        if run in WORKSHOPS:
            WORKSHOPS.pop(run).closed = True


def default_budget() -> float:
    """Return how many bytes of warm sub-problems a process without a memory limit may keep."""
    return _SHARE_OF_MEMORY * psutil.virtual_memory().total


def _worker_budget() -> float:
    from distributed import get_worker

    limit = get_worker().memory_manager.memory_limit
    return _SHARE_OF_MEMORY * limit if limit else default_budget()

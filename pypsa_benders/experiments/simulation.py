"""The real schedules on more workers than the machine has, against a simulated clock.

Every solve and every master really runs, one after another. The clock advances as if each had run on its own
worker for its measured time. Sending work costs nothing here.
"""

from __future__ import annotations

import heapq
import itertools
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any

import pandas as pd
import pypsa
from threadpoolctl import threadpool_limits

from pypsa_benders.api.checked_call import checked_call
from pypsa_benders.api.conclusion import conclude
from pypsa_benders.api.optimisation import optimise
from pypsa_benders.api.options import Options
from pypsa_benders.api.preparation import prepare
from pypsa_benders.api.result import Result
from pypsa_benders.api.session import build, phases, recipes_for
from pypsa_benders.errors import SolverError
from pypsa_benders.execution.base import Delivery, Task, Value
from pypsa_benders.execution.inline import Inline
from pypsa_benders.network.build.recipes import recipes
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.years.inputs import gather
from pypsa_benders.problem.joint import Problem
from pypsa_benders.running.stopping import Stopper
from pypsa_benders.solvers.chain import Solvers


class SimulatedCluster(Inline):
    """An executor whose solves take ``slowdown`` times as long as they really do."""

    shortest_batch = 0.15

    def __init__(self, workers: int, slowdown: float) -> None:
        super().__init__(0.0, bool, float("inf"))
        self._slowdown = slowdown
        self._workers = [f"worker {number + 1}" for number in range(workers)]
        self._events: list[tuple[float, int, Callable[[], Delivery | None]]] = []
        self._order = itertools.count()
        # Time outside this class, such as a master that the workers wait for, passes as it does.
        self._offset = -time.thread_time()

    def now(self) -> float:
        return time.thread_time() + self._offset

    def workers(self) -> list[str]:
        return self._workers

    def _off_the_clock(self, call: Callable[[], Value]) -> tuple[Value, float]:
        before = time.thread_time()
        value = call()
        seconds = time.thread_time() - before
        self._offset -= seconds
        return value, seconds

    def _at(self, moment: float, event: Callable[[], Delivery | None]) -> None:
        heapq.heappush(self._events, (moment, next(self._order), event))

    def submit(self, worker: str, tasks: Sequence[Task]) -> None:
        end, batch = self.now(), []
        for task in tasks:
            (done,), seconds = self._off_the_clock(partial(self._cache.run, [task], self._states.fresh))
            done.worker, done.start, done.seconds = worker, end, seconds * self._slowdown
            batch.append(done)
            end += done.seconds
        self._at(end, partial(Delivery, worker, tasks, batch))

    def aside(self, call: Callable[[], Value]) -> Future[Value]:
        answer: Future[Value] = Future()
        value, seconds = self._off_the_clock(call)
        self._at(self.now() + seconds, partial(answer.set_result, value))
        return answer

    def wait(self, timeout: float) -> list[Delivery]:
        if self._events:
            self._offset += max(0.0, self._events[0][0] - self.now())
        ended, now = [], self.now()
        while self._events and self._events[0][0] <= now:
            ended.append(heapq.heappop(self._events)[2]())
        return [delivery for delivery in ended if delivery is not None]


def solve_simulated(network: pypsa.Network, keywords: Mapping[str, Any], workers: int) -> Result:
    """Do what `solve` does, but search on so many simulated workers. The search's times are those of their clock."""
    call = checked_call(Stopper(), keywords)
    scenarios = gather(network)
    built, seconds = build(scenarios, recipes_for(scenarios, call), call, Inline(0.0, bool))
    with threadpool_limits(1):
        cluster = SimulatedCluster(workers, slowdown=1.0)
        outcome = optimise(built.problem, call.options, call.solvers, cluster, call.stopper)
    if outcome.failure is not None:
        raise outcome.failure
    timings = phases(outcome.journal, seconds, seconds + cluster.now())
    return conclude(scenarios, call.model_options, built.layouts, outcome, timings)


def scaling(
    network: pypsa.Network, workers: Sequence[int], settings: Sequence[Options], blocks: int | None, slowdown: float
) -> pd.DataFrame:
    """Return the simulated seconds from the first candidate to the proof, for each setting and number of workers."""
    scenarios = gather(network)
    models = recipes(scenarios, ModelOptions.from_keywords())
    by_barrier = any(options.method == "barrier" for options in settings)
    problem = prepare(scenarios, models, 1 if by_barrier else blocks, map)[0]
    rows = [_simulate(problem, options, count, slowdown) for count in workers for options in settings]
    return pd.DataFrame(rows).set_index(["workers", "schedule"])


def _simulate(problem: Problem, options: Options, workers: int, slowdown: float) -> dict[str, object]:
    cluster = SimulatedCluster(workers, slowdown)
    outcome = optimise(problem, options, Solvers.named("highs", {}), cluster)
    if outcome.failure is not None or outcome.proof is None:
        raise outcome.failure or SolverError(outcome.ending.message)
    seconds, solves = cluster.now() - outcome.journal.steps.get("start", 0.0), outcome.journal.solves
    schedule = options.schedule if isinstance(options.schedule, str) else type(options.schedule).__name__.lower()
    return {
        "workers": workers,
        "schedule": "barrier" if options.method == "barrier" else schedule,
        "gap, %": 100 * outcome.proof.gap,
        "solves": len(solves),
        "simulated seconds": seconds,
        "idle, %": 100 * (1 - sum(solve.seconds for solve in solves) / (workers * seconds)),
    }

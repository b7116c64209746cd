"""The one entry point on arrays: run a method on a problem, and stop in good order."""

from __future__ import annotations

import contextlib
import weakref
from dataclasses import dataclass, field, replace

import numpy as np

from pypsa_benders.api.choices import choose_methods
from pypsa_benders.api.options import Options
from pypsa_benders.errors import InterruptError, SolverError
from pypsa_benders.execution.base import Executor
from pypsa_benders.methods.driver import Driver
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.bound import Certificate
from pypsa_benders.proof.diagnosis import Ending, crossed_limits
from pypsa_benders.proof.free_capacities import shrink_free_capacities
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.checkpoint import Checkpoint
from pypsa_benders.running.journal import Iteration, Journal
from pypsa_benders.running.method import Resources
from pypsa_benders.running.progress import Progress
from pypsa_benders.running.stopping import OUT_OF_TIME, Stopper
from pypsa_benders.solvers.chain import Solvers
from pypsa_benders.warmstart.start import Start

# After the time limit or a signal: how long the last solves may take, and then the prices.
_GRACE_SECONDS = 2.0


@dataclass(frozen=True)
class RunOutcome:
    """How a run ended, what it proved, and the multipliers behind its prices. A `SolverError` is its ``failure``."""

    ending: Ending
    proof: Proof | None = None
    journal: Journal = field(default_factory=Journal)
    prices: Certificate | None = None
    failure: SolverError | None = None
    method: str = "cuts"
    kept: dict[str, np.ndarray] = field(default_factory=dict)
    polished: bool = False


def optimise(
    problem: Problem,
    options: Options,
    solvers: Solvers,
    executor: Executor,
    stopper: Stopper | None = None,
    progress: Progress | None = None,
    checkpoint: Checkpoint | None = None,
    start: Start | None = None,
    journal: Journal | None = None,
) -> RunOutcome:
    """Solve a problem by the method that the options stand for. A ``journal`` is added to."""
    stop, shown = stopper or Stopper(), progress or Progress(enabled=False)
    solvers = solvers.until(stop)
    proof, journal, failure = Proof(problem, options.gap), journal or Journal(), None
    first_row = len(journal.history)
    saved = {} if checkpoint is None else checkpoint.restore(proof, journal, stop)
    most_rows = len(journal.history) + (options.max_iterations or np.inf)

    def observe(row: Iteration) -> Ending | None:
        driver = weak_driver()
        assert driver is not None
        shown.iteration(row)
        if checkpoint is not None and checkpoint.is_due:
            checkpoint.save(proof, driver.saved, journal)
        try:
            if options.callback is not None and options.callback(replace(row, names=tuple(problem.names))):
                return Ending("terminated_by_limit", "The callback stopped the run.")
        except KeyboardInterrupt:
            stop.interrupt()
        if stop():
            return stop.ending
        if len(journal.history) >= most_rows:
            return Ending("iteration_limit", "The iteration limit was reached.")
        return OUT_OF_TIME if stop.seconds_left < driver.method.seconds_to_finish() else None

    resources = Resources(solvers, executor, stop, shown.warn, observe, journal, None if saved else start)
    driver = choose_methods(proof, options, resources, saved)
    # The driver holds `observe`. A cycle would keep the method's arrays in memory while the plan is written.
    weak_driver = weakref.ref(driver)
    try:
        ending = crossed_limits(problem, solvers) or _run(driver, stop)
    except InterruptError:
        ending = stop.ending
    except SolverError as error:
        ending, failure = Ending("error", str(error)), error
    finally:
        if checkpoint is not None:
            checkpoint.save(proof, driver.saved, journal)
    prices = None
    if proof.plan is not None and not ending.without_optimum:
        stop.allow(_GRACE_SECONDS)
        prices = driver.prices()
        proof.offer_plan(shrink_free_capacities(proof.problem, proof.plan), proof.plan.primals, replace=True)
        journal.history[first_row:] = _with_falling_costs(journal.history[first_row:], proof)
    if journal.history:
        last = replace(journal.history[-1], lower_bound=proof.lower, upper_bound=proof.upper, gap=proof.gap)
        journal.history[-1] = replace(last, seconds=executor.now(), solves=len(journal.solves))
    if failure is None:
        ending = proof.verdict(ending)
    ending = replace(ending, message=" ".join([ending.message, *driver.reasons]))
    return RunOutcome(ending, proof, journal, prices, failure, driver.name, driver.kept(), driver.is_polished)


def _with_falling_costs(rows: list[Iteration], proof: Proof) -> list[Iteration]:
    """A plan may give way to a tidier one that costs a little more. The history tells only of plans that were kept."""
    costs = np.maximum.accumulate([proof.upper, *(row.upper_bound for row in reversed(rows))])[:0:-1].tolist()
    return [
        row if cost == row.upper_bound else replace(row, upper_bound=cost, gap=proof.gap_between(row.lower_bound, cost))
        for row, cost in zip(rows, costs, strict=True)
    ]


def _run(driver: Driver, stop: Stopper) -> Ending:
    try:
        ending = driver.run()
        driver.polish()
    except InterruptError:
        ending = stop.ending
    method, has_plan = driver.method, driver.has_final_plan
    if not (driver.proof.closed and has_plan) and not ending.without_optimum:
        stop.allow(_GRACE_SECONDS if has_plan else max(2 * _GRACE_SECONDS, 3 * method.seconds_to_finish()))
        with contextlib.suppress(InterruptError):
            method.finish_early()
    return ending

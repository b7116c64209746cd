"""One call of `solve`: build, search, stop in good order, and write."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from pypsa_benders import automatic
from pypsa_benders.benders import checkpoint
from pypsa_benders.benders.diagnosis import Ending
from pypsa_benders.benders.dispatch import Dispatcher
from pypsa_benders.benders.journal import Iteration
from pypsa_benders.benders.run import Run
from pypsa_benders.errors import SolverError
from pypsa_benders.execution.choice import Place, open_executor
from pypsa_benders.execution.tasks import default_budget
from pypsa_benders.execution.workshop import Workshop
from pypsa_benders.network.building import ModelOptions, Recipe
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.slicing import copy_network, model_size
from pypsa_benders.options import Options
from pypsa_benders.outcome import WITHOUT_OPTIMUM, conclude
from pypsa_benders.preparation import Prepared, prepare
from pypsa_benders.report.progress import Progress, bounds_text
from pypsa_benders.result import Result
from pypsa_benders.solvers.chain import InterruptError, Solvers
from pypsa_benders.stopping import OUT_OF_TIME, Stopper

logger = logging.getLogger(__name__)

OPTIMAL = Ending("optimal", "The plan is proven to be within the gap of the optimum.")
# After the time limit or a signal: how long the last solves may take, and then the master's prices.
_GRACE_SECONDS = 2.0


class Session:
    """Holds what the phases of a run share."""

    def __init__(
        self,
        scenarios: Scenarios,
        options: Options,
        model_options: ModelOptions,
        solvers: Solvers,
        stopper: Stopper,
    ) -> None:
        self.scenarios, self.options, self.model_options = scenarios, options, model_options
        self.solvers, self.stopper = solvers, stopper
        self.saved = None if options.checkpoint is None else checkpoint.read(options.checkpoint)
        self.progress = Progress(enabled=options.progress)
        self.workshop = Workshop(solvers, default_budget())
        self.prepared: Prepared | None = None
        self.run: Run | None = None
        self.writer: checkpoint.Writer | None = None
        self.timings = dict.fromkeys(("build", "start", "master", "subproblems", "write", "total"), 0.0)
        self._iterations = 0

    def solve(self, recipes: Iterable[Recipe]) -> Result:
        with self.progress:
            try:
                with self._executor() as executor:
                    ending = self._build_and_search(recipes, executor)
            except SolverError as error:
                aside = replace(self.scenarios, joint=copy_network(self.scenarios.joint))
                error.result = self._conclude(aside, Ending("error", str(error)))
                raise
            result = self._conclude(self.scenarios, ending)
        bounds = bounds_text(result.lower_bound, result.total_cost, result.gap)
        self.progress.note(f"{result.condition}: {bounds}  time {self.timings['total']:.1f} s. {result.message}")
        return result

    def _notify(self, text: str) -> None:
        if self.options.progress:
            self.progress.note(text)
        else:
            logger.warning("%s", text)

    def _executor(self) -> AbstractContextManager[Place]:
        options = self.options
        workers = automatic.local_workers(options.workers, model_size(self.scenarios), options.schedule)
        if options.worker_memory:
            self.workshop.budget = options.worker_memory * max(1, workers)
        return open_executor(
            self.workshop,
            None if options.schedule == "sequential" else options.client,
            workers,
            # The clock of a resumed run goes on from where it was.
            began=self.stopper.began - (0.0 if self.saved is None else self.saved.seconds),
            stop=self.stopper,
            notify=self._notify,
            worker_memory=options.worker_memory,
        )

    def _build_and_search(self, recipes: Iterable[Recipe], executor: Place) -> Ending:
        try:
            self.run = run = self._set_up(recipes, executor)
        except InterruptError:
            return self.stopper.ending
        finally:
            self.timings["build"] = time.time() - self.stopper.began
        search, earlier = run.search, 0 if self.saved is None else len(self.saved.arrays["history_seconds"])
        try:
            ending = self._search(run)
        finally:
            run.amend_last_row()
            if self.writer is not None:
                self.writer.save(search)
            self.timings["start"] = run.start_seconds
            self.timings["master"] = sum(row.master_seconds for row in search.journal.history[earlier:])
            self.timings["subproblems"] = max(0.0, time.time() - self.stopper.began - sum(self.timings.values()))
        return OPTIMAL if search.bounds.closed else ending

    def _set_up(self, recipes: Iterable[Recipe], executor: Place) -> Run:
        options, names = self.options, self.scenarios.names
        self.progress.phase(f"Building {len(names)} {'model' if len(names) == 1 else 'models'}")
        wanted = None if isinstance(options.blocks, str) else int(options.blocks)
        blocks = [wanted] * len(names) if self.saved is None else self.saved.blocks(names, wanted)
        self.prepared = prepare(self.scenarios, recipes, blocks, executor.map)
        problem = self.prepared.problem
        self.solvers.chosen.check_size(*np.max([block.matrix.shape for block in problem.blocks], axis=0))
        if self.saved is not None:
            self.saved.check(problem, self.prepared.fingerprints)
        if options.checkpoint is not None:
            self.writer = checkpoint.Writer(options.checkpoint, self.prepared.fingerprints)
        self.workshop.blocks = problem.blocks
        self.progress.phase(f"Solving {len(problem)} sub-problems with {problem.shared} first-stage variables")
        dispatcher = Dispatcher(problem, executor, self.stopper, self._notify)
        return automatic.assemble(options, self.solvers, dispatcher, self.stopper, self._observe)

    def _search(self, run: Run) -> Ending:
        search = run.search
        try:
            run.begin(None if self.saved is None else self.saved.restore(search))
            if not run.over:
                automatic.schedule(self.options).iterate(run)
        except InterruptError:
            search.ending = self.stopper.ending
        ending = search.ending or OPTIMAL
        if not search.bounds.closed and ending.condition not in WITHOUT_OPTIMUM:
            self.stopper.allow(_GRACE_SECONDS if search.bounds.plan else 2 * _GRACE_SECONDS)
            with contextlib.suppress(InterruptError):
                run.close()
        return ending

    def _observe(self, row: Iteration) -> Ending | None:
        assert self.run is not None
        self._iterations += 1
        self.progress.iteration(row)
        if self.writer is not None:
            self.writer.save_if_due(self.run.search)
        try:
            if self.options.callback is not None and self.options.callback(row):
                return Ending("terminated_by_limit", "The callback stopped the run.")
        except KeyboardInterrupt:
            self.stopper.interrupt()
        if self.stopper():
            return self.stopper.ending
        if self._iterations >= (self.options.max_iterations or np.inf):
            return Ending("iteration_limit", "The iteration limit was reached.")
        return OUT_OF_TIME if self.stopper.seconds_left + _GRACE_SECONDS < self.run.seconds_to_close() else None

    def _conclude(self, scenarios: Scenarios, ending: Ending) -> Result:
        clock = time.time()
        self.stopper.allow(np.inf if ending is OPTIMAL else _GRACE_SECONDS)
        layouts = [] if self.prepared is None else self.prepared.layouts
        search = None if self.run is None else self.run.search
        result = conclude(scenarios, self.model_options, layouts, search, ending, self.timings)
        self.timings.update(write=time.time() - clock, total=time.time() - self.stopper.began)
        return result

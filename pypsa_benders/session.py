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
from pypsa_benders.benders.journal import Iteration
from pypsa_benders.benders.run import Run
from pypsa_benders.errors import InterruptError, SolverError
from pypsa_benders.execution.base import Executor
from pypsa_benders.execution.choice import open_executor
from pypsa_benders.network.building import ModelOptions, Recipe
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.slicing import copy_network, model_size
from pypsa_benders.options import Options
from pypsa_benders.outcome import WITHOUT_OPTIMUM, conclude
from pypsa_benders.preparation import Prepared, prepare
from pypsa_benders.proof.bound import Certificate
from pypsa_benders.proof.diagnosis import Ending
from pypsa_benders.report.progress import Progress, bounds_text
from pypsa_benders.result import Result
from pypsa_benders.solvers.chain import Solvers
from pypsa_benders.stopping import OUT_OF_TIME, Stopper

logger = logging.getLogger(__name__)

OPTIMAL = Ending("optimal", "The plan is proven to be within the gap of the optimum.")
# After the time limit or a signal: how long the last solves may take, and then the master's prices.
_GRACE_SECONDS = 2.0
# Writing the plan takes at most this share of the time that building the models took.
_WRITING_SHARE = 0.3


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
        self.progress = Progress(enabled=options.progress, log=model_options.log_fn)
        self.prepared: Prepared | None = None
        self.run: Run | None = None
        self.certificate: Certificate | None = None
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
        self.progress.note(text)
        if not self.progress.enabled:
            logger.warning("%s", text)

    def _executor(self) -> AbstractContextManager[Executor]:
        options = self.options
        workers = automatic.local_workers(options.workers, model_size(self.scenarios), options.schedule)
        return open_executor(
            None if options.schedule == "sequential" else options.client,
            workers,
            # The clock of a resumed run goes on from where it was.
            began=self.stopper.began - (0.0 if self.saved is None else self.saved.seconds),
            stop=self.stopper,
            notify=self._notify,
            worker_memory=options.worker_memory,
            in_process=self.solvers.chosen.threads_only,
        )

    def _build_and_search(self, recipes: Iterable[Recipe], executor: Executor) -> Ending:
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
        if search.proof.fault is not None:
            return Ending("suboptimal", search.proof.fault)
        return OPTIMAL if search.proof.closed else ending

    def _set_up(self, recipes: Iterable[Recipe], executor: Executor) -> Run:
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
            self.writer = checkpoint.Writer(options.checkpoint, self.prepared.fingerprints, self.saved)
        self.stopper.reserve(_WRITING_SHARE * max(self.prepared.seconds, time.time() - self.stopper.began))
        solver = type(self.solvers.chosen).__name__.replace("Highs", "HiGHS")
        self.progress.phase(
            f"Solving {len(problem)} sub-problems with {problem.shared} first-stage variables by {solver}"
        )
        return automatic.assemble(problem, options, self.solvers, executor, self.stopper, self._notify, self._observe)

    def _search(self, run: Run) -> Ending:
        assert self.prepared is not None
        search = run.search
        try:
            resumed = None if self.saved is None else self.saved.restore(search, self.prepared.first_units)
            run.finish(automatic.schedule(self.options).iterate, resumed)
        except InterruptError:
            search.ending = self.stopper.ending
        ending = search.ending or OPTIMAL
        if not search.proof.closed and ending.condition not in WITHOUT_OPTIMUM:
            self.stopper.allow(_GRACE_SECONDS if search.proof.plan else 2 * _GRACE_SECONDS)
            with contextlib.suppress(InterruptError):
                run.close()
        if search.proof.plan is not None and ending.condition not in WITHOUT_OPTIMUM:
            self.stopper.allow(_GRACE_SECONDS)
            with contextlib.suppress(InterruptError):
                self.certificate = run.last_certificate()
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
        return OUT_OF_TIME if self.stopper.seconds_left < self.run.seconds_to_close() else None

    def _conclude(self, scenarios: Scenarios, ending: Ending) -> Result:
        clock = time.time()
        layouts = [] if self.prepared is None else self.prepared.layouts
        search = None if self.run is None else self.run.search
        result = conclude(scenarios, self.model_options, layouts, search, self.certificate, ending, self.timings)
        self.timings.update(write=time.time() - clock, total=time.time() - self.stopper.began)
        return result

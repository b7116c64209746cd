"""One call of `solve`: build the models, optimise, and write the plan."""

from __future__ import annotations

import time
from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace

import numpy as np

from pypsa_benders.api.choices import SIZES, builds_at_once, local_workers, years_built_together
from pypsa_benders.api.conclusion import conclude
from pypsa_benders.api.earlier_models import accept_earlier_models
from pypsa_benders.api.optimisation import RunOutcome, optimise
from pypsa_benders.api.options import Options
from pypsa_benders.api.preparation import prepare
from pypsa_benders.api.result import Result
from pypsa_benders.api.travel import must_stay_here
from pypsa_benders.api.warm_start import ModelCache, WarmStart, lightened, reuse, splitting, start_arrays_of
from pypsa_benders.errors import InterruptError, SolverError
from pypsa_benders.execution.base import Executor
from pypsa_benders.execution.choice import open_executor
from pypsa_benders.network.build.recipes import Recipe, recipes
from pypsa_benders.network.build.repeats import without_repeats
from pypsa_benders.network.copying import copy_network, model_size
from pypsa_benders.network.fingerprint import Fingerprint, fingerprint
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import Layout
from pypsa_benders.network.private import lent_model
from pypsa_benders.network.recosting import Models
from pypsa_benders.network.row_names import row_names
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.diagnosis import Ending
from pypsa_benders.running.checkpoint import Checkpoint
from pypsa_benders.running.journal import Journal
from pypsa_benders.running.progress import Progress, bounds_text
from pypsa_benders.running.stopping import Stopper
from pypsa_benders.solvers.chain import Solvers
from pypsa_benders.warmstart.arrays import StartArrays, as_array, describe
from pypsa_benders.warmstart.matching import match

# Writing the plan takes at most this share of the time that building the models took.
_WRITING_SHARE = 0.3
# For the sake of a later start, a result fetches models from the user's cluster only up to this many operating columns.
_MOST_DOWNLOADED_COLUMNS = 100_000


@dataclass(frozen=True)
class Call:
    """The user's checked keywords, the call's clock, the run to start from, and its usable models."""

    options: Options
    model_options: ModelOptions
    solvers: Solvers
    stopper: Stopper
    start: WarmStart | None = None
    models: Models = field(default_factory=dict)


@dataclass(frozen=True)
class Built:
    """The models, what their columns and rows stand for, and how many of them are the start's."""

    problem: Problem
    layouts: list[Layout]
    description: StartArrays
    reused: int = 0

    @classmethod
    def of(cls, problem: Problem, layouts: list[Layout], reused: int = 0) -> Built:
        return cls(problem, layouts, describe(problem, list(map(row_names, layouts))), reused)


def solve_once(scenarios: Scenarios, call: Call) -> Result:
    """Solve, and leave in the result what a later run can start from."""
    options, start = call.options, call.start
    before = fingerprint(scenarios, call.model_options)
    if start is not None:
        call = replace(call, models=start.models(scenarios, before, options, call.model_options))
    return solve_scenarios(scenarios, recipes_for(scenarios, call), call, before)


def recipes_for(scenarios: Scenarios, call: Call) -> Iterable[Recipe]:
    """Check the input, and choose the way of building that suits its size and what is left to build."""
    few = len(call.models) >= SIZES.mostly_built * len(scenarios.names)
    size = model_size(scenarios)
    at_once = builds_at_once(call.options, size) and not few
    together = years_built_together(call.options, size, len(scenarios.names))
    return recipes(scenarios, call.model_options, at_once=at_once, together=together, known=call.models)


def solve_scenarios(
    scenarios: Scenarios, source: Iterable[Recipe], call: Call, before: Fingerprint | None = None
) -> Result:
    """Solve, and fill ``scenarios.joint`` unless the run fails. With the network's fingerprint, leave a warm start."""
    with Progress(enabled=call.options.progress, log=call.model_options.log_fn) as progress:
        with ExitStack() as workers:
            outcome, built, building = _build_and_optimise(scenarios, source, call, progress, workers)
            timings, clock = phases(outcome.journal, building, time.time() - call.stopper.began), time.time()
            if outcome.failure is not None:
                scenarios = replace(scenarios, joint=copy_network(scenarios.joint))
            result = conclude(scenarios, call.model_options, [] if built is None else built.layouts, outcome, timings)
            if before is not None and built is not None:
                result = _with_start_arrays(result, scenarios, call, built, outcome, before)
        timings.update(write=time.time() - clock, total=time.time() - call.stopper.began)
    if outcome.failure is not None:
        outcome.failure.result = result
        raise outcome.failure
    bounds = bounds_text(result.lower_bound, result.total_cost, result.gap)
    progress.note(f"{result.condition}: {bounds}  time {timings['total']:.1f} s. {result.message}")
    return result


def without_plan(scenarios: Scenarios, call: Call, ending: Ending) -> Result:
    """Return the result of a call that has ended so, with the network as it was."""
    outcome, seconds = RunOutcome(ending), time.time() - call.stopper.began
    result = conclude(scenarios, call.model_options, [], outcome, phases(outcome.journal, seconds, seconds))
    return replace(result, message=ending.message)


def phases(journal: Journal, building: float, seconds: float) -> dict[str, float]:
    """Share out the ``seconds`` until the plan is written."""
    master = sum(spent for step, spent in journal.steps.items() if step.endswith("master"))
    timings = {"build": building, "start": journal.steps.get("start", 0.0), "master": master}
    return timings | {"subproblems": max(0.0, seconds - sum(timings.values())), "write": 0.0, "total": seconds}


def _with_start_arrays(
    result: Result, scenarios: Scenarios, call: Call, built: Built, outcome: RunOutcome, before: Fingerprint
) -> Result:
    start_arrays, proof = start_arrays_of(outcome, built.description), lightened(outcome.proof)
    if before.is_complete:
        start_arrays["inputs"] = as_array(before.with_costs)
    memory = ModelCache(call.model_options, scenarios.has_chosen)
    problem = built.problem
    stays_on_cluster = call.options.client is not None and problem.operating_columns > _MOST_DOWNLOADED_COLUMNS
    if proof is not None and (problem.is_at_hand or not stays_on_cluster):
        problem.download()
        marks = before, fingerprint(scenarios, call.model_options)
        memory = replace(memory, splitting=splitting(call.options), fingerprints=marks, layouts=tuple(built.layouts))
        memory = replace(memory, proof=proof, prices=outcome.prices)
    return replace(result, start_arrays=start_arrays, memory=memory)


def workers_for(
    scenarios: Scenarios, call: Call, progress: Progress, seconds_before: float = 0.0
) -> AbstractContextManager[Executor]:
    """Open the place where the models are built and solved."""
    options = call.options
    client = None if options.schedule == "sequential" else options.client
    workers = local_workers(options.workers, model_size(scenarios), options.schedule)
    each_year = call.model_options.each_year if scenarios.joint.has_scenarios else None
    stays_here = (client is not None or workers > 0) and must_stay_here(scenarios, [each_year], client)
    return open_executor(
        client,
        workers,
        began=call.stopper.began - seconds_before,
        stop=call.stopper,
        notify=progress.warn,
        worker_memory=options.worker_memory,
        in_process=call.solvers.chosen.threads_only or stays_here,
    )


def build(
    scenarios: Scenarios, source: Iterable[Recipe], call: Call, executor: Executor, checkpoint: Checkpoint | None = None
) -> tuple[Built, float]:
    """Build the models on the workers. Also return the seconds of work."""
    options, each_year = call.options, call.model_options.each_year if scenarios.joint.has_scenarios else None
    blocks = None if isinstance(options.blocks, str) else int(options.blocks)
    if blocks is None and call.models:
        blocks = max(len(part.summaries) for part, _ in call.models.values())
    elif blocks is None and call.start is not None and (checkpoint is None or not checkpoint.header):
        blocks = call.start.blocks(scenarios, options.method)
    # A function may reach for a network that the user passed. An old model there would take rows in vain.
    with lent_model(scenarios.given if each_year else (), None):
        problem, layouts, seconds = prepare(
            scenarios, source, blocks, executor.map, checkpoint, options.method, call.models, executor.store
        )
        if checkpoint is not None:
            accept_earlier_models(checkpoint, scenarios, call.model_options, problem)
    return Built.of(without_repeats(problem) if each_year else problem, layouts, len(call.models)), seconds


def optimise_from_start(
    built: Built, call: Call, executor: Executor, progress: Progress, checkpoint: Checkpoint | None = None
) -> RunOutcome:
    """Optimise, and say what the start gave. A checkpoint that exists goes before a start."""
    problem, solver, start = built.problem, call.solvers.chosen, None
    solver.check_size(*np.max([summary.shape for summary in problem.summaries], axis=0))
    name = type(solver).__name__.replace("Highs", "HiGHS")
    progress.phase(f"Solving {len(problem)} sub-problems with {problem.shared} first-stage variables by {name}")
    if call.start is not None and (checkpoint is None or not checkpoint.header):
        start = match(call.start.start_arrays, problem, built.description, call.start.memory.proof, call.stopper)
    if checkpoint is not None:
        checkpoint.description = built.description
    outcome = optimise(problem, call.options, call.solvers, executor, call.stopper, progress, checkpoint, start)
    if start is None:
        return outcome
    reused = reuse(start, outcome.journal.reused_cuts, built.reused)
    if outcome.journal.has_left_start and start.is_useful:
        reused += " But the barrier found no point there to go on from, so its path began from nothing."
    return replace(outcome, ending=replace(outcome.ending, message=f"{outcome.ending.message} {reused}"))


def _build_and_optimise(
    scenarios: Scenarios, source: Iterable[Recipe], call: Call, progress: Progress, workers: ExitStack
) -> tuple[RunOutcome, Built | None, float]:
    """The workers stay open in ``workers`` if years live on them, since the solution is recovered there."""
    stopper, count = call.stopper, len(scenarios.names) - len(call.models)
    checkpoint = None if call.options.checkpoint is None else Checkpoint(call.options.checkpoint)
    # The clock of a resumed run goes on from where it was.
    seconds_before = 0.0 if checkpoint is None else checkpoint.seconds
    executor = workers.enter_context(workers_for(scenarios, call, progress, seconds_before))
    try:
        if count:
            progress.phase(f"Building {count} {'model' if count == 1 else 'models'}")
        built, seconds = build(scenarios, source, call, executor, checkpoint)
    except InterruptError:
        return RunOutcome(stopper.ending), None, time.time() - stopper.began
    except SolverError as error:
        return RunOutcome(Ending("error", str(error)), failure=error), None, time.time() - stopper.began
    building = time.time() - stopper.began
    stopper.reserve(_WRITING_SHARE * max(seconds, building))
    outcome = optimise_from_start(built, call, executor, progress, checkpoint)
    # Either way, the method's memory is free before the plan is written.
    if built.problem.is_at_hand:
        workers.close()
    else:
        executor.drop_states()
    return outcome, built, building

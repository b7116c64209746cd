"""One call of `solve`: build the models, optimise, and write the plan."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pypsa_benders.api.choices import builds_at_once, local_workers
from pypsa_benders.api.conclusion import conclude
from pypsa_benders.api.optimisation import Outcome, optimise
from pypsa_benders.api.options import Options
from pypsa_benders.api.preparation import prepare
from pypsa_benders.api.travel import must_stay_here
from pypsa_benders.errors import InterruptError, SolverError
from pypsa_benders.execution.choice import open_executor
from pypsa_benders.network.build.recipes import Recipe
from pypsa_benders.network.build.recipes import recipes as make_recipes
from pypsa_benders.network.build.repeats import without_repeats
from pypsa_benders.network.copying import copy_network, model_size
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import Layout
from pypsa_benders.network.private import lent_model
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.proof.diagnosis import Ending
from pypsa_benders.result import Result
from pypsa_benders.running.checkpoint import Checkpoint
from pypsa_benders.running.progress import Progress, bounds_text
from pypsa_benders.running.stopping import Stopper
from pypsa_benders.solvers.chain import Solvers

# Writing the plan takes at most this share of the time that building the models took.
_WRITING_SHARE = 0.3


@dataclass(frozen=True)
class Call:
    """The user's checked keywords, and the clock that began with the call."""

    options: Options
    model_options: ModelOptions
    solvers: Solvers
    stopper: Stopper


def solve_once(scenarios: Scenarios, call: Call) -> Result:
    """Build the models in the way that suits their size, and `solve_scenarios`."""
    at_once = builds_at_once(call.options, model_size(scenarios))
    return solve_scenarios(scenarios, make_recipes(scenarios, call.model_options, at_once=at_once), call)


def solve_scenarios(scenarios: Scenarios, recipes: Iterable[Recipe], call: Call) -> Result:
    """Solve, and fill ``scenarios.joint`` unless the run fails."""
    timings = dict.fromkeys(("build", "start", "master", "subproblems", "write", "total"), 0.0)
    with Progress(enabled=call.options.progress, log=call.model_options.log_fn) as progress:
        outcome, layouts = _build_and_optimise(scenarios, recipes, call, progress, timings)
        clock, steps = time.time(), outcome.journal.steps
        timings["start"] = steps.get("start", 0.0)
        timings["master"] = sum(seconds for step, seconds in steps.items() if step.endswith("master"))
        timings["subproblems"] = max(0.0, clock - call.stopper.began - sum(timings.values()))
        if outcome.failure is not None:
            scenarios = replace(scenarios, joint=copy_network(scenarios.joint))
        result = conclude(scenarios, call.model_options, layouts, outcome, timings)
        timings.update(write=time.time() - clock, total=time.time() - call.stopper.began)
    if outcome.failure is not None:
        outcome.failure.result = result
        raise outcome.failure
    bounds = bounds_text(result.lower_bound, result.total_cost, result.gap)
    progress.note(f"{result.condition}: {bounds}  time {timings['total']:.1f} s. {result.message}")
    return result


def _build_and_optimise(
    scenarios: Scenarios, recipes: Iterable[Recipe], call: Call, progress: Progress, timings: dict[str, float]
) -> tuple[Outcome, list[Layout]]:
    options, stopper, solver, count = call.options, call.stopper, call.solvers.chosen, len(scenarios.names)
    checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint)
    client = None if options.schedule == "sequential" else options.client
    workers = local_workers(options.workers, model_size(scenarios), options.schedule)
    each_year = call.model_options.each_year if scenarios.joint.has_scenarios else None
    stays_here = (client is not None or workers > 0) and must_stay_here(scenarios, [each_year], client)
    with open_executor(
        client,
        workers,
        # The clock of a resumed run goes on from where it was.
        began=stopper.began - (0.0 if checkpoint is None else checkpoint.seconds),
        stop=stopper,
        notify=progress.warn,
        worker_memory=options.worker_memory,
        in_process=solver.threads_only or stays_here,
    ) as executor:
        progress.phase(f"Building {count} {'model' if count == 1 else 'models'}")
        try:
            blocks = None if isinstance(options.blocks, str) else int(options.blocks)
            # A function may reach for a network that the user passed. An old model there would take rows in vain.
            with lent_model(scenarios.given if each_year else (), None):
                problem, layouts, seconds = prepare(
                    scenarios, recipes, blocks, executor.map, checkpoint, options.method
                )
            problem = without_repeats(problem) if each_year else problem
        except InterruptError:
            return Outcome(stopper.ending), []
        except SolverError as error:
            return Outcome(Ending("error", str(error)), failure=error), []
        finally:
            timings["build"] = time.time() - stopper.began
        solver.check_size(*np.max([block.matrix.shape for block in problem.blocks], axis=0))
        stopper.reserve(_WRITING_SHARE * max(seconds, timings["build"]))
        name = type(solver).__name__.replace("Highs", "HiGHS")
        progress.phase(f"Solving {len(problem)} sub-problems with {problem.shared} first-stage variables by {name}")
        return optimise(problem, options, call.solvers, executor, stopper, progress, checkpoint), layouts

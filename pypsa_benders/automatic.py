"""What "auto" stands for. It is decided from sizes alone, so that a resumed run decides the same."""

from __future__ import annotations

import math
from collections.abc import Callable

from pypsa_benders.benders.journal import Iteration
from pypsa_benders.benders.master import Master
from pypsa_benders.benders.run import Run
from pypsa_benders.benders.schedules import SCHEDULES, Schedule
from pypsa_benders.benders.search import Search
from pypsa_benders.benders.settings import Settings
from pypsa_benders.benders.start import WHOLE_COLUMNS
from pypsa_benders.benders.subproblem import Subproblems
from pypsa_benders.execution.base import Executor
from pypsa_benders.execution.dispatch import Dispatcher
from pypsa_benders.execution.processes import usable_cores
from pypsa_benders.options import Options
from pypsa_benders.priority.adaptive import Adaptive, Bandit
from pypsa_benders.priority.base import Everything, Family, Policy
from pypsa_benders.priority.candidate import Fidelity
from pypsa_benders.priority.largest_error import LargestError, Perfect, Random
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.linking import link
from pypsa_benders.problem.model import ScenarioModel
from pypsa_benders.proof.diagnosis import Ending
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.solvers.chain import Solvers

# Snapshots times assets, over all scenarios. Below it, starting workers takes longer than they save.
_SMALL_PROBLEM = 60_000
# Below this, PyPSA's fixed cost for each model outweighs the memory that one model of all scenarios takes.
_ONE_MODEL = 600_000
_BLOCK_BALANCE = 5.0
# The simplex method slows down so steeply past this many columns that a larger master is always the better deal.
_LARGEST_BLOCK = 15_000
# A block of about this size solves as quickly as the master takes up its cut.
_COARSE_COLUMNS = 4_000
_BATCH_SHARE = 0.3
# With fewer sub-problems there is too little to skip.
_ADAPTIVE_FROM = 3
_PAPER_PATIENCE = 20
# Central candidates also keep their distance from cuts that do not bind, so those stay for longer.
_BLOCK_PATIENCE = 10.0


def local_workers(wanted: int | None, size: int, schedule: object = "auto") -> int:
    """Return how many local workers to start for this many snapshots times assets. With 0, solve in this process."""
    count = wanted or usable_cores()
    if schedule == "auto":
        return count if count > 1 and (wanted or size > _SMALL_PROBLEM) else 0
    return 0 if schedule == "sequential" else count


def builds_at_once(options: Options, size: int) -> bool:
    """Tell whether to build one model of all scenarios, and cut it up."""
    # A cluster builds side by side. A checkpoint may move to one, and the two ways round the costs differently.
    stays_here = options.client is None and options.checkpoint is None
    return size <= (_ONE_MODEL if stays_here else _SMALL_PROBLEM)


def block_count(model: ScenarioModel) -> int:
    """Balance the blocks' solves, which get quicker as blocks shrink, against the master, which gets slower."""
    columns = len(model.cost) - len(model.shared)
    if columns <= WHOLE_COLUMNS:
        return 1
    inputs = len(model.shared) + len(link(model, 2).links)
    balanced = round(_BLOCK_BALANCE * math.sqrt(columns) / inputs)
    return min(max(balanced, math.ceil(columns / _LARGEST_BLOCK)), max(1, model.steps // 4))


def assemble(
    problem: Problem,
    options: Options,
    solvers: Solvers,
    executor: Executor,
    stop: Callable[[], bool],
    notify: Callable[[str], None],
    observe: Callable[[Iteration], Ending | None],
) -> Run:
    """Put a run together for a problem."""
    proof = Proof(problem, options.gap)
    settings = _settings(options, problem)
    master = Master(proof, solvers, settings.regularization, stop, patience=settings.patience, recall=settings.recall)
    search = Search(proof, settings, _policy(options, problem), master)
    return Run(
        search, Dispatcher(Subproblems(problem, solvers), executor, stop, notify), observe, schedule(options).pinned
    )


def _settings(options: Options, problem: Problem) -> Settings:
    """Choose the stages: soft borders wherever there are blocks, and coarse steps first where those are large."""
    stages = [Fidelity(soft=True)] if problem.size > problem.shared else []
    if options.preset == "paper":
        return Settings(options.gap, options.regularization, True, _PAPER_PATIENCE, False, tuple(stages))
    block = problem.blocks[0]
    coarsening = round(len(block.cost) / _COARSE_COLUMNS)
    if stages and coarsening >= 2 and block.steps >= 8 * coarsening:
        stages.insert(0, Fidelity(coarsening, soft=True))
    patience = _BLOCK_PATIENCE if stages else Settings.patience
    return Settings(options.gap, options.regularization, patience=patience, stages=tuple(stages))


def _policy(options: Options, problem: Problem) -> Policy:
    family = Family(problem.scenario_of, problem.block_of, problem.inputs)
    # With blocks, a single solve between two masters would leave all the time to the master.
    batch = 1 if len(problem) == len(problem.parts) else math.ceil(_BATCH_SHARE * len(problem))
    surrogate = options.surrogate
    if isinstance(surrogate, str) and surrogate == "auto":
        surrogate = Adaptive(reward="solve") if len(problem) >= _ADAPTIVE_FROM else None
    if surrogate is None:
        return Everything(family)
    if isinstance(surrogate, Adaptive):
        return Bandit(family, surrogate, options.seed, batch)
    if isinstance(surrogate, str) and surrogate in ("random", "perfect"):
        return Random(family, options.seed, batch) if surrogate == "random" else Perfect(family, batch)
    return LargestError(family, surrogate, options.seed, batch)


def schedule(options: Options) -> Schedule:
    """Return the schedule. The synchronous one measures best, since an asynchronous master acts on old news."""
    if isinstance(options.schedule, str):
        return SCHEDULES["synchronous" if options.schedule == "auto" else options.schedule]
    return options.schedule

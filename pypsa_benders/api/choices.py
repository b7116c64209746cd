"""What "auto" stands for. It is decided from sizes alone, so that a resumed run decides the same."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pypsa_benders.api.options import Options
from pypsa_benders.errors import InputError
from pypsa_benders.execution.choice import are_threads
from pypsa_benders.execution.processes import usable_cores
from pypsa_benders.learning.trained import shipped_policy
from pypsa_benders.methods.benders.asynchronous import Dynamic, Static
from pypsa_benders.methods.benders.method import Cuts
from pypsa_benders.methods.benders.tuning import SearchTuning
from pypsa_benders.methods.driver import Driver
from pypsa_benders.methods.extensive import ExtensiveForm
from pypsa_benders.priority.adaptive import Adaptive, Bandit
from pypsa_benders.priority.base import Selector, SubproblemIndex, batch_size
from pypsa_benders.priority.cut_error import BanditTuning
from pypsa_benders.priority.guided import Guided
from pypsa_benders.priority.largest_error import LargestError, Perfect, Random
from pypsa_benders.priority.protocol import is_policy
from pypsa_benders.priority.shared_mlp import SharedMLP
from pypsa_benders.problem.linking import link, separate_starts
from pypsa_benders.problem.model import ScenarioModel
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.method import Method, Resources

if TYPE_CHECKING:
    from pypsa_benders.methods.barrier.method import Barrier


@dataclass(frozen=True)
class Sizes:
    """Where one choice gives way to another."""

    # Snapshots times assets, over all scenarios. Below the first, starting workers takes longer than they save. Below
    # the second, PyPSA's fixed cost for each model outweighs the memory that one model of all scenarios takes.
    small_problem: int = 60_000
    one_model: int = 1_200_000
    # If a start brings this share of the models, the others are built one by one.
    mostly_built: float = 0.7
    whole_columns: int = SearchTuning.whole_columns
    block_balance: float = 5.0
    # The simplex method slows down so steeply past this many columns that a larger master is always the better deal.
    largest_block: int = 15_000
    # With fewer sub-problems there is too little to skip.
    adaptive_from: int = 3
    # The barrier wins with this many capacities, or with a year of this many columns.
    many_capacities: int = 50
    long_year: int = 25_000
    # From this many capacities on, the cuts are too slow even where there are modules.
    beyond_cuts: int = 100
    # At fixed capacities, the simplex method is quicker than the barrier for a year of up to this many columns.
    simplex_year: int = 25_000


SIZES = Sizes()


def local_workers(wanted: int | None, size: int, schedule: object = "auto") -> int:
    """Return how many local workers to start for this many snapshots times assets. With 0, solve in this process."""
    count = wanted or usable_cores()
    if schedule == "auto":
        return count if count > 1 and (wanted or size > SIZES.small_problem) else 0
    return 0 if schedule == "sequential" else count


def builds_at_once(options: Options, size: int) -> bool:
    """Tell whether to build one model of all scenarios, and cut it up."""
    # A cluster builds side by side. A checkpoint may move to one, and the two ways order the rows differently.
    stays_here = options.client is None and options.checkpoint is None
    return size <= (SIZES.one_model if stays_here else SIZES.small_problem)


def years_built_together(options: Options, size: int, years: int) -> int:
    """Return how many years of a larger problem share one model. Threads cannot build side by side."""
    stays_here = options.client is None and options.checkpoint is None
    if not (stays_here and are_threads(local_workers(options.workers, size, options.schedule))):
        return 1
    return years_in_one_model(size, years)


def years_in_one_model(size: int, years: int) -> int:
    """Return how many of the years fit in one model, given the snapshots times assets of all."""
    return max(1, SIZES.one_model * years // max(1, size))


def block_count(model: ScenarioModel, sizes: Sizes = SIZES) -> int:
    """Balance the blocks' solves, which get quicker as blocks shrink, against the master, which gets slower.

    Investment periods that nothing links cost the master nothing, so each is at least one block.
    """
    periods = len(separate_starts(model))
    columns = (len(model.cost) - len(model.shared)) / periods
    if columns <= sizes.whole_columns:
        return periods
    inputs = len(model.shared) + len(link(model, 2 * periods).links) / periods
    balanced = round(sizes.block_balance * math.sqrt(columns) / inputs)
    return periods * min(max(balanced, math.ceil(columns / sizes.largest_block)), max(1, model.steps // periods // 4))


def suits_barrier(capacities: int, columns: int, *, modular: bool, sizes: Sizes = SIZES) -> bool:
    """Tell whether the barrier is the faster method, given one scenario's operating columns."""
    if modular and capacities < sizes.beyond_cuts and columns > sizes.whole_columns:
        # Cuts often have to finish a problem with modules, and they need its years in blocks.
        return False
    return capacities >= sizes.many_capacities or columns >= sizes.long_year


def blocks_for(model: ScenarioModel, method: str) -> int:
    """Return into how many blocks to cut a scenario. The barrier takes it whole."""
    sizes = len(model.shared), len(model.cost) - len(model.shared)
    if method == "barrier" or (method == "auto" and suits_barrier(*sizes, modular=bool(model.shared_integer.any()))):
        return 1
    return block_count(model)


def choose_methods(proof: Proof, options: Options, resources: Resources, saved: Mapping[str, np.ndarray]) -> Driver:
    """Put the methods in order. A resumed run goes on with the method that it had, unless the other is named."""
    problem, of_cuts = proof.problem, {name: array for name, array in saved.items() if name.startswith("cuts.")}
    whole, modular = len(problem) == len(problem.parts), bool(problem.integer.any())
    columns = max(block.columns for block in problem.summaries)
    suited = not of_cuts if saved else whole and suits_barrier(problem.shared, columns, modular=modular)
    cuts = partial(_cuts, proof, options, saved if of_cuts else {})
    fallback = ExtensiveForm(proof, resources, options.tuning.search.extensive_form_columns)
    polisher = partial(_barrier, proof, options, {}) if options.polish else None
    if options.method == "cuts" or (options.method == "auto" and not suited):
        return Driver(proof, resources, [cuts], fallback, polisher=polisher)
    if not whole:
        raise InputError("The checkpoint's years are cut into blocks, so it cannot go on with method='barrier'.")
    methods: list[Callable[[Resources], Method]] = [partial(_barrier, proof, options, saved), cuts]
    return Driver(proof, resources, methods, fallback, insisted=options.method == "barrier", polisher=polisher)


def _barrier(proof: Proof, options: Options, saved: Mapping[str, np.ndarray], resources: Resources) -> Barrier:
    # Loading the compiler takes longer than a small run of the cuts.
    from pypsa_benders.methods.barrier.method import Barrier
    from pypsa_benders.methods.barrier.settings import BarrierSettings

    return Barrier(proof, resources, saved, BarrierSettings(will_polish=bool(options.polish)))


def _cuts(proof: Proof, options: Options, saved: Mapping[str, np.ndarray], resources: Resources) -> Method:
    """The synchronous schedule measures best: an asynchronous master acts on old news."""
    schedule = options.schedule if isinstance(options.schedule, Static | Dynamic) else None
    selector = _selector(options, proof)
    selector.restore(saved)
    return Cuts(proof, resources, options.rules, options.regularization, selector, schedule, options.tuning, saved)


def _selector(options: Options, proof: Proof) -> Selector:
    subs, batch = SubproblemIndex.of(proof.problem), batch_size(proof.problem)
    surrogate, seed = options.surrogate, options.seed
    name = surrogate if isinstance(surrogate, str) else None
    if name == "auto":
        surrogate = Adaptive(reward="solve") if len(subs) >= SIZES.adaptive_from else None
    if surrogate is None:
        return Selector()
    if isinstance(surrogate, Adaptive):
        return Bandit(subs, surrogate, seed, batch, BanditTuning())
    if name == "learned" or is_policy(surrogate):
        return Guided(proof, shipped_policy() if name else surrogate, seed, batch)
    if name == "mlp":
        return Bandit(subs, Adaptive(reward="solve"), seed, batch, BanditTuning(), SharedMLP(proof, seed))
    if name in ("random", "perfect"):
        return Random(subs, seed, batch) if name == "random" else Perfect(subs, "nearest", 0, batch)
    return LargestError(subs, surrogate, seed, batch)

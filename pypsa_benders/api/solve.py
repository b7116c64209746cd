"""The entry point."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, Unpack

from pypsa_benders.api.checked_call import checked_call
from pypsa_benders.api.keyword_types import (
    BranchGroups,
    Callback,
    FilePath,
    ModelFunction,
    PyPSAKeywords,
    RegularizationChoice,
    ScheduleChoice,
    SurrogateChoice,
    WeatherYears,
    YearWeights,
)
from pypsa_benders.api.options import AUTO, TRUST_REGION
from pypsa_benders.api.result import Result
from pypsa_benders.api.rounds import keyword_with_rounds, solve_in_rounds
from pypsa_benders.errors import InputError
from pypsa_benders.files import signals
from pypsa_benders.network.expansion_settings import ExpansionSettings
from pypsa_benders.network.keywords import KEYWORDS
from pypsa_benders.network.prepared import ON_THE_YEARS, Prepared, keywords_of_model
from pypsa_benders.network.private import kept_model
from pypsa_benders.network.scenarios import Network
from pypsa_benders.network.years.inputs import gather
from pypsa_benders.running.stopping import Stopper
from pypsa_benders.validation import checks_keywords

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)


@checks_keywords(KEYWORDS)
def solve(
    network: WeatherYears,
    snapshots: Collection[Any] | None = None,
    *,
    gap: float = 1e-3,
    polish: bool | None = None,
    method: str = AUTO,
    surrogate: SurrogateChoice = AUTO,
    regularization: RegularizationChoice = TRUST_REGION,
    schedule: ScheduleChoice = AUTO,
    blocks: int | str = AUTO,
    preset: str | None = None,
    client: Client | None = None,
    workers: int | None = None,
    worker_memory: float | str | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    checkpoint: FilePath | None = None,
    start: Result | FilePath | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
    seed: int = 0,
    weights: YearWeights | None = None,
    split_years: bool | int | str | None = None,
    each_year: ModelFunction | None = None,
    expected: str | Collection[str] | None = None,
    reliability: Mapping[str, Any] | None = None,
    carry_over: bool | str | Collection[str] | None = None,
    branches: BranchGroups | None = None,
    transmission_iterations: bool | Mapping[str, Any] | None = None,
    solver_name: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    **model_keywords: Unpack[PyPSAKeywords],
) -> Result:
    """Find the capacities and operation that ``n.optimize()`` would, by Benders decomposition.

    Parameters
    ----------
    network
        A network, with weather years as scenarios or without; a path; or one network or path a year, as a
        list, a mapping or a ``NetworkCollection``. A single network is filled with the results.
    snapshots
        Solve only these, as in ``n.optimize()``.
    gap
        The plan must be proven to cost at most this share more than the optimum.
    polish
        Whether to go on from the gap until lost load and prices are those of the optimum. By default it does, unless
        the call names a keyword of the paper's method.
    method
        ``"cuts"``, the paper's kind of method; ``"barrier"``, which is faster with many capacities; or ``"auto"``.
        To name ``surrogate``, ``regularization``, ``schedule``, ``blocks`` or ``preset`` is to choose cuts.
    surrogate
        How to choose the sub-problems to solve: ``"auto"``; None for all; ``"adaptive"``, ``"learned"``,
        ``"nearest"``, ``"idw"``, ``"lasso"``, ``"svr"``, ``"mlp"``; the baselines ``"random"`` and ``"perfect"``;
        a `Policy`; or an object with ``fit`` and ``predict``.
    regularization
        ``"trust-region"``, ``"box"``, ``"level"``, ``"proximal"``, None, or an object such as ``TrustRegion()``.
    schedule
        ``"auto"``, ``"sequential"`` (in this process), ``"synchronous"``, ``"static"`` or ``"dynamic"``.
    blocks
        Into how many blocks of time to cut each scenario. The optimum does not depend on it.
    preset
        ``"paper"`` for the configuration of Yu, Jürgens and Göke. Keywords that are given overrule it.
    client, workers
        A ``distributed.Client``, or else the number of local workers.
    worker_memory
        How much each worker may keep of warm sub-problems: bytes, or a size such as ``"2GB"``.
    time_limit, max_iterations
        Stop early, and write the best plan. They count from this call, also after a resume.
    checkpoint
        A file that the run is saved to, and goes on from if it exists.
    start
        An earlier run to start from, also of a changed problem: a result, its file, or a checkpoint.
    callback
        Called with each iteration's record. A true return value stops the run.
    progress
        Whether to show bounds, gap and time on standard error. By default it does, unless ``log_to_console=False``.
    seed
        For the surrogates and for random choices.
    weights
        The probabilities of years that are given separately.
    split_years
        Cut one long time axis into years: True for calendar years, or the month in which a year starts.
    each_year
        Called as ``each_year(n, snapshots)`` on each year as an ordinary network with its model, on the workers. It is
        the place for an ``extra_functionality`` that was written for one year.
    expected
        The names of global constraints, or of rows of ``each_year``, that hold for the weighted mean of the years.
    reliability
        A standard for lost load. ``energy_share`` limits the expected unserved energy, as a share of demand. ``hours``
        limits the loss of load expectation, by raising the value of lost load. ``by`` is ``"system"``, ``"country"`` or
        ``"bus"``.
    carry_over
        The carriers of the storages whose levels pass from each year to the next, and from the last to the first. True
        takes all cyclic storages.
    branches
        By investment period, named groups of scenarios. Each group has its own capacity of the assets that are built
        from that period on.
    transmission_iterations
        True, or a dict with the keywords of PyPSA's ``optimize_transmission_expansion_iteratively``, to solve in
        rounds in which the lines' impedances follow their capacities.
    solver_name, solver_options
        ``"highs"`` or ``"gurobi"``, and its options. The defaults are those of ``pypsa.options``.
    **model_keywords
        As in ``n.optimize()``: ``extra_functionality``, ``multi_investment_periods``, ...

    Returns
    -------
    Result
        The ``total_cost`` with its ``lower_bound``, the ``capacities``, and the ``network`` that holds the plan. It
        unpacks as the ``(status, condition)`` of ``n.optimize()``.

    Raises
    ------
    InputError, UnsupportedError, SolverError
        The network is then unchanged.
    SystemExit
        If SIGTERM has stopped an earlier run of this process. That run has returned its best plan as usual.

    Examples
    --------
    >>> n = pypsa_benders.examples.case_study(years=2, hours=24, days=7)
    >>> result = pypsa_benders.solve(n, progress=False)
    >>> result.condition
    'optimal'
    >>> result.total_cost - result.lower_bound <= 1e-3 * result.total_cost
    True
    """
    keywords: dict[str, Any] = {
        "snapshots": snapshots,
        "gap": gap,
        "polish": polish,
        "method": method,
        "surrogate": surrogate,
        "regularization": regularization,
        "schedule": schedule,
        "blocks": blocks,
        "preset": preset,
        "client": client,
        "workers": workers,
        "worker_memory": worker_memory,
        "time_limit": time_limit,
        "max_iterations": max_iterations,
        "checkpoint": checkpoint,
        "start": start,
        "callback": callback,
        "progress": progress,
        "seed": seed,
        "each_year": each_year,
        "expected": expected,
        "reliability": reliability,
        "carry_over": carry_over,
        "branches": branches,
        "solver_name": solver_name,
        "solver_options": solver_options,
        **model_keywords,
    }
    stopper = Stopper()
    with signals.caught(stopper.interrupt):
        call = checked_call(stopper, keywords)
        expansion = ExpansionSettings.of(transmission_iterations)
        if checkpoint is not None and (keyword := keyword_with_rounds(call, expansion)):
            raise InputError(f"A checkpoint holds one problem, and {keyword} solves several. Leave one out.")
        scenarios = gather(network, weights=weights, split_years=split_years, snapshots=call.model_options.snapshots)
        result = solve_in_rounds(scenarios, call, expansion)
    if result.status != "ok" and not call.options.progress:
        logger.warning("%s", result.message)
    return result


@checks_keywords([*KEYWORDS, *ON_THE_YEARS])
def solve_model(
    network: Network,
    *,
    gap: float = 1e-3,
    polish: bool | None = None,
    method: str = AUTO,
    surrogate: SurrogateChoice = AUTO,
    regularization: RegularizationChoice = TRUST_REGION,
    schedule: ScheduleChoice = AUTO,
    blocks: int | str = AUTO,
    preset: str | None = None,
    client: Client | None = None,
    workers: int | None = None,
    worker_memory: float | str | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    checkpoint: FilePath | None = None,
    start: Result | FilePath | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
    seed: int = 0,
    each_year: ModelFunction | None = None,
    expected: str | Collection[str] | None = None,
    reliability: Mapping[str, Any] | None = None,
    branches: BranchGroups | None = None,
    solver_name: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    **model_keywords: Unpack[PyPSAKeywords],
) -> Result:
    """Solve ``network.model`` as it was prepared, in place of ``n.optimize.solve_model()``.

    The model stays as it was, and gets no solution: the results are in the network's tables, and the duals in
    ``result.shadow_prices``.

    Parameters
    ----------
    network
        A network on which ``n.optimize.create_model()`` has been called.
    gap, polish, method, surrogate, regularization, schedule, blocks, preset, client, workers, worker_memory
        As in `solve`.
    time_limit, max_iterations, checkpoint, start, callback, progress, seed, each_year, expected, reliability
        As in `solve`.
    branches, solver_name, solver_options, **model_keywords
        As in `solve`.

    Returns
    -------
    Result
        As from `solve`.

    Raises
    ------
    InputError, UnsupportedError, SolverError
        The network is then unchanged.

    Examples
    --------
    >>> n = pypsa_benders.examples.case_study(years=2, hours=24, days=7)
    >>> model = n.optimize.create_model(include_objective_constant=True)
    >>> _ = model.add_constraints(model["Generator-p_nom"].sum() >= 1e6, name="a terawatt")
    >>> result = pypsa_benders.solve_model(n, progress=False)
    >>> bool(result.capacities["Generator"].sum() > 0.999e6)
    True
    """
    keywords: dict[str, Any] = {
        "gap": gap,
        "polish": polish,
        "method": method,
        "surrogate": surrogate,
        "regularization": regularization,
        "schedule": schedule,
        "blocks": blocks,
        "preset": preset,
        "client": client,
        "workers": workers,
        "worker_memory": worker_memory,
        "time_limit": time_limit,
        "max_iterations": max_iterations,
        "checkpoint": checkpoint,
        "start": start,
        "callback": callback,
        "progress": progress,
        "seed": seed,
        "each_year": each_year,
        "expected": expected,
        "reliability": reliability,
        "branches": branches,
        "solver_name": solver_name,
        "solver_options": solver_options,
        **model_keywords,
    }
    own = keywords_of_model(network, [name for name, value in keywords.items() if value is not None])
    with kept_model(network):
        return solve(Prepared(network), **(keywords | own))

"""The entry point."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Collection, Mapping
from typing import Any

from pypsa_benders.api.forerunner import Forerunner
from pypsa_benders.api.options import AUTO, OPTION_NAMES, TRUST_REGION, Options, choose_solvers
from pypsa_benders.api.result import Result
from pypsa_benders.api.rounds import keyword_with_rounds, solve_in_rounds
from pypsa_benders.api.session import Call
from pypsa_benders.errors import InputError
from pypsa_benders.files import signals
from pypsa_benders.network.expansion_settings import ExpansionSettings
from pypsa_benders.network.keywords import ACROSS_YEARS, ModelOptions
from pypsa_benders.network.prepared import Prepared, keywords_of_model
from pypsa_benders.network.private import kept_model
from pypsa_benders.network.scenarios import Network
from pypsa_benders.network.years.inputs import gather
from pypsa_benders.running.journal import Iteration
from pypsa_benders.running.progress import begin_log
from pypsa_benders.running.stopping import Stopper

logger = logging.getLogger(__name__)

_OF_MODEL = ("snapshots", "each_year", *ACROSS_YEARS)
_OF_CALL = (*OPTION_NAMES, *_OF_MODEL, "start", "solver_name", "solver_options")


def solve(
    network: Any,
    snapshots: Any = None,
    *,
    gap: float = 1e-3,
    polish: bool | None = None,
    method: str = AUTO,
    surrogate: Any = AUTO,
    regularization: Any = TRUST_REGION,
    schedule: Any = AUTO,
    blocks: int | str = AUTO,
    preset: str | None = None,
    client: Any = None,
    workers: int | None = None,
    worker_memory: float | str | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    start: Result | str | os.PathLike[str] | None = None,
    callback: Callable[[Iteration], Any] | None = None,
    progress: bool | None = None,
    seed: int = 0,
    weights: Any = None,
    split_years: bool | int | str | None = None,
    each_year: Callable[[Any, Any], Any] | None = None,
    expected: str | Collection[str] | None = None,
    reliability: Mapping[str, Any] | None = None,
    carry_over: bool | str | Collection[str] | None = None,
    branches: Mapping[int, Mapping[str, Collection[Any]]] | None = None,
    transmission_iterations: bool | Mapping[str, Any] | None = None,
    solver_name: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    **model_keywords: Any,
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

    Raises
    ------
    InputError, UnsupportedError, SolverError
        The network is then unchanged.
    SystemExit
        If SIGTERM has stopped an earlier run of this process. That run has returned its best plan as usual.
    """
    stopper, given = Stopper(), dict(locals())
    with signals.caught(stopper.interrupt):
        call = checked_call(stopper, {name: given[name] for name in _OF_CALL} | model_keywords)
        expansion = ExpansionSettings.of(transmission_iterations)
        if checkpoint is not None and (keyword := keyword_with_rounds(call, expansion)):
            raise InputError(f"A checkpoint holds one problem, and {keyword} solves several. Leave one out.")
        scenarios = gather(network, weights=weights, split_years=split_years, snapshots=call.model_options.snapshots)
        result = solve_in_rounds(scenarios, call, expansion)
    if result.status != "ok" and not call.options.progress:
        logger.warning("%s", result.message)
    return result


def solve_model(network: Network, **keywords: Any) -> Result:
    """Solve ``network.model`` as it was prepared, in place of ``n.optimize.solve_model()``.

    The keywords are those of `solve`, but for those that shape the model. The model stays as it was, and gets no
    solution: the results are in the network's tables, and the duals in ``result.shadow_prices``.

    Raises
    ------
    InputError, UnsupportedError, SolverError
        The network is then unchanged.
    """
    own = keywords_of_model(network, [name for name, value in keywords.items() if value is not None])
    with kept_model(network):
        return solve(Prepared(network), **(keywords | own))


def checked_call(stopper: Stopper, keywords: Mapping[str, Any]) -> Call:
    """Check the keywords of `solve`, but for those on the years and on line expansion, and start the time limit."""
    given = {name: value for name, value in keywords.items() if name in _OF_CALL}
    of_model = {name: value for name, value in keywords.items() if name not in _OF_CALL}
    of_model |= {name: given.get(name) for name in _OF_MODEL}
    model_options = ModelOptions.from_keywords(
        (*_OF_CALL, "weights", "split_years", "transmission_iterations"), **of_model
    )
    solvers, solver_time_limit = choose_solvers(
        given.get("solver_name"), given.get("solver_options"), model_options.env, given.get("client")
    )
    if given.get("time_limit") is None:
        given["time_limit"] = solver_time_limit
    shown = given.get("progress"), of_model.get("log_to_console"), model_options.log_to_console
    options = Options(
        **{name: given[name] for name in OPTION_NAMES if name in given} | {"progress": _shows_progress(*shown)}
    )
    start = None if given.get("start") is None else Forerunner.of(given["start"])
    if model_options.log_fn is not None:
        begin_log(model_options.log_fn)
    stopper.limit_to(options.time_limit)
    return Call(options, model_options, solvers, stopper, start)


def _shows_progress(progress: Any, asked: bool | None, by_default: bool | None) -> Any:
    """Our log is the progress, so either keyword turns it on."""
    if progress is None:
        return by_default is None or bool(by_default)
    return True if asked and progress is False else progress

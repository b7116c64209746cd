"""Plans that cost little more than the optimum, and are as unlike it as can be."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from pypsa_benders.api.checked_call import checked_call
from pypsa_benders.api.conclusion import conclude
from pypsa_benders.api.directions import Explorer
from pypsa_benders.api.keyword_types import (
    BranchGroups,
    Callback,
    FilePath,
    ModelFunction,
    PyPSAKeywords,
    RegularizationChoice,
    ScheduleChoice,
    SurrogateChoice,
)
from pypsa_benders.api.optimisation import RunOutcome
from pypsa_benders.api.options import AUTO, TRUST_REGION, named
from pypsa_benders.api.result import Result, load
from pypsa_benders.api.session import Built, Call, build, optimise_from_start, phases, recipes_for, workers_for
from pypsa_benders.api.study import Study
from pypsa_benders.api.transmission import has_iterated_lines
from pypsa_benders.api.warm_start import ModelCache, WarmStart, start_arrays_of
from pypsa_benders.errors import InputError, InterruptError, SolverError
from pypsa_benders.execution.base import Executor
from pypsa_benders.files import signals
from pypsa_benders.network.copying import from_network, with_own_joint
from pypsa_benders.network.fingerprint import fingerprint
from pypsa_benders.network.keywords import FUNCTIONS, KEYWORDS
from pypsa_benders.network.layout import listing
from pypsa_benders.network.objectives import Weights, capacity_variable, capacity_weights
from pypsa_benders.network.plan.technologies import LOST_LOAD
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.write.netcdf import check_holds_plan
from pypsa_benders.proof.diagnosis import OPTIMAL
from pypsa_benders.proof.tolerances import CROSSING
from pypsa_benders.report.tables import Tables
from pypsa_benders.report.text import printable
from pypsa_benders.running.progress import Progress, bounds_text
from pypsa_benders.running.stopping import STOPS, Stopper
from pypsa_benders.validation import checks_keywords, require, require_between
from pypsa_benders.warmstart.arrays import StartArrays, kept_in, names_in

if TYPE_CHECKING:
    from distributed import Client

# A hundredth of an objective is often a ten-thousandth of the cost, which is slow to prove beyond so many columns.
_FINE_GAP, _COARSE_GAP, _SMALL_COLUMNS = 1e-3, 1e-2, 30_000
_NOT_HERE = ("start", "checkpoint", "weights", "split_years", "transmission_iterations")
_OF_SOLVING = ("log_to_console", "log_fn", "env", "compute_infeasibilities")
_ADVICE = "Pass the keywords that shaped its model, such as extra_functionality, or solve its network again."
_ITERATED = (
    "It was solved with transmission_iterations, which fixes the lines for its last solve and is no single model to "
    "search in. Fix the lines and DC links at their s_nom_opt and p_nom_opt, solve that network, and pass its result "
    "with the keywords that shaped its model."
)
_HOURS = (
    "alternatives cannot keep a standard in hours, which is not convex. Solve the result's network again without it, "
    "at the values of lost load that it now holds, and test each alternative with adequacy_by."
)
_HELD_IMPEDANCES = (
    "Unlike with transmission_iterations, the lines keep the result's impedances and have no unit sizes in this plan."
)


@checks_keywords([*KEYWORDS, *_NOT_HERE])
def alternatives(
    result: Result | FilePath,
    slack: float = 0.05,
    objectives: Mapping[Any, Any] | Iterable[str] | None = None,
    *,
    gap: float | None = None,
    snapshots: Collection[Any] | None = None,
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
    callback: Callback | None = None,
    progress: bool | None = None,
    seed: int = 0,
    each_year: ModelFunction | None = None,
    expected: str | Collection[str] | None = None,
    reliability: Mapping[str, Any] | None = None,
    carry_over: bool | str | Collection[str] | None = None,
    branches: BranchGroups | None = None,
    solver_name: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    **model_keywords: Unpack[PyPSAKeywords],
) -> Study:
    """Minimise weighted sums of capacities among the plans that cost at most ``slack`` more than the result's.

    Parameters
    ----------
    result
        A result with a plan, or its file. It is left as it is.
    slack
        The budget is ``1 + slack`` times the result's ``total_cost``.
    objectives
        By name, weights as in PyPSA's ``optimize_mga``: ``{"least wind": {"Generator": {"p_nom": {"wind": 1}}}}``.
        Negative weights maximise. Or a list of carriers, for the least and the most of each. By default, all carriers.
    gap
        How close each objective is proven to be to its least. By default 0.1 % on small networks and 1 % on others.
    time_limit, max_iterations
        The first is for all objectives together, and the second for each.
    each_year
        A result from a file needs this again, and likewise its ``extra_functionality``.
    snapshots, polish, method, surrogate, regularization, schedule, blocks, preset, client, workers, worker_memory
        As in `solve`. Those that shape the model are the result's by default.
    callback, progress, seed, expected, reliability, carry_over, branches, solver_name, solver_options
        As in `solve`. Those that shape the model are the result's by default.
    **model_keywords
        As in `solve`. Those that shape the model are the result's by default.

    Returns
    -------
    Study
        A result for each objective, with its ``objective`` and ``objective_bound``; a ``table``; and a ``plot()`` of
        each technology's range.

    Examples
    --------
    >>> n = pypsa_benders.examples.case_study(years=2, hours=24, days=7)
    >>> optimum = pypsa_benders.solve(n, progress=False)
    >>> least = {"least solar": {"Generator": {"p_nom": {"DE solar field": 1}}}}
    >>> study = pypsa_benders.alternatives(optimum, 0.05, least, progress=False)
    >>> study["least solar"].total_cost < 1.0501 * optimum.total_cost
    True
    """
    keywords: dict[str, Any] = {
        "snapshots": snapshots,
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
    keywords = named(keywords)
    stopper = Stopper()
    with signals.caught(stopper.interrupt):
        require_between("slack", slack)
        for name in set(_NOT_HERE) & set(keywords):
            raise InputError(f"alternatives takes no {name}: it goes on from the result.")
        optimum = _with_plan(result)
        wanted = _objectives(optimum, objectives)
        call = checked_call(stopper, _keywords(optimum, keywords) | {"gap": _FINE_GAP if gap is None else gap})
        start = WarmStart.of(optimum)
        shaping = set(keywords) & ({*KEYWORDS, "each_year"} - set(_OF_SOLVING))
        if start.memory.model_options is not None and not shaping:
            of_solving = {name: getattr(call.model_options, name) for name in _OF_SOLVING}
            call = replace(call, model_options=replace(start.memory.model_options, **of_solving))
        if call.model_options.reliability is not None and call.model_options.reliability.hours is not None:
            raise InputError(_HOURS)
        call = replace(call, start=start)
        scenarios = replace(from_network(optimum.network, optimum.origins), given=(optimum.network,))
        scenarios = replace(scenarios, has_chosen=start.memory.has_chosen and not shaping)
        with (
            Progress(enabled=call.options.progress, log=call.model_options.log_fn) as shown,
            workers_for(scenarios, call, shown) as executor,
        ):
            held = None if shaping or "blocks" in keywords else _held(scenarios, call, start.memory, optimum.polished)
            budget, results = optimum.total_cost + slack * abs(optimum.total_cost), {}
            if (known := held or _rebuilt(optimum, scenarios, call, executor, shown, slack)) is not None:
                built, outcome = known
                if gap is None and built.problem.operating_columns > _SMALL_COLUMNS:
                    call = replace(call, options=call.options.but(gap=_COARSE_GAP))
                explorer = Explorer(outcome, budget, call.options, call.solvers, executor, stopper, shown)
                for name, weights in wanted.items():
                    results[name] = _explore(name, weights, explorer, scenarios, built, call)
                    if has_iterated_lines(optimum):
                        results[name] = replace(results[name], message=f"{results[name].message} {_HELD_IMPEDANCES}")
                    if results[name].condition in STOPS:
                        break
    return Study(results, list(wanted), optimum)


def objective_names(result: Result, objectives: Any) -> list[Any]:
    """Check the objectives, and return the names that their plans will have."""
    return list(_objectives(_with_plan(result), objectives))


def _with_plan(result: Any) -> Result:
    require(
        "result", type(result), isinstance(result, Result | str | os.PathLike), "a Result or the path of a saved one"
    )
    result = result if isinstance(result, Result) else load(result)
    if result.status != "ok":
        raise InputError(f"The result holds no plan: its condition is {result.condition!r}.")
    if result.keywords.get("branches"):
        raise InputError("alternatives needs one set of capacities, and the result has branches.")
    if not result.total_cost:
        raise InputError("The result's plan costs nothing, so a share of its cost leaves no room for others.")
    if result.objective is not None:
        raise InputError("The result is a near-optimal plan itself. Pass the result of solve.")
    check_holds_plan(result.network, result.capacities)
    return result


def _keywords(optimum: Result, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Take the result's keywords, and the cuts if they made it. The barrier is chosen again where it suits."""
    method = {"method": "cuts"} if optimum.method == "cuts" else {}
    recorded = {name: value for name, value in optimum.keywords.items() if name not in FUNCTIONS}
    return method | recorded | dict(keywords)


def _objectives(optimum: Result, objectives: Any) -> dict[Any, Weights]:
    if isinstance(objectives, Mapping):
        found = {
            name: capacity_weights(name, weights, optimum.network, optimum.capacities)
            for name, weights in objectives.items()
        }
    else:
        carriers = [objectives] if isinstance(objectives, str) else objectives
        require(
            "objectives", carriers, carriers is None or isinstance(carriers, Iterable), "a dict, or a list of carriers"
        )
        found = _extremes(optimum, carriers)
    if not found:
        raise InputError("There is no objective: none was passed, or the network has no extendable capacity.")
    return found


def _extremes(optimum: Result, carriers: Iterable[Any] | None) -> dict[Any, Weights]:
    """Return the objectives for the least and the most of each technology that has one of the carriers."""
    assets = Tables(optimum).assets
    assets = assets[assets["extendable"].astype(bool) & (assets["technology"] != LOST_LOAD)]
    groups = dict(iter(assets.groupby("technology")))
    chosen = list(groups) if carriers is None else []
    for carrier in () if carriers is None else carriers:
        own = [name for name, group in groups.items() if name in (carrier, f"{carrier} ({group['component'].iloc[0]})")]
        if not own:
            raise InputError(
                f"No extendable asset has the carrier {carrier!r}. There are {listing(list(map(repr, groups)), 8)}."
            )
        chosen += own
    return {
        f"{word} {name}": dict.fromkeys(map(capacity_variable, groups[name]["component"], groups[name]["name"]), sign)
        for name in chosen
        for word, sign in (("least", 1.0), ("most", -1.0))
    }


def _held(scenarios: Scenarios, call: Call, memory: ModelCache, polished: bool) -> tuple[Built, RunOutcome] | None:
    """Return the models and the proof that the result still holds, if its network is as the run left it."""
    proof = memory.proof
    if proof is None or fingerprint(scenarios, call.model_options).with_costs != memory.fingerprints[-1].with_costs:
        return None
    if call.options.method == "barrier" and len(proof.problem) > len(proof.problem.parts):
        return None
    assert call.start is not None
    kept = kept_in(call.start.start_arrays)
    outcome = RunOutcome(
        OPTIMAL, proof, prices=memory.prices, method="barrier" if kept else "cuts", kept=kept, polished=polished
    )
    return Built.of(proof.problem, list(memory.layouts)), outcome


def _rebuilt(
    optimum: Result, scenarios: Scenarios, call: Call, executor: Executor, progress: Progress, slack: float
) -> tuple[Built, RunOutcome] | None:
    """Build and solve the result's problem again, and make sure that it is the same. After a stop, return None."""
    try:
        built, _ = build(scenarios, recipes_for(scenarios, call), call, executor)
    except InterruptError:
        return None
    if lost := sorted(
        set(optimum.shadow_prices) - _constraints(scenarios, built)
        or _rows(optimum.start_arrays) - _rows(built.description)
    ):
        raise InputError(f"The result's model had rows that this one lacks: {listing(lost, 3)}. {_ADVICE}")
    gap = min(max(optimum.gap, 1e-6), 1e-3, slack / 4)
    options = call.options.but(gap=gap, max_iterations=None, callback=None)
    outcome = optimise_from_start(built, replace(call, options=options), executor, progress)
    if outcome.failure is not None:
        raise SolverError(str(outcome.failure))
    assert outcome.proof is not None
    proof, room = outcome.proof, CROSSING * abs(optimum.total_cost)
    if (
        outcome.ending.without_optimum
        or proof.lower > optimum.total_cost + room
        or proof.upper < optimum.lower_bound - room
    ):
        raise InputError(f"The result's network no longer has the optimum that the result gives. {_advice(optimum)}")
    return (built, outcome) if proof.upper <= optimum.total_cost + slack * abs(optimum.total_cost) / 2 else None


def _advice(optimum: Result) -> str:
    return _ITERATED if has_iterated_lines(optimum) else _ADVICE


def _rows(start_arrays: StartArrays) -> set[str]:
    """Return the names of the series of rows in the blocks, as far as they are known."""
    return (
        set(np.array(names_in(start_arrays)["series"])[np.unique(start_arrays["row_series"])].tolist())
        if "row_series" in start_arrays
        else set()
    )


def _constraints(scenarios: Scenarios, built: Built) -> set[str]:
    """Return all names under which a result of these models can have a shadow price."""
    families = {family.name for layout in built.layouts for family in layout.rows}
    limits = scenarios.joint.components["GlobalConstraint"].static.index.get_level_values(-1)
    return {*families, *limits, *(name.removeprefix("GlobalConstraint-") for name in families)}


def _explore(name: Any, weights: Weights, explorer: Explorer, scenarios: Scenarios, built: Built, call: Call) -> Result:
    began, problem = time.time(), built.problem
    vector = np.pad([weights.get(variable, 0.0) for variable in problem.names], (0, problem.size - problem.shared))
    outcome, found = explorer.explore(vector, printable(name))
    timings = phases(outcome.journal, 0.0, (clock := time.time()) - began)
    result = conclude(with_own_joint(scenarios), call.model_options, built.layouts, outcome, timings)
    objective, gap = (found.objective, found.gap) if result.status == "ok" else (math.inf, math.inf)
    start_arrays = start_arrays_of(outcome, built.description)
    timings.update(write=time.time() - clock, total=time.time() - began)
    explorer.progress.note(f"{printable(name)}, {result.condition}: {bounds_text(found.lower, objective, gap)}")
    return replace(result, gap=gap, objective=objective, objective_bound=found.lower, start_arrays=start_arrays)

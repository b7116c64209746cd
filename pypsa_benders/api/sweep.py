"""Solve variants of a network, each from the nearest one that is finished."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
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
from pypsa_benders.api.series import Series, Variant, saved_result
from pypsa_benders.api.study import Study
from pypsa_benders.errors import InputError
from pypsa_benders.files import signals
from pypsa_benders.network.expansion_settings import ExpansionSettings
from pypsa_benders.network.keywords import KEYWORDS
from pypsa_benders.network.write.result_folder import ResultFolder
from pypsa_benders.network.years.inputs import gather
from pypsa_benders.report.text import printable
from pypsa_benders.running.progress import Progress
from pypsa_benders.running.stopping import Stopper
from pypsa_benders.validation import checks_keywords, require

if TYPE_CHECKING:
    from distributed import Client


@checks_keywords(KEYWORDS)
def sweep(
    variants: Mapping[Any, WeatherYears],
    *,
    snapshots: Collection[Any] | None = None,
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
) -> Study:
    """Solve each variant, one after another on all workers. The networks are left as they are.

    Parameters
    ----------
    variants
        By name, anything that `solve` takes as its network.
    checkpoint
        A folder in which each result is saved as ``NAME.nc``. Called again, the sweep goes on from these.
    time_limit, start
        The limit is for all variants together, and the start for the first.
    snapshots, gap, polish, method, surrogate, regularization, schedule, blocks, preset, client, workers
        As in `solve`.
    worker_memory, max_iterations, callback, progress, seed, weights, split_years, each_year, expected, reliability
        As in `solve`.
    carry_over, branches, transmission_iterations, solver_name, solver_options, **model_keywords
        As in `solve`.

    Returns
    -------
    Study
        The results by name, with a ``table`` and a ``plot()`` that compare them. A variant that is infeasible, or on
        which the solver fails, has that ``condition``.

    Raises
    ------
    InputError, UnsupportedError
        Only while nothing has been solved. A fault that shows later gives its variant the condition ``"error"``.

    Examples
    --------
    >>> n = pypsa_benders.examples.case_study(years=2, hours=24, days=7)
    >>> dear = n.copy()
    >>> dear.generators["capital_cost"] *= 1.5
    >>> study = pypsa_benders.sweep({"base": n, "dear": dear}, progress=False)
    >>> study["dear"].total_cost > study["base"].total_cost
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
        require("variants", type(variants), isinstance(variants, Mapping), "a dict such as {'cheap': n1, 'dear': n2}")
        if not variants:
            raise InputError("No variants were passed: the dict is empty.")
        call, expansion = checked_call(stopper, keywords), ExpansionSettings.of(transmission_iterations)
        reading = partial(gather, weights=weights, split_years=split_years, snapshots=call.model_options.snapshots)
        # A mistake in the last variant, or in its file, should not wait for the others to be solved.
        tried: set[str] = set()
        known = [Variant.of(name, partial(reading, source), call, tried) for name, source in variants.items()]
        known = known if expansion is None else [replace(variant, digest=None) for variant in known]
        folder = None if checkpoint is None else ResultFolder(checkpoint, variants, [f for v in known for f in v.files])
        saved = (
            {} if folder is None else {name: saved_result(path) for name, path in folder.paths.items() if path.exists()}
        )
        run = Series(call, expansion, folder, Progress(enabled=call.options.progress, log=call.model_options.log_fn))
        for place, variant in enumerate(known, start=1):
            run.settle(variant, saved.get(variant.name), f"Variant {place} of {len(known)}, {printable(variant.name)}")
    return Study({variant.name: result for variant, result in run.done}, list(variants), unsaved=run.unsaved)

"""Plan horizon after horizon, each with what the earlier ones have built."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Callable, Collection, Mapping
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
from pypsa_benders.api.preparation import model_fingerprint
from pypsa_benders.api.result import Result
from pypsa_benders.api.series import Series, Variant, naming, saved_result
from pypsa_benders.api.session import recipes_for, without_plan
from pypsa_benders.api.study import Pathway, Study
from pypsa_benders.errors import BendersError, InputError, UnsupportedError
from pypsa_benders.files import signals
from pypsa_benders.network.copying import attributes_of_year, with_own_joint
from pypsa_benders.network.expansion_settings import ExpansionSettings
from pypsa_benders.network.fingerprint import fingerprint
from pypsa_benders.network.keywords import KEYWORDS
from pypsa_benders.network.pathway.brownfield import with_earlier_assets
from pypsa_benders.network.scenarios import Network, Scenarios
from pypsa_benders.network.write.result_folder import ResultFolder
from pypsa_benders.network.years.inputs import gather, regathered
from pypsa_benders.proof.diagnosis import Ending
from pypsa_benders.running.progress import Progress
from pypsa_benders.running.stopping import Stopper
from pypsa_benders.validation import checks_keywords, is_count, require

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)

Brownfield = Callable[[Network, Network, int], Any]
_HORIZON = "Horizon"


@checks_keywords(KEYWORDS)
def pathway(
    horizons: Mapping[int, WeatherYears],
    *,
    brownfield: Brownfield | None = None,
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
    """Solve the horizons in the order of time, without foresight. The networks are left as they are.

    What a horizon builds stays in the later ones as fixed assets ``NAME-YEAR``, until its lifetime ends, and is taken
    off their potentials. Lines, transformers and DC links keep their size as a minimum.

    Parameters
    ----------
    horizons
        By calendar year, anything that `solve` takes as its network.
    brownfield
        Takes the place of that step. It is called as ``brownfield(n, previous, horizon)`` on each weather year as an
        ordinary network, with the same year of the previous horizon's plan, and changes ``n`` or returns a network.
    checkpoint
        A folder in which each horizon is saved as ``YEAR.nc``. Called again, the pathway goes on from these.
    time_limit, start
        The limit is for all horizons together, and the start for the first.
    snapshots, gap, polish, method, surrogate, regularization, schedule, blocks, preset, client, workers
        As in `solve`.
    worker_memory, max_iterations, callback, progress, seed, weights, split_years, each_year, expected, reliability
        As in `solve`.
    carry_over, branches, transmission_iterations, solver_name, solver_options, **model_keywords
        As in `solve`.

    Returns
    -------
    Study
        The results by horizon, with a ``table``, a ``plot()`` and a ``report()``. It ends with the first horizon that
        has no plan.

    Raises
    ------
    InputError, UnsupportedError
        Only while nothing has been solved. A fault that shows later gives its horizon the condition ``"error"``.

    Examples
    --------
    >>> n = pypsa_benders.examples.case_study(years=2, hours=24, days=7)
    >>> path = pypsa_benders.pathway({2030: n, 2040: n}, progress=False)
    >>> [(horizon, result.condition) for horizon, result in path.items()]
    [(2030, 'optimal'), (2040, 'optimal')]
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
        by_year = _checked(horizons)
        require("brownfield", brownfield, brownfield is None or callable(brownfield), "a function")
        call, expansion = checked_call(stopper, keywords), ExpansionSettings.of(transmission_iterations)
        if call.model_options.multi_investment_periods:
            raise UnsupportedError("A pathway's horizons cannot have investment periods. Pass those to solve.")
        reading = partial(gather, weights=weights, split_years=split_years, snapshots=call.model_options.snapshots)
        # A mistake in the last horizon, or in its file, should not wait for the others to be solved.
        tried: set[str] = set()
        known = [Variant.of(year, partial(reading, source), call, tried, _HORIZON) for year, source in by_year.items()]
        folder = None if checkpoint is None else ResultFolder(checkpoint, by_year, [f for v in known for f in v.files])
        saved = {} if folder is None else {y: saved_result(path) for y, path in folder.paths.items() if path.exists()}
        shown = Progress(enabled=call.options.progress, log=call.model_options.log_fn)
        series = Series(call, expansion, folder, shown, in_order=True)
        for place, horizon in enumerate(known, start=1):
            if (prepared := _prepared(horizon, series, brownfield)) is not None:
                series.settle(prepared, saved.get(horizon.name), f"Horizon {place} of {len(known)}, {horizon.name}")
            if len(series.done) < place or series.done[-1][1].status != "ok" or stopper.seconds_left <= 0:
                break
    return Pathway({horizon.name: result for horizon, result in series.done}, list(by_year), unsaved=series.unsaved)


def _checked(horizons: Any) -> dict[int, Any]:
    require("horizons", type(horizons), isinstance(horizons, Mapping), "a dict such as {2030: years, 2040: years}")
    if not horizons:
        raise InputError("No horizons were passed: the dict is empty.")
    for year in horizons:
        require("A horizon", year, is_count(year), "a calendar year such as 2030, as a whole number")
    return {int(year): horizons[year] for year in sorted(horizons)}


def _prepared(horizon: Variant, series: Series, brownfield: Brownfield | None) -> Variant | None:
    """Return the horizon with the earlier assets in it. A failure ends the pathway, but costs no finished horizon."""
    earlier, given = {done.name: result for done, result in series.done}, None
    try:
        with naming(_HORIZON, horizon.name):
            given = horizon.read()
            if not earlier:
                scenarios = with_own_joint(given)
            elif brownfield is None:
                networks = {year: result.network for year, result in earlier.items()}
                scenarios = with_earlier_assets(given, horizon.name, networks)
            else:
                scenarios = _after(brownfield, given, earlier[max(earlier)], horizon.name)
            digest = None if series.folder is None else _digest(scenarios, series)
    except BendersError as error:
        if not series.has_solved or given is None:
            raise
        logger.warning("The pathway ends here. %s", error)
        series.done.append((horizon, without_plan(with_own_joint(given), series.call, Ending("error", str(error)))))
        return None
    return replace(horizon, read=lambda: scenarios, digest=digest)


def _after(brownfield: Brownfield, scenarios: Scenarios, previous: Result, horizon: int) -> Scenarios:
    """Let the user's step change each weather year. One that the previous horizon lacks gets that horizon's first."""
    names, years = list(previous.scenario_costs.index), {}
    for name in scenarios.names:
        network = scenarios.network(name)
        vars(network).update(attributes_of_year(scenarios.joint, scenarios.origins, name))
        solved = previous.year(name if name in names else names[0])
        try:
            returned = brownfield(network, solved, horizon)
        except Exception as error:
            raise InputError(f"brownfield raised {type(error).__name__} in year {name!r}: {error}") from error
        years[name] = returned if isinstance(returned, Network) else network
    return regathered(scenarios, years)


def _digest(scenarios: Scenarios, series: Series) -> str:
    """Return what a saved horizon must have in common with this one. Only the models show what functions do."""
    mark = fingerprint(scenarios, series.call.model_options)
    parts = [mark.with_costs, repr(series.expansion)]
    if not mark.is_complete:
        parts += [model_fingerprint(recipe.build()[0]) for recipe in recipes_for(scenarios, series.call)]
    return hashlib.sha256(repr(parts).encode()).hexdigest()

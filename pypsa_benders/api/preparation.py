"""From scenarios to the decomposed problem, with the models built on the workers."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pypsa_benders.api.choices import blocks_for
from pypsa_benders.arrays import Ints
from pypsa_benders.execution.stored import Local, Stored, store_here
from pypsa_benders.network.build.recipes import Recipe
from pypsa_benders.network.layout import Layout
from pypsa_benders.network.recosting import Models
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.problem.interning import Interner
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.model import ScenarioModel
from pypsa_benders.problem.split import OperatingPart, SplitScenario, split
from pypsa_benders.running.checkpoint import Checkpoint
from pypsa_benders.running.checkpoint_1 import first_units


def prepare(
    scenarios: Scenarios,
    recipes: Iterable[Recipe],
    blocks: int | None,
    mapper: Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]],
    checkpoint: Checkpoint | None = None,
    method: str = "cuts",
    known: Models | None = None,
    store: Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[tuple[Stored[Any], Any]]] | None = None,
) -> tuple[Problem, list[Layout], float]:
    """Build each scenario that is not ``known``, in ``blocks`` or as many as suit the method, and time the work.

    With an executor's ``store``, the large arrays stay where they were built. The ``mapper`` brings them here.
    """
    models, interner, seconds = dict(known or {}), Interner(), 0.0
    names = [name for name in scenarios.names if name not in models]
    counts = [blocks] * len(names) if checkpoint is None else checkpoint.blocks(names, blocks)
    is_by_period = scenarios.joint.has_periods and (checkpoint is None or checkpoint.cuts_at_periods)
    periods = scenarios.joint.snapshots.get_level_values(0).to_numpy() if is_by_period else None
    build = partial(_build, checkpoint is not None, str(method), periods)
    store = store or partial(store_here, mapper)
    built = store(build, zip(recipes, counts, strict=True)) if names else ()
    for name, (stored, (part, layout, marks, spent)) in zip(names, built, strict=True):
        models[name] = interner.intern((replace(part, stored=stored), layout))
        seconds += spent
        if checkpoint is not None:
            checkpoint.fingerprints.append(marks[0])
            checkpoint.first_units.append(marks[1])
    parts, layouts = zip(*(models[name] for name in scenarios.names), strict=True)
    return Problem(scenarios.names, scenarios.weights, scenarios.risk, list(parts)), list(layouts), seconds


def _build(
    marked: bool, method: str, periods: Ints | None, order: tuple[Recipe, int | None]
) -> tuple[OperatingPart, tuple[SplitScenario, Layout, Any, float]]:
    """Return a scenario's large arrays, and all else. The scenario gets its handle once the arrays are stored."""
    (recipe, blocks), clock = order, time.thread_time()
    model, layout = recipe.build()
    if periods is not None:
        own = periods if layout.snapshots is None else periods[layout.snapshots]
        model = replace(model, period_starts=tuple((np.flatnonzero(np.diff(own)) + 1).tolist()))
    marks = (model_fingerprint(model), first_units(model)) if marked else None
    part = split(model, blocks or blocks_for(model, method))
    no_arrays: Local[Any] = Local(None)
    return part.operating, (replace(part, stored=no_arrays), layout, marks, time.thread_time() - clock)


def model_fingerprint(model: ScenarioModel) -> str:
    """Return the hash by which a checkpoint knows a scenario's model."""
    digest = hashlib.sha256(repr([tuple(map(str, name)) for name in model.shared_names]).encode())
    matrix = model.matrix.sorted_indices() if not model.matrix.has_sorted_indices else model.matrix
    for integers in (matrix.indptr, matrix.indices, model.shared, model.shared_integer):
        digest.update(np.ascontiguousarray(integers, "<i4").data)
    quadratic = np.empty(0) if model.quadratic is None else model.quadratic
    for numbers in (matrix.data, model.row_lower, model.row_upper, model.cost, quadratic, model.lower, model.upper):
        # Adding zero makes -0.0 and 0.0 the same.
        digest.update(np.ascontiguousarray(numbers + 0.0, "<f8").data)
    return digest.hexdigest()

"""From scenarios to the decomposed problem, with the models built on the workers."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_benders.automatic import block_count
from pypsa_benders.benders.checkpoint import first_units
from pypsa_benders.network.building import Layout, Recipe
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.problem.block import Units
from pypsa_benders.problem.interning import Interner
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.model import ScenarioModel
from pypsa_benders.problem.split import SplitScenario, split


@dataclass(frozen=True)
class Prepared:
    """The problem, what is needed to write its solution back, and a fingerprint of each scenario's model."""

    problem: Problem
    layouts: list[Layout]
    fingerprints: list[str]
    first_units: list[Units]
    seconds: float


def prepare(
    scenarios: Scenarios,
    recipes: Iterable[Recipe],
    blocks: list[int | None],
    mapper: Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]],
) -> Prepared:
    """Build and split every scenario, into its number of ``blocks`` or, for None, as many as suit it."""
    interner = Interner()
    built = [
        (interner.intern(part), interner.intern(layout), *rest)
        for part, layout, *rest in mapper(_build, zip(recipes, blocks, strict=True))
    ]
    parts, layouts, fingerprints, units, seconds = map(list, zip(*built, strict=True))
    return Prepared(
        Problem(scenarios.names, scenarios.weights, scenarios.risk, parts), layouts, fingerprints, units, sum(seconds)
    )


def _build(order: tuple[Recipe, int | None]) -> tuple[SplitScenario, Layout, str, Units, float]:
    (recipe, blocks), clock = order, time.thread_time()
    model, layout = recipe.build()
    return (
        split(model, blocks or block_count(model)),
        layout,
        _fingerprint(model),
        first_units(model),
        time.thread_time() - clock,
    )


def _fingerprint(model: ScenarioModel) -> str:
    digest = hashlib.sha256(repr([tuple(map(str, name)) for name in model.shared_names]).encode())
    matrix = model.matrix.sorted_indices() if not model.matrix.has_sorted_indices else model.matrix
    for integers in (matrix.indptr, matrix.indices, model.shared, model.shared_integer):
        digest.update(np.ascontiguousarray(integers, "<i4").data)
    quadratic = np.empty(0) if model.quadratic is None else model.quadratic
    for numbers in (
        matrix.data,
        model.row_lower,
        model.row_upper,
        model.cost,
        quadratic,
        model.lower,
        model.upper,
    ):
        # Adding zero makes -0.0 and 0.0 the same.
        digest.update(np.ascontiguousarray(numbers + 0.0, "<f8").data)
    return digest.hexdigest()

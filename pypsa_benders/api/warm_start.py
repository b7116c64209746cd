"""The earlier run that ``start`` names, and what a run leaves to later ones."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pypsa_benders.api.choices import SIZES
from pypsa_benders.api.optimisation import RunOutcome
from pypsa_benders.api.options import Options
from pypsa_benders.api.result import Result
from pypsa_benders.errors import InputError
from pypsa_benders.files.atomic import Kind, kind_of
from pypsa_benders.network.fingerprint import Fingerprint
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import Layout
from pypsa_benders.network.objectives import capacity_variable
from pypsa_benders.network.recosting import Models, recosted
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.write.tables import extendable_capacities
from pypsa_benders.proof.bound import Certificate
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.report.text import count
from pypsa_benders.result.result_file import read_record
from pypsa_benders.running.checkpoint import start_arrays_in
from pypsa_benders.validation import require
from pypsa_benders.warmstart.arrays import StartArrays, is_sound, names_in, of_capacities, point_and_duals
from pypsa_benders.warmstart.start import UNMATCHED, Start

# A result holds on to its models up to this many operating columns, and to this many cuts of each sub-problem.
_MOST_COLUMNS, _MOST_CUTS = 3_000_000, 60
# The share of their capacities that two problems must have in common to be split alike.
_ALIKE = 0.7


@dataclass(frozen=True)
class ModelCache:
    """What a result holds only in the process that made it: the call's keywords, and if they are small its models.

    ``fingerprints`` are those of the network before and after the results were written. Either gives these models.
    """

    model_options: ModelOptions | None = None
    has_chosen: bool = False
    splitting: tuple[object, object] | None = None
    fingerprints: tuple[Fingerprint, ...] = ()
    layouts: tuple[Layout, ...] = ()
    proof: Proof | None = None
    prices: Certificate | None = None

    def __reduce__(self) -> tuple[type[ModelCache], tuple[()]]:
        # The user's functions may not pickle, and the models can be built again.
        return ModelCache, ()


@dataclass(frozen=True)
class WarmStart:
    """An earlier run."""

    start_arrays: StartArrays
    memory: ModelCache

    @classmethod
    def of(cls, start: Any) -> WarmStart:
        """Read a result, the file of one, or a checkpoint."""
        known = isinstance(start, Result | str | os.PathLike)
        require("start", type(start), known, "a Result, or the path of a saved result or a checkpoint")
        record = vars(start) if isinstance(start, Result) else _read(Path(start).expanduser())
        if "point" not in (start_arrays := record["start_arrays"]):
            # Format 1 keeps nothing else.
            capacities = {capacity_variable(*key): value for key, value in record["capacities"].items()}
            start_arrays = of_capacities(list(map(str, record["scenario_costs"].index)), capacities)
        if not (is_sound(start_arrays) if "names" in start_arrays else start_arrays["point"].ndim == 1):
            name = "result" if isinstance(start, Result) else start
            raise InputError(f"The start {name} is damaged: its arrays do not fit together.")
        return cls(start_arrays, record.get("memory") or ModelCache())

    def models(self, scenarios: Scenarios, now: Fingerprint, options: Options, model_options: ModelOptions) -> Models:
        """Return the old models, with the new capital costs, of the years in which nothing else has changed."""
        memory = self.memory
        if memory.proof is None or options.checkpoint is not None or memory.splitting != splitting(options):
            return {}
        # New costs are found by the capacities' names, to which branches have added.
        if model_options.branches:
            return {}
        problem = memory.proof.problem
        held = dict(zip(problem.scenario_names, zip(problem.parts, memory.layouts, strict=True), strict=True))
        for old in memory.fingerprints:
            same = {name: held[name] for name in scenarios.names if old.years.get(name) == now.years[name]}
            if same and old.is_complete and now.is_complete:
                return recosted(same, old.capital_costs, scenarios, model_options)
        return {}

    def blocks(self, scenarios: Scenarios, method: str) -> int | None:
        """Return the old number of blocks, which its duals depend on, if the new problem is much like the old one."""
        if (
            "block_scenario" not in self.start_arrays
            or (self.start_arrays["scenario_steps"] != len(scenarios.joint.snapshots)).any()
        ):
            return None
        old, blocks = (
            set(map(tuple, names_in(self.start_arrays)["variables"])),
            np.bincount(self.start_arrays["block_scenario"]),
        )
        new = {capacity_variable(*key) for key in extendable_capacities(scenarios.joint).index}
        by_cuts = method == "cuts" or (method == "auto" and len(new) < SIZES.beyond_cuts)
        return int(blocks[0]) if by_cuts and blocks[0] > 1 and len(old & new) >= _ALIKE * len(old | new) else None


def splitting(options: Options) -> tuple[object, object]:
    """Return the keywords that decide how the models are split."""
    return options.blocks, options.method


def _read(path: Path) -> dict[str, Any]:
    try:
        kind = kind_of(path) if path.is_file() else None
        if kind is Kind.ARCHIVE:
            return {"start_arrays": start_arrays_in(path)}
        if not path.is_file():
            raise InputError(f"Cannot read the start {path}: {'it is no file' if path.exists() else 'no such file'}.")
    except OSError as error:
        raise InputError(f"Cannot read the start {path}: {error.strerror}.") from error
    return read_record(path)


def start_arrays_of(outcome: RunOutcome, description: StartArrays) -> StartArrays:
    """Return the arrays that a result keeps, also in its file."""
    proof, history = outcome.proof, outcome.journal.history
    if proof is None or (proof.plan is None and not history):
        return {}
    if proof.plan is not None:
        z = proof.plan.z
    else:
        z = np.full(proof.problem.size, np.nan)
        z[: len(history[-1].capacities)] = history[-1].capacities
    return description | point_and_duals(proof, z, outcome.prices) | outcome.kept


def lightened(proof: Proof | None) -> Proof | None:
    """Return a proof that is small enough for a result to hold, if there is one."""
    if proof is None or proof.plan is None or proof.problem.operating_columns > _MOST_COLUMNS:
        return None
    view = proof.cuts.view()
    near = view.ranks(view.heights(proof.plan.z)) < _MOST_CUTS
    return proof.with_cuts(view.cuts[k] for k in np.flatnonzero(near))


def reuse(start: Start, cuts: int, models: int) -> str:
    """Say in a sentence what a run took from its start."""
    if not start.is_useful:
        return "The start has too little in common with this network, so nothing was reused."
    known, years = int(np.isfinite(start.capacities).sum()), int((start.scenarios != UNMATCHED).sum())
    parts = [f"{known} of {count(len(start.capacities), 'first-stage value')}"]
    parts += [f"{years} of {count(len(start.scenarios), 'year')}"] * bool(cuts or start.own)
    some = "" if models == len(start.scenarios) else f" of {count(models, 'year')}"
    parts += [count(cuts, "cut")] * bool(cuts) + ["the models" + some] * bool(models)
    return f"Reused from the start: {', '.join(parts)}."

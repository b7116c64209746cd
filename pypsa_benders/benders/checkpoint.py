"""Save a search to one file, and go on from it. The format is described in docs/checkpoints.md."""

from __future__ import annotations

import json
import logging
import os
import secrets
import time
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.atomic import Kind, atomic_path, kind_of
from pypsa_benders.benders.journal import Row, Solve
from pypsa_benders.benders.search import Search
from pypsa_benders.errors import InputError
from pypsa_benders.priority.candidate import EXACT, Candidate, Fidelity
from pypsa_benders.problem.block import Units
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.model import ScenarioModel
from pypsa_benders.proof.cuts import Cut

logger = logging.getLogger(__name__)

FORMAT, VERSION = "pypsa_benders checkpoint", 2
# Saving takes at most about this share of the run.
_TIME_SHARE = 0.03
# The cuts of this many rounds go straight back into the master; the others wait in the pool.
_RECENT_ROUNDS = 5
_ARRAYS = (
    *("centre", "weights", "plan_z", "plan_values", "plan_operation"),
    *("cut_sub", "cut_constant", "cut_feasibility", "cut_slopes", "cut_duals", "cut_dual_sizes"),
    *(f"history_{name}" for name in Row._fields),
    *(f"solves_{name}" for name in Solve._fields),
)


@dataclass(frozen=True)
class Saved:
    """What a checkpoint holds."""

    path: Path
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]
    mark: tuple[int, ...] | None

    @property
    def seconds(self) -> float:
        """How long the run had taken."""
        return float(self.arrays["history_seconds"].max(initial=0.0))

    def blocks(self, names: list[str], wanted: int | None) -> list[int | None]:
        """Return each scenario's number of blocks, which the cuts depend on."""
        if names != self.header["scenarios"]:
            raise self._foreign(f"its scenarios are {self.header['scenarios']}, not {names}")
        counts = self.header["blocks"]
        if wanted is not None and any(
            count != min(wanted, steps) for count, steps in zip(counts, self.header["steps"], strict=True)
        ):
            raise InputError(f"The checkpoint {self.path} was made with blocks={counts[0]}, not {wanted}.")
        return list(counts)

    def check(self, problem: Problem, fingerprints: list[str]) -> None:
        """Raise `InputError` unless this is the problem that was saved."""
        now = _identity(problem, fingerprints)
        for name, old, new in zip(problem.scenario_names, self.header["fingerprints"], fingerprints, strict=True):
            if old != new:
                raise self._foreign(f"the model of scenario {name!r} differs")
        for key, words in (("weights", "probabilities differ"), ("risk", "risk preference differs")):
            if self.header[key] != now[key]:
                raise self._foreign(f"its {words}")

    def _foreign(self, cause: str) -> InputError:
        return InputError(f"The checkpoint {self.path} is from another network: {cause}. Choose another path.")

    def restore(self, search: Search, first_units: list[Units]) -> Candidate:
        """Put the cuts, bounds and record into a new search, and return its centre."""
        arrays, header, problem = self.arrays, self.header, search.problem
        subs = arrays["cut_sub"].tolist()
        slopes = _pieces(arrays["cut_slopes"], [len(problem.inputs[sub]) for sub in subs])
        duals = (piece.tobytes() for piece in _pieces(arrays["cut_duals"], arrays["cut_dual_sizes"].tolist()))
        cuts = map(Cut, subs, arrays["cut_constant"].tolist(), slopes, arrays["cut_feasibility"].tolist(), duals)
        trusted = header["version"] > 1
        units = [Units(*each) for each in header["units"]] if trusted else first_units
        offsets = np.zeros(problem.size)
        for part, columns in zip(problem.parts, problem.columns, strict=True):
            offsets[columns] = 0.0 if trusted else part.master_offsets
        search.proof.cuts += cuts if trusted else _priced_anew(problem, cuts, units, arrays["centre"] - offsets)
        search.journal.history += map(Row, *(arrays[f"history_{name}"].tolist() for name in Row._fields))
        search.journal.solves += map(Solve, *(arrays[f"solves_{name}"].tolist() for name in Solve._fields))
        search.journal.hidden_solves = header["hidden_solves"]
        search.iteration, search.integer = header["iteration"], header["integer"]
        search.stages = [Fidelity(*stage) for stage in header["stages"]]
        search.border_price = header["border_price"]
        search.length, search.saving = header["length"], header["saving"]
        if header["regularization"] == type(search.settings.regularization).__name__:
            search.size = header["size"]
        search.master.weights = arrays["weights"]
        search.master.scale = header["scale"]
        if trusted and header["lower_bound"] is not None:
            search.proof.accept_bound(header["lower_bound"])
        search.synchronised_pool().active[: -_RECENT_ROUNDS * len(problem)] = False
        centre = search.open(arrays["centre"] - offsets, check=True)
        if len(arrays["plan_values"]):
            primals = _pieces(arrays["plan_operation"], [len(block.cost) for block in problem.blocks])
            ratios = [old.quantity / part.units.quantity for old, part in zip(units, problem.parts, strict=True)]
            z = arrays["plan_z"] - offsets
            for sub, (block, s) in enumerate(zip(problem.blocks, problem.scenario_of, strict=True)):
                offset = 0.0 if trusted else problem.parts[s].offsets[block.column_series] / block.units.quantity
                primals[sub] = np.clip(primals[sub] * ratios[s] - offset, *block.bounds(z[problem.inputs[sub]])[:2])
            search.proof.offer_plan(z, primals)
            plan = search.proof.plan
            if plan and (search.proof.closed or (np.array_equal(z, centre.z) and centre.fidelity == EXACT)):
                values = plan.values
                centre = search.open(z, check=True)
                centre.values, centre.primals, centre.sent[:] = values.copy(), dict(enumerate(primals)), True
        return centre


def _priced_anew(problem: Problem, cuts: Iterable[Cut], units: list[Units], centre: Floats) -> list[Cut]:
    """Make cuts from the duals of format 1, whose own cuts may rest on a solver's loose tolerances."""
    made = []
    for cut in cuts:
        block, old = problem.blocks[cut.sub], units[problem.scenario_of[cut.sub]]
        ratio = 1.0 if cut.feasibility else old.money / old.quantity * block.units.quantity / block.units.money
        dual, y = cut.dual() * ratio, None
        if block.quadratic is not None:
            unbound = (block.matrix.T @ dual - block.cost) / np.where(block.quadratic > 0, block.quadratic, np.inf)
            y = np.clip(unbound, *block.bounds(centre[problem.inputs[cut.sub]])[:2])
        made.append(Cut.from_dual(cut.sub, block, dual, y, feasibility=cut.feasibility))
    return [cut for cut in made if cut is not None]


def first_units(model: ScenarioModel) -> Units:
    """Return the units in which format 1 holds a scenario's operation and duals."""

    def magnitudes(values: Floats) -> Floats:
        return np.abs(values[np.isfinite(values) & (values != 0)])

    if len(sides := magnitudes(model.row_lower[model.row_lower == model.row_upper])):
        quantity = float(np.quantile(sides, 0.9)) / 100
    else:
        sides = magnitudes(np.concatenate([model.row_lower, model.row_upper]))
        quantity = float(np.quantile(sides, 0.5, method="lower")) / 100 if len(sides) else 1.0
    costs = magnitudes(np.delete(model.cost, model.shared))
    if model.quadratic is not None:
        costs = np.concatenate([costs, magnitudes(model.quadratic) * quantity * 100])
    if not len(costs):
        costs = magnitudes(model.cost) / 100
    price = max(np.sqrt(costs.min() * costs.max()), costs.max() / 1e4) if len(costs) else 1.0
    return Units(quantity, float(price) * quantity, 0.0)


def _mark(path: Path) -> tuple[int, ...] | None:
    """Return what changes whenever the file is replaced."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def read(path: str | os.PathLike[str]) -> Saved | None:
    """Return the checkpoint at ``path``, or None if there is no file."""
    path = Path(path).expanduser()
    if not path.exists():
        return None
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format"] != FORMAT:
                raise KeyError("format")
            if header["version"] > VERSION:
                raise InputError(
                    f"The checkpoint {path} has format {header['version']}; update pypsa_benders to read it."
                )
            return Saved(path, header, {name: archive[name] for name in _ARRAYS}, _mark(path))
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        kind = None if isinstance(error, OSError) else kind_of(path)
        what = f"is damaged, or is no checkpoint ({error})" if kind in (None, Kind.ARCHIVE) else f"is {kind.value[0]}"
        raise InputError(f"The checkpoint {path} {what}. It is left as it is: choose another path.") from error


class _TakenError(Exception):
    pass


class Writer:
    """Saves a search as often as that is cheap, but only ever over the file that this run read or wrote last."""

    def __init__(self, path: str | os.PathLike[str], fingerprints: list[str], saved: Saved | None) -> None:
        self._path, self._fingerprints = Path(path).expanduser(), fingerprints
        self._due, self._mark, self._failed = 0.0, None if saved is None else saved.mark, False

    def save_if_due(self, search: Search) -> None:
        if time.monotonic() >= self._due:
            self.save(search)

    def save(self, search: Search) -> None:
        if search.centre is None:
            return
        clock = time.monotonic()
        header = np.frombuffer(json.dumps(self._header(search)).encode(), np.uint8)
        try:
            with atomic_path(self._path, None) as temporary:
                with temporary.open("wb") as file:
                    np.savez(file, allow_pickle=False, header=header, **_arrays(search))
                if _mark(self._path) not in (None, self._mark):
                    raise _TakenError
                self._mark = _mark(temporary)
            self._failed = False
        except _TakenError:
            taken, self._path = self._path, self._path.with_name(f"{self._path.name}.{secrets.token_hex(3)}")
            logger.warning("Another run has written the checkpoint %s. This one saves to %s.", taken, self._path)
            return self.save(search)
        except InputError as error:
            if not self._failed:
                logger.warning("%s The run goes on, and tries to save its checkpoint again later.", error)
            self._failed = True
        self._due = clock + (time.monotonic() - clock) / _TIME_SHARE
        return None

    def _header(self, search: Search) -> dict[str, Any]:
        lower = search.proof.lower
        return {
            "format": FORMAT,
            "version": VERSION,
            **_identity(search.problem, self._fingerprints),
            "units": [astuple(part.units) for part in search.problem.parts],
            "lower_bound": float(lower) if np.isfinite(lower) else None,
            "iteration": search.iteration,
            "hidden_solves": search.journal.hidden_solves,
            "integer": search.integer,
            "stages": search.stages,
            "border_price": float(search.border_price),
            "regularization": type(search.settings.regularization).__name__,
            "size": float(search.size),
            "length": float(search.length),
            "saving": float(search.saving),
            "scale": float(search.master.scale),
        }


def _identity(problem: Problem, fingerprints: list[str]) -> dict[str, Any]:
    return {
        "scenarios": problem.scenario_names,
        "weights": problem.weights.tolist(),
        "risk": None if problem.risk is None else asdict(problem.risk),
        "blocks": [len(part.blocks) for part in problem.parts],
        "steps": [sum(block.steps for block in part.blocks) for part in problem.parts],
        "fingerprints": fingerprints,
    }


def _arrays(search: Search) -> dict[str, np.ndarray]:
    assert search.centre is not None
    cuts, plan, journal, empty = search.proof.cuts, search.proof.plan, search.journal, np.empty(0)
    return {
        "centre": search.centre.z,
        "weights": search.master.weights,
        "plan_z": empty if plan is None else plan.z,
        "plan_values": empty if plan is None else plan.values,
        "plan_operation": empty if plan is None else np.concatenate(plan.primals),
        "cut_sub": np.array([cut.sub for cut in cuts], np.int64),
        "cut_constant": np.array([cut.constant for cut in cuts]),
        "cut_feasibility": np.array([cut.feasibility for cut in cuts], bool),
        "cut_slopes": np.concatenate([empty, *(cut.slopes for cut in cuts)]),
        "cut_duals": np.frombuffer(b"".join(cut.packed_dual for cut in cuts), np.uint8),
        "cut_dual_sizes": np.array([len(cut.packed_dual) for cut in cuts], np.int64),
        **{f"history_{name}": np.array([row[i] for row in journal.history]) for i, name in enumerate(Row._fields)},
        **{f"solves_{name}": np.array([row[i] for row in journal.solves]) for i, name in enumerate(Solve._fields)},
    }


def _pieces(joined: np.ndarray, sizes: list[int]) -> list[np.ndarray]:
    return np.split(joined, np.cumsum(sizes)[:-1]) if sizes else []

"""Save a search to one file, and go on from it. The format is described in docs/checkpoints.md."""

from __future__ import annotations

import json
import os
import time
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pypsa_benders.atomic import atomic_path
from pypsa_benders.benders.bounds import Plan
from pypsa_benders.benders.cuts import Cut
from pypsa_benders.benders.journal import Row, Solve
from pypsa_benders.benders.search import Search
from pypsa_benders.errors import InputError
from pypsa_benders.priority.candidate import EXACT, Candidate, Fidelity
from pypsa_benders.problem.joint import Problem

FORMAT, VERSION = "pypsa_benders checkpoint", 1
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

    def restore(self, search: Search) -> Candidate:
        """Put the cuts, bounds and record into a new search, and return its centre."""
        arrays, header, problem = self.arrays, self.header, search.problem
        subs = arrays["cut_sub"].tolist()
        slopes = _pieces(arrays["cut_slopes"], [len(problem.inputs[sub]) for sub in subs])
        duals = (piece.tobytes() for piece in _pieces(arrays["cut_duals"], arrays["cut_dual_sizes"].tolist()))
        search.cuts += map(
            Cut, subs, arrays["cut_constant"].tolist(), slopes, arrays["cut_feasibility"].tolist(), duals
        )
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
        search.master.scale = search.bounds.scale = header["scale"]
        search.bounds.raise_lower(-np.inf if header["lower_bound"] is None else header["lower_bound"])
        search.synchronised_pool().active[: -_RECENT_ROUNDS * len(problem)] = False
        centre = search.open(arrays["centre"], check=True)
        if len(arrays["plan_values"]):
            primals = _pieces(arrays["plan_operation"], [len(block.cost) for block in problem.blocks])
            z, values = arrays["plan_z"], arrays["plan_values"]
            search.bounds.plan = Plan(z, values, primals, problem.total(z, values))
            if search.bounds.closed or (np.array_equal(z, centre.z) and centre.fidelity == EXACT):
                centre = search.open(z, check=True)
                centre.values, centre.primals, centre.sent[:] = values.copy(), dict(enumerate(primals)), True
        return centre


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
            return Saved(path, header, {name: archive[name] for name in _ARRAYS})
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
        raise InputError(
            f"The checkpoint {path} is damaged, or is no checkpoint ({error}). Remove it, or choose another path."
        ) from error


class Writer:
    """Saves a search as often as that is cheap."""

    def __init__(self, path: str | os.PathLike[str], fingerprints: list[str]) -> None:
        self._path, self._fingerprints = path, fingerprints
        self._due = 0.0

    def save_if_due(self, search: Search) -> None:
        if time.monotonic() >= self._due:
            self.save(search)

    def save(self, search: Search) -> None:
        if search.centre is None:
            return
        clock = time.monotonic()
        header = np.frombuffer(json.dumps(self._header(search)).encode(), np.uint8)
        with atomic_path(self._path) as temporary, temporary.open("wb") as file:
            np.savez(file, allow_pickle=False, header=header, **_arrays(search))
        self._due = clock + (time.monotonic() - clock) / _TIME_SHARE

    def _header(self, search: Search) -> dict[str, Any]:
        lower = search.bounds.lower
        return {
            "format": FORMAT,
            "version": VERSION,
            **_identity(search.problem, self._fingerprints),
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
    cuts, plan, journal, empty = search.cuts, search.bounds.plan, search.journal, np.empty(0)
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

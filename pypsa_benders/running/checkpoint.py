"""Save a run to one file, and go on from it. The format is described in docs/formats.md."""

from __future__ import annotations

import json
import logging
import os
import secrets
import time
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError
from pypsa_benders.files.atomic import Kind, atomic_path, kind_of
from pypsa_benders.problem.block import Units
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.bound import Multipliers
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.checkpoint_1 import migrated
from pypsa_benders.running.journal import COLUMNS, Iteration, Journal, Solve
from pypsa_benders.warmstart.arrays import (
    DESCRIPTION,
    StartArrays,
    dual_arrays,
    kept_in,
    latest_duals,
    names_in,
    packed_duals,
)
from pypsa_benders.warmstart.repricing import made_anew

logger = logging.getLogger(__name__)

FORMAT, VERSION = "pypsa_benders checkpoint", 2
# Saving takes at most about this share of the run.
_TIME_SHARE = 0.03
_DAMAGE = OSError, EOFError, KeyError, TypeError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error


class _TakenError(Exception):
    pass


class Checkpoint:
    """A file that is read now if it exists, and is only ever replaced while it is the one read or written last.

    Attributes
    ----------
    header, arrays
        What the file held. Both are empty if there was none.
    fingerprints, first_units
        Of each scenario's model, once it is built.
    description
        What the problem's columns and rows stand for, so that the file can be the start of another problem.
    cuts_at_periods
        Whether blocks start where investment periods do. A file without this entry has them evenly spread.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self._mark, self._due, self._failed = _mark(self.path), 0.0, False
        self.header, self.arrays = _read(self.path) if self._mark else ({}, {})
        self.seconds = float(self.arrays["history_seconds"].max(initial=0.0)) if self._mark else 0.0
        self.fingerprints: list[str] = []
        self.first_units: list[Units] = []
        self.description: StartArrays = {}
        self.cuts_at_periods = bool(self.header.get("cuts_at_periods", not self.header))

    def blocks(self, names: list[str], wanted: int | None) -> list[int | None]:
        """Return each scenario's number of blocks, which the cuts depend on."""
        if not self.header:
            return [wanted] * len(names)
        if names != self.header["scenarios"]:
            raise self._foreign(f"its scenarios are {self.header['scenarios']}, not {names}")
        counts = self.header["blocks"]
        if wanted is not None and counts != [min(wanted, steps) for steps in self.header["steps"]]:
            raise InputError(f"The checkpoint {self.path} was made with blocks={counts[0]}, not {wanted}.")
        return list(counts)

    def _foreign(self, cause: str) -> InputError:
        return InputError(f"The checkpoint {self.path} is from another network: {cause}. Choose another path.")

    def restore(self, proof: Proof, journal: Journal, stop: Callable[[], bool] = bool) -> dict[str, np.ndarray]:
        """Fill a new proof and journal of the same problem, and return the method's state, if there was a file.

        No figure of the file enters a bound: the plan is checked, the cuts are made anew from their duals, and the
        lower bound is proven again from its multipliers.
        """
        problem, header, arrays = proof.problem, self.header, self.arrays
        if not header:
            return {}
        for name, old, new in zip(problem.scenario_names, header["fingerprints"], self.fingerprints, strict=True):
            if old != new:
                raise self._foreign(f"the model of scenario {name!r} differs")
        for key, words in (("weights", "probabilities differ"), ("risk", "risk preference differs")):
            if header[key] != self._identity(problem)[key]:
                raise self._foreign(f"its {words}")
        subs = arrays["cut_sub"].tolist()
        slopes = _pieces(arrays["cut_slopes"], [len(problem.inputs[sub]) for sub in subs])
        duals = (piece.tobytes() for piece in _pieces(arrays["cut_duals"], arrays["cut_dual_sizes"].tolist()))
        cuts = list(map(Cut, subs, arrays["cut_constant"].tolist(), slopes, arrays["cut_feasibility"].tolist(), duals))
        z, primals = (
            arrays["plan_z"],
            _pieces(arrays["plan_operation"], [summary.columns for summary in problem.summaries]),
        )
        state = {name: array for name, array in arrays.items() if "." in name}
        if header["version"] == 1:
            cuts, z, primals, state = migrated(problem, self.first_units, header, arrays, cuts, primals)
        if len(arrays["plan_values"]):
            proof.offer_plan(z, primals)
        if header["version"] > 1:
            near = proof.plan.z if proof.plan is not None else arrays.get("cuts.centre", np.zeros(problem.size))
            cuts = _prove_again(proof, arrays, cuts, near, stop)
        proof.cuts.extend(cuts)
        journal.history += map(Iteration, *(arrays[f"history_{name}"].tolist() for name in COLUMNS["history"]))
        journal.solves += map(Solve, *(arrays[f"solves_{name}"].tolist() for name in COLUMNS["solves"]))
        journal.hidden_solves, self.arrays = header["hidden_solves"], {}
        return state

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, proof: Proof, saved: Callable[[], dict[str, np.ndarray]], journal: Journal) -> None:
        """Save with the method's ``saved`` state, or warn and let the run go on."""
        clock = time.monotonic()
        if not (state := saved()):
            return
        header = {"format": FORMAT, "version": VERSION, **self._identity(proof.problem)}
        header |= {"lower_bound": float(proof.lower) if np.isfinite(proof.lower) else None}
        header |= {"hidden_solves": journal.hidden_solves, "cuts_at_periods": self.cuts_at_periods}
        arrays = _proof_arrays(proof) | _bound_arrays(proof) | state
        arrays |= {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        arrays |= {f"{table}_{name}": column for table in COLUMNS for name, column in journal.table(table).items()}
        arrays |= self.description | {"last_capacities": journal.history[-1].capacities if journal.history else []}
        try:
            with atomic_path(self.path, None) as temporary:
                with temporary.open("wb") as file:
                    np.savez(file, allow_pickle=False, **arrays)
                if _mark(self.path) not in (None, self._mark):
                    raise _TakenError
                mark = _mark(temporary)
            self._mark, self._failed = mark, False
        except _TakenError:
            taken, self.path = self.path, self.path.with_name(f"{self.path.name}.{secrets.token_hex(3)}")
            logger.warning("Another run has written the checkpoint %s. This one saves to %s.", taken, self.path)
            self.save(proof, saved, journal)
        except InputError as error:
            if not self._failed:
                logger.warning("%s The run goes on, and tries to save its checkpoint again later.", error)
            self._failed = True
        self._due = clock + (time.monotonic() - clock) / _TIME_SHARE

    def _identity(self, problem: Problem) -> dict[str, Any]:
        return {
            "scenarios": problem.scenario_names,
            "weights": problem.weights.tolist(),
            "risk": None if problem.risk is None else {"alpha": problem.risk.alpha, "omega": problem.risk.omega},
            "blocks": [len(part.summaries) for part in problem.parts],
            "steps": [sum(summary.steps for summary in part.summaries) for part in problem.parts],
            "fingerprints": self.fingerprints,
            "units": [
                {"quantity": part.units.quantity, "money": part.units.money, "least_demand": part.units.least_demand}
                for part in problem.parts
            ],
        }


def start_arrays_in(path: Path) -> StartArrays:
    """Return what a checkpoint has for another problem. One from an earlier release has only a point, without names."""
    _, arrays = _read(path, "")
    try:
        found = kept_in(arrays)
        has_plan, centre = bool(len(arrays["plan_values"])), arrays.get("cuts.centre", arrays.get("centre"))
        found["point"] = arrays["plan_z"] if has_plan else arrays["last_capacities"] if centre is None else centre
        if "names" not in arrays:
            return found
        unknown = len(names_in(arrays)["variables"]) + len(arrays["link_series"]) - len(found["point"])
        found["point"] = np.pad(found["point"], (0, unknown), constant_values=np.nan)
        return found | {name: arrays[name] for name in (*DESCRIPTION, "plan_operation")} | latest_duals(arrays)
    except _DAMAGE as error:
        raise InputError(f"The checkpoint {path} is damaged ({error}).") from error


def _read(
    path: Path, advice: str = " It is left as it is: choose another path."
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT or (header["version"] <= VERSION and "history_seconds" not in arrays):
            raise KeyError("format")
    except _DAMAGE as error:
        kind = None if isinstance(error, OSError) else kind_of(path)
        what = f"is damaged, or is no checkpoint ({error})" if kind in (None, Kind.ARCHIVE) else f"is {kind.value[0]}"
        raise InputError(f"The checkpoint {path} {what}.{advice}") from error
    if header["version"] > VERSION:
        raise InputError(f"The checkpoint {path} has format {header['version']}; update pypsa_benders to read it.")
    return header, arrays


def _mark(path: Path) -> tuple[int, ...] | None:
    """Return what changes whenever the file is replaced."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def _proof_arrays(proof: Proof) -> dict[str, Any]:
    cuts, plan, empty = proof.cuts, proof.plan, np.empty(0)
    return {
        "plan_z": empty if plan is None else plan.z,
        "plan_values": empty if plan is None else plan.values,
        "plan_operation": empty if plan is None else np.concatenate(plan.primals),
        "cut_constant": np.array([cut.constant for cut in cuts]),
        "cut_slopes": np.concatenate([empty, *(cut.slopes for cut in cuts)]),
        **dual_arrays([(cut.sub, cut.feasibility, cut.packed_dual) for cut in cuts]),
    }


def _bound_arrays(proof: Proof) -> dict[str, Any]:
    """Return the certificate's multipliers. Its cuts are numbered as the proof's, and then as those stored with it."""
    if proof.certificate is None:
        return {}
    multipliers = proof.certificate.multipliers
    places = {cut: place for place, cut in enumerate(proof.cuts)}
    others = [cut for cut in dict.fromkeys(multipliers.cuts) if cut not in places]
    places |= {cut: place for place, cut in enumerate(others, len(proof.cuts))}
    duals = dual_arrays([(cut.sub, cut.feasibility, cut.packed_dual) for cut in others])
    return {
        "bound_cuts": np.array([places[cut] for cut in multipliers.cuts], np.int64),
        "bound_weights": multipliers.of_cuts,
        "bound_rows": multipliers.of_rows,
        **{f"bound_{name}": array for name, array in duals.items()},
    }


def _prove_again(
    proof: Proof, arrays: dict[str, np.ndarray], cuts: list[Cut], near: Floats, stop: Callable[[], bool]
) -> list[Cut]:
    """Offer the proof the stored multipliers, and return the stored cuts as their duals prove them."""
    problem = proof.problem
    if "bound_cuts" not in arrays:
        return made_anew(problem, cuts, near, stop)
    own = {name.removeprefix("bound_"): array for name, array in arrays.items() if name.startswith("bound_")}
    others = [Cut(sub, -np.inf, np.empty(0), forbids, dual) for sub, forbids, dual in packed_duals(own)]
    renewed = made_anew(problem, cuts + others, near, stop)
    used = [renewed[place] for place in own["cuts"].tolist()]
    if all(cut.is_proven_for(problem) for cut in used):
        proof.offer_multipliers(Multipliers(used, own["weights"], own["rows"]), near)
    return renewed[: len(cuts)]


def _pieces(joined: np.ndarray, sizes: list[int]) -> list[np.ndarray]:
    return np.split(joined, np.cumsum(sizes)[:-1]) if sizes else []

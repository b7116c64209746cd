"""Describe the sub-problems at a candidate in numbers that depend neither on units nor on the network's size."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.priority.base import Saved, SubproblemIndex, recent
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.priority.cut_error import BanditTuning, ErrorModel
from pypsa_benders.priority.planes import PlaneKeeper, Planes
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.packing import packed, stored, unpacked

# What is left of a sub-problem's old errors at its next solve, and of everybody's at anybody's.
_OWN_MEMORY, _COMMON_MEMORY = 0.6, 0.75
# The same block of so many years tells how the cost bends. More would take time and tell little more.
_PEERS = 12
_LARGEST = 1e6


@dataclass
class Experience:
    """Errors are in money, times probability. ``spread`` and ``bend`` are running means of the features."""

    last_error: Floats = field(metadata=stored("last_error"))
    mean_error: Floats = field(metadata=stored("mean_error"))
    spread: Floats = field(metadata=stored("spread"))
    bend: Floats = field(metadata=stored("bend"))
    last_turn: Floats = field(metadata=stored("last_turn"))
    usual_error: float = field(default=0.0, metadata=stored("usual_error"))
    turns: int = field(default=0, metadata=stored("turns"))


class Observer:
    """Follows a run's solves, and makes the features from them."""

    def __init__(self, proof: Proof, seed: int, batch: int) -> None:
        self._proof, self._batch, self._subs = proof, batch, SubproblemIndex.of(proof.problem)
        self._keeper, self._bandit = PlaneKeeper(proof), ErrorModel(self._subs, seed, BanditTuning())
        self._past = Experience(*np.zeros((5, len(self._subs))))
        self._shapes: dict[int, dict[str, Floats]] = {}

    def total(self, candidate: Candidate) -> float:
        """Return the size of the total cost, of which the features are shares."""
        problem, known = self._proof.problem, np.isfinite(candidate.cut_values)
        operation = candidate.risk_weights[known] @ np.abs(candidate.cut_values[known])
        return max(float(np.abs(problem.cost * candidate.z).sum() + operation), problem.units.money)

    @np.errstate(all="ignore")
    def features(self, candidate: Candidate, to_beat: float) -> dict[str, Floats]:
        past, shape, count = self._past, self._shape(candidate), len(self._subs)
        money: dict[str, Any] = {name: values for name, values in shape.items() if not name.endswith("distance")}
        money |= {
            "error": self.errors(candidate, candidate.known),
            "expected_error": candidate.risk_weights * self._bandit.posterior(candidate),
            "last_error": past.last_error,
            "mean_error": past.mean_error,
            "usual_error": past.usual_error,
            "mean_spread": past.spread,
            "mean_bend": past.bend,
            "room": to_beat - candidate.predicted,
            "gap": to_beat - self._proof.lower,
        }
        total = self.total(candidate)
        features: dict[str, Any] = {name: values / total for name, values in money.items()}
        features |= {
            "solved": candidate.solved,
            "probability": candidate.risk_weights,
            "waited": (past.turns - past.last_turn) / count,
            "distance": shape["distance"],
            "cut_distance": shape["cut_distance"],
            "target": self._proof.target,
            "batch": self._batch,
        }
        table = np.empty((len(features), count))
        for row, values in zip(table, features.values(), strict=True):
            row[:] = values
        table = np.nan_to_num(table.clip(-_LARGEST, _LARGEST))
        table.flags.writeable = False
        return dict(zip(features, table, strict=True))

    @np.errstate(all="ignore")
    def errors(self, candidate: Candidate, values: Floats) -> Floats:
        """Return how much these values add to the total cost that the cut model foresaw."""
        errors = candidate.risk_weights * (values - candidate.cut_values)
        return np.where(np.isfinite(errors) & (errors > 0), errors, 0.0)

    def learn(self, candidate: Candidate, sub: int) -> float:
        """Take note of a solve, and return its error as a share of the total cost."""
        past, planes = self._past, self._keeper.planes
        error = float(self.errors(candidate, candidate.known)[sub])
        # Neither a first solve nor one at a known point, as after a resume, tells how large errors are.
        if planes.counts[sub] and (shape := self._shape(candidate))["distance"][sub] > 0:
            kept = _OWN_MEMORY * (past.spread[sub] > 0)
            news = error, shape["spread"][sub], shape["bend"][sub]
            for means, new in zip((past.mean_error, past.spread, past.bend), news, strict=True):
                means[sub] = kept * means[sub] + (1 - kept) * new
            # A geometric mean forgets the huge errors of the start quickly. The floor keeps a zero from ruling it.
            usual = past.usual_error or error
            past.usual_error = usual**_COMMON_MEMORY * max(error, 0.05 * usual) ** (1 - _COMMON_MEMORY)
            past.last_error[sub] = error
        past.turns += 1
        past.last_turn[sub] = past.turns
        self._keeper.learn(candidate, sub)
        self._bandit.learn(candidate, sub)
        return error / self.total(candidate)

    def saved(self) -> dict[str, np.ndarray]:
        return packed(self._past, "features") | packed(self._keeper.planes, "planes") | self._bandit.saved()

    def restore(self, saved: Saved) -> None:
        self._past = unpacked(self._past, "features", saved)
        self._keeper.planes = unpacked(self._keeper.planes, "planes", saved)
        self._bandit.restore(saved)

    def _shape(self, candidate: Candidate) -> dict[str, Floats]:
        """Return how the candidate lies to the earlier solves, as of the first time that it came up."""
        return recent(self._shapes, candidate.iteration, lambda: self._measure(candidate))

    @np.errstate(all="ignore")
    def _measure(self, candidate: Candidate) -> dict[str, Floats]:
        planes, here = self._keeper.planes, self._keeper.inputs(candidate.z)
        distances = np.linalg.norm(self._keeper.inputs(candidate.position)[:, None] - planes.positions, axis=2)
        heights = planes.values + np.einsum("smi,smi->sm", planes.slopes, here[:, None] - planes.points)
        shape: dict[str, Floats] = {}
        everyone = np.arange(len(here))
        for prefix, solve in (("", distances.argmin(axis=1)), ("cut_", heights.argmax(axis=1))):
            there, slopes = planes.points[everyone, solve], planes.slopes[everyone, solve]
            seen = np.empty((4, len(here)))
            for block in range(self._subs.block.max() + 1):
                subs = np.flatnonzero(self._subs.block == block)
                peers = subs[np.argsort(-self._past.last_turn[subs], kind="stable")[:_PEERS]]
                seen[:, subs] = _as_peers_see_it(planes, peers, there[subs], here[subs], slopes[subs])
            above = planes.values[everyone, solve] - candidate.cut_values
            money = dict(zip(("bend", "spread", "turn", "rise"), seen, strict=True)) | {"above": above}
            shape |= {prefix + name: np.nan_to_num(candidate.risk_weights * each) for name, each in money.items()}
            shape[prefix + "distance"] = distances[everyone, solve]
        return shape


def _as_peers_see_it(planes: Planes, peers: Ints, there: Floats, here: Floats, slopes: Floats) -> list[Floats]:
    """Return what the peers' planes say about each step from ``there`` to ``here``."""
    theirs = planes.slopes[peers]
    constants = planes.values[peers] - np.einsum("pmi,pmi->pm", theirs, planes.points[peers])
    before, after = (constants[..., None] + theirs @ points.T for points in (there, here))
    foreseen = np.take_along_axis(after, before.argmax(axis=1)[:, None], axis=1)[:, 0]
    changes = (after - before)[:, :2].reshape(-1, len(here))
    own_change = np.einsum("si,si->s", slopes, here - there)
    return [
        (after.max(axis=1) - foreseen).mean(axis=0),
        changes.std(axis=0),
        np.maximum(changes - own_change, 0.0).mean(axis=0),
        (after.max(axis=1) - before.max(axis=1)).mean(axis=0),
    ]

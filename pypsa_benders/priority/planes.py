"""The last few solves of each sub-problem, as planes that touch its cost."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.packing import stored

REMEMBERED = 8


@dataclass
class Planes:
    """Arrays over sub-problems, their solves from the newest back, and their inputs, which zeros fill up.

    A sub-problem's first solve stands in for those that it has not had yet.
    """

    points: Floats = field(metadata=stored("points"))
    positions: Floats = field(metadata=stored("positions"))
    slopes: Floats = field(metadata=stored("slopes"))
    values: Floats = field(metadata=stored("values"))
    counts: Ints = field(metadata=stored("counts"))


class PlaneKeeper:
    """Finds the slopes of each solve among the proof's cuts, which it only reads."""

    def __init__(self, proof: Proof) -> None:
        self._cuts, self._seen, inputs = proof.cuts, 0, proof.problem.inputs
        self._own: list[list[Cut]] = [[] for _ in inputs]
        lengths = np.array([len(each) for each in inputs])
        self._used: Mask = np.arange(lengths.max()) < lengths[:, None]
        self._columns = np.concatenate(inputs)
        shape = len(inputs), REMEMBERED, lengths.max()
        self.planes = Planes(
            np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape[:2]), np.zeros(len(inputs), int)
        )

    def inputs(self, z: Floats) -> Floats:
        """Return each sub-problem's part of a point of the master."""
        rows = np.zeros(self._used.shape)
        rows[self._used] = z[self._columns]
        return rows

    def learn(self, candidate: Candidate, sub: int) -> None:
        for cut in self._cuts[self._seen :]:
            if not cut.feasibility:
                self._own[cut.sub].append(cut)
        self._seen = len(self._cuts)
        if not np.isfinite(candidate.values[sub]):
            return
        planes, used = self.planes, self._used[sub]
        point, slopes = self.inputs(candidate.z)[sub], np.zeros(len(used))
        if self._own[sub]:
            slopes[used] = max(self._own[sub], key=lambda cut: cut.at(point[used])).slopes
        news = point, self.inputs(candidate.position)[sub], slopes, candidate.values[sub]
        for array, new in zip((planes.points, planes.positions, planes.slopes, planes.values), news, strict=True):
            array[sub, 1:] = array[sub, :-1] if planes.counts[sub] else new
            array[sub, 0] = new
        planes.counts[sub] += 1

"""Cuts: what duals prove about a sub-problem's cost."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.duality import underestimate


@dataclass(frozen=True, eq=False)
class Cut:
    """``cost >= constant + slopes @ z`` over a sub-problem's inputs; a feasibility cut has 0 for the cost.

    ``packed_dual`` holds the row duals behind it, from which the prices are made in the end.

    Only `from_dual` gives a cut its ``origin``, the digest of the block for which it is proven. A cut that is built or
    changed in any other way has none. It can still steer a search, but it enters no bound.
    """

    sub: int
    constant: float
    slopes: Floats
    feasibility: bool
    packed_dual: bytes
    origin: bytes | None = field(default=None, init=False, repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._sealed(self.origin)

    def _sealed(self, origin: bytes | None) -> Cut:
        # NumPy lets nobody write to an array that lies in bytes.
        vars(self).update(origin=origin, slopes=np.frombuffer(np.asarray(self.slopes, float).tobytes()))
        return self

    @classmethod
    def from_dual(
        cls,
        sub: int,
        block: Block,
        dual: Floats,
        y: Floats | None = None,
        *,
        feasibility: bool = False,
        correct: bool = True,
    ) -> Cut | None:
        found = underestimate(block, dual, 0.0 if feasibility else 1.0, y, correct=correct)
        if found is None:
            return None
        return cls(sub, found.constant, found.slopes, feasibility, pack(found.dual))._sealed(block.digest)

    def lowered(self, amount: float) -> Cut:
        """Return the cut with a constant that is less by ``amount``, if that is positive."""
        return replace(self, constant=self.constant - max(0.0, amount))._sealed(self.origin)

    def for_sub(self, sub: int) -> Cut:
        """Return the cut for another sub-problem. It is proven there only if the two blocks are equal."""
        return self if sub == self.sub else replace(self, sub=sub)._sealed(self.origin)

    def is_proven_for(self, problem: Problem) -> bool:
        return self.origin == problem.summaries[self.sub].digest

    def at(self, z: Floats) -> float:
        return float(self.constant + self.slopes @ z)

    def dual(self) -> Floats:
        return unpack(self.packed_dual)


def pack(dual: Floats) -> bytes:
    """Compress duals in single precision."""
    return zlib.compress(dual.astype("<f4").tobytes(), 1)


def unpack(packed: bytes) -> Floats:
    """Undo `pack`."""
    return np.frombuffer(zlib.decompress(packed), "<f4").astype(float)


def trivial_cuts(problem: Problem) -> list[Cut]:
    """Return what each block costs at least with every column at its cheaper bound, where that is finite."""
    return [cut for cut in problem.map_blocks(_trivial_cut, range(len(problem))) if cut is not None]


def _trivial_cut(block: Block, sub: int) -> Cut | None:
    return Cut.from_dual(sub, block, np.zeros(len(block.row_lower)))


def slope_matrix(problem: Problem, cuts: Sequence[Cut]) -> csr_array:
    """Return the cuts' slopes as rows over the master's columns."""
    data = np.concatenate([np.empty(0), *(cut.slopes for cut in cuts)])
    indices = np.concatenate([np.empty(0, np.int32), *(problem.inputs[cut.sub] for cut in cuts)])
    starts = np.cumsum([0, *(len(cut.slopes) for cut in cuts)])
    matrix = csr_array((data, indices, starts), shape=(len(cuts), problem.size))
    matrix.eliminate_zeros()
    return matrix


@dataclass
class CutView:
    """Some cuts as the rows of one matrix over the master's columns. Later cuts leave it as it is."""

    problem: Problem
    cuts: list[Cut]
    sub: Ints
    constant: Floats
    feasibility: Mask
    matrix: csr_array

    def __len__(self) -> int:
        return len(self.cuts)

    def subset(self, chosen: Ints) -> CutView:
        arrays: Any = (each[chosen] for each in (self.sub, self.constant, self.feasibility, self.matrix))
        return CutView(self.problem, [self.cuts[k] for k in chosen], *arrays)

    def heights(self, z: Floats) -> Floats:
        return self.constant + self.matrix @ z

    def values(self, heights: Floats, among: Mask | bool = True) -> Floats:
        """Return the cut model: each sub-problem's highest optimality cut."""
        values, counted = np.full(len(self.problem), -np.inf), ~self.feasibility & among
        np.maximum.at(values, self.sub[counted], heights[counted])
        return values

    def values_at(self, z: Floats) -> Floats:
        return self.values(self.heights(z))

    def total(self, z: Floats) -> float:
        return self.problem.total(z, self.values_at(z))

    def ranks(self, heights: Floats) -> Ints:
        """Return how many cuts of the same sub-problem and kind lie above each."""
        order = np.lexsort((-heights, rivals := 2 * self.sub + self.feasibility))
        ranks = np.empty(len(order), int)
        ranks[order] = np.arange(len(order)) - np.searchsorted(rivals[order], rivals[order])
        return ranks

    def highest(self, heights: Floats) -> Mask:
        """Mark one highest optimality cut of each sub-problem, and the violated feasibility cuts."""
        top = np.flatnonzero(~self.feasibility & (heights >= self.values(heights)[self.sub]))[::-1]
        marked = self.feasibility & (heights > 0)
        marked[top[np.unique(self.sub[top], return_index=True)[1]]] = True
        return marked


class CutStore(list[Cut]):
    """The one store of cuts. It only grows."""

    def __init__(self, problem: Problem) -> None:
        self._view = CutView(
            problem, [], np.empty(0, int), np.empty(0), np.empty(0, bool), csr_array((0, problem.size))
        )

    def view(self) -> CutView:
        old = self._view
        if new := self[len(old) :]:
            sub, constant, feasibility = (
                np.append(getattr(old, name), [getattr(cut, name) for cut in new])
                for name in ("sub", "constant", "feasibility")
            )
            matrix = sparse.vstack([old.matrix, slope_matrix(old.problem, new)], "csr")
            self._view = CutView(old.problem, list(self), sub, constant, feasibility, matrix)
        return self._view

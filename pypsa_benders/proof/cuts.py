"""Cuts: what duals prove about a sub-problem's cost."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.duality import underestimate


@dataclass(frozen=True, eq=False)
class Cut:
    """``cost >= constant + slopes @ z`` over a sub-problem's inputs; a feasibility cut has 0 for the cost.

    ``packed_dual`` holds the row duals behind it, from which the prices are made in the end.
    """

    sub: int
    constant: float
    slopes: Floats
    feasibility: bool
    packed_dual: bytes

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
        return cls(sub, found.constant, found.slopes, feasibility, zlib.compress(found.dual.astype("<f4").tobytes(), 1))

    def at(self, z: Floats) -> float:
        return float(self.constant + self.slopes @ z)

    def dual(self) -> Floats:
        return np.frombuffer(zlib.decompress(self.packed_dual), "<f4").astype(float)


def trivial_cuts(problem: Problem) -> list[Cut]:
    """Return what each block costs at least with every column at its cheaper bound, where that is finite."""
    cuts = (Cut.from_dual(k, block, np.zeros(len(block.row_lower))) for k, block in enumerate(problem.blocks))
    return [cut for cut in cuts if cut is not None]


def slope_matrix(problem: Problem, cuts: Sequence[Cut]) -> csr_array:
    """Return the cuts' slopes as rows over the master's columns."""
    data = np.concatenate([np.empty(0), *(cut.slopes for cut in cuts)])
    indices = np.concatenate([np.empty(0, np.int32), *(problem.inputs[cut.sub] for cut in cuts)])
    starts = np.cumsum([0, *(len(cut.slopes) for cut in cuts)])
    matrix = csr_array((data, indices, starts), shape=(len(cuts), problem.size))
    matrix.eliminate_zeros()
    return matrix

"""The pool that keeps all cuts while the master sees only those in use."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.cuts import Cut


class CutPool:
    """All cuts, as the rows of one matrix over the master's columns.

    Attributes
    ----------
    idle
        For how many iterations each cut has not been binding.
    active
        Which cuts the master sees.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.cuts: list[Cut] = []
        self.sub: Ints = np.empty(0, int)
        self.constant: Floats = np.empty(0)
        self.feasibility: Mask = np.empty(0, bool)
        self.idle: Floats = np.empty(0)
        self.active: Mask = np.empty(0, bool)
        self._data, self._indices, self._indptr = np.empty(0), np.empty(0, np.int32), np.zeros(1, np.int32)
        self.matrix = csr_array((0, problem.size))

    def __len__(self) -> int:
        return len(self.cuts)

    def add(self, cuts: Iterable[Cut]) -> None:
        cuts = list(cuts)
        if not cuts:
            return
        self.cuts += cuts
        self.sub = np.append(self.sub, [cut.sub for cut in cuts])
        self.constant = np.append(self.constant, [cut.constant for cut in cuts])
        self.feasibility = np.append(self.feasibility, [cut.feasibility for cut in cuts])
        self.idle = np.append(self.idle, np.zeros(len(cuts)))
        self.active = np.append(self.active, np.ones(len(cuts), bool))
        used = int(self._indptr[-1])
        ends = used + np.cumsum([np.count_nonzero(cut.slopes) for cut in cuts])
        total = int(ends[-1])
        if total > len(self._data):
            self._data, self._indices = np.resize(self._data, 2 * total), np.resize(self._indices, 2 * total)
        self._data[used:total] = np.concatenate([cut.slopes[cut.slopes != 0] for cut in cuts])
        self._indices[used:total] = np.concatenate([self._problem.inputs[c.sub][c.slopes != 0] for c in cuts])
        self._indptr = np.append(self._indptr, ends).astype(np.int32)
        arrays = self._data[:total], self._indices[:total], self._indptr
        self.matrix = csr_array(arrays, shape=(len(self), self._problem.size))

    def heights(self, z: Floats) -> Floats:
        return self.constant + self.matrix @ z

    def model(self, heights: Floats, among: Mask | None = None) -> Floats:
        """Return each sub-problem's highest optimality cut."""
        counted = ~self.feasibility if among is None else ~self.feasibility & among
        values = np.full(len(self._problem), -np.inf)
        np.maximum.at(values, self.sub[counted], heights[counted])
        return values

    def highest(self, heights: Floats) -> Mask:
        """Mark one highest optimality cut of each sub-problem, and the violated feasibility cuts."""
        top = np.flatnonzero(~self.feasibility & (heights >= self.model(heights)[self.sub]))[::-1]
        marked = self.feasibility & (heights > 0)
        marked[top[np.unique(self.sub[top], return_index=True)[1]]] = True
        return marked

    def keep(self, needed: Mask) -> None:
        """Have the master see these cuts again, or for longer."""
        self.active |= needed
        self.idle[needed] = 0

    def age(self, rounds: float, patience: float) -> None:
        """Let time pass, and take the cuts that have been idle for too long out of the master."""
        self.idle += rounds
        self.active &= self.idle <= patience

    def discard_inactive(self) -> CutPool:
        """Return a pool without the cuts that the master does not see."""
        pool = CutPool(self._problem)
        pool.add(cut for cut, active in zip(self.cuts, self.active, strict=True) if active)
        pool.idle = self.idle[self.active]
        return pool

"""What is proven: the lower bound and the best plan. No estimate gets in here."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.problem.joint import Problem

# Where costs cancel to less than this share of their size, the gap is taken on that share.
_ZERO_COST = 1e-6


@dataclass(frozen=True)
class Plan:
    """Capacities with an operation of every block that needs no slack, and what that costs."""

    z: Floats
    values: Floats
    primals: list[Floats]
    cost: float


class Bounds:
    """The lower bound only rises, and the plan only gets cheaper."""

    def __init__(self, problem: Problem, target: float) -> None:
        self._problem, self.target = problem, target
        self._lower = -np.inf
        self.plan: Plan | None = None
        self.scale = problem.units.money

    @property
    def lower(self) -> float:
        return min(self._lower, self.upper)

    @property
    def upper(self) -> float:
        return np.inf if self.plan is None else self.plan.cost

    @property
    def gap(self) -> float:
        return self.gap_from(self.upper)

    @property
    def closed(self) -> bool:
        return self.gap <= self.target

    def gap_from(self, cost: float) -> float:
        return (cost - self.lower) / self._size(cost) if np.isfinite(cost) else np.inf

    def enough_for(self, cost: float) -> float:
        """Return the lower bound that would prove a plan of this cost good enough."""
        return cost - self.target * self._size(cost)

    def _size(self, cost: float) -> float:
        return max(abs(cost), _ZERO_COST * self.scale)

    def raise_lower(self, bound: float) -> None:
        self._lower = max(self._lower, bound)

    def offer(self, candidate: Candidate) -> None:
        """Take the candidate as the plan if it is one, and cheaper."""
        whole = candidate.z[self._problem.integer]
        if len(candidate.primals) < len(self._problem) or (np.abs(whole - np.round(whole)) > 1e-9).any():
            return
        cost = self._problem.total(candidate.z, candidate.values)
        if cost < self.upper:
            primals = [candidate.primals[sub] for sub in range(len(self._problem))]
            self.plan = Plan(candidate.z, candidate.values.copy(), primals, cost)

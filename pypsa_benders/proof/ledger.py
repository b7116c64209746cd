"""What is proven: the cuts, the lower bound and the best plan. No estimate gets in here."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.bound import Certificate, Multipliers, certify
from pypsa_benders.proof.check import Plan, checked_plan
from pypsa_benders.proof.cuts import Cut, CutStore, trivial_cuts
from pypsa_benders.proof.tolerances import CROSSING, ZERO_COST


class Proof:
    """The lower bound only rises, and the plan only gets cheaper, unless they contradict each other.

    Attributes
    ----------
    certificate
        The multipliers with the highest bound, from which the prices are made.
    fault
        Why nothing is proven any more, if the bound has passed the cost of a plan.
    """

    def __init__(self, problem: Problem, target: float) -> None:
        self.problem, self.target = problem, target
        self.cuts = CutStore(problem)
        self.plan: Plan | None = None
        self.certificate: Certificate | None = None
        self.fault: str | None = None
        self._lower = -np.inf

    @cached_property
    def floor(self) -> list[Cut]:
        return trivial_cuts(self.problem)

    @property
    def lower(self) -> float:
        return -np.inf if self.fault else min(self._lower, self.upper)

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
        return self.gap_between(self.lower, cost)

    def gap_between(self, bound: float, cost: float) -> float:
        return (cost - bound) / self._size(cost) if np.isfinite(cost) else np.inf

    def enough_for(self, cost: float) -> float:
        """Return the lower bound that would prove a plan of this cost good enough."""
        return cost - self.target * self._size(cost)

    def _size(self, cost: float) -> float:
        return max(abs(cost), ZERO_COST * self._terms)

    @property
    def _terms(self) -> float:
        """The size of the plan's costs, also where they cancel or are all zero."""
        return max(0.0 if self.plan is None else self.plan.size, self.problem.units.money)

    def certify(self, multipliers: Multipliers, near: Floats, *, hold_modules: bool = False) -> Certificate:
        """Return what some multipliers prove. This changes nothing, so any thread may ask."""
        return certify(self.problem, multipliers, near, self.floor, hold_modules=hold_modules)

    def offer_certificate(self, certificate: Certificate) -> None:
        if certificate.bound > (-np.inf if self.certificate is None else self.certificate.bound):
            self.certificate = certificate
        self.accept_bound(certificate.bound)

    def accept_bound(self, bound: float) -> None:
        """Take a bound without its duals: that of branch and bound, or one that an earlier run has proven."""
        self._lower = max(self._lower, bound)
        self._compare()

    def offer_plan(self, z: Floats, primals: Sequence[Floats], *, replace: bool = False) -> bool:
        """Take a point as the plan if it is one, and cheaper or meant to ``replace`` it. Tell whether it was taken."""
        plan = checked_plan(self.problem, z, primals, np.inf if replace else self.upper)
        if plan is None or (plan.cost > self.upper and self.closed and self.gap_from(plan.cost) > self.target):
            return False
        self.plan = plan
        self._compare()
        return True

    def _compare(self) -> None:
        if self.fault is None and self._lower > self.upper + CROSSING * self._terms:
            self.fault = (
                f"The lower bound of {self._lower:.9g} lay above the cost of a plan, {self.upper:.9g}, so it is "
                "withdrawn. The plan is feasible, but the model's numbers are too far apart to prove its gap."
            )

"""What is proven: the cuts, the lower bound and the best plan. No estimate gets in here."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import Enum
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.bound import Certificate, Multipliers, certify
from pypsa_benders.proof.check import Plan, checked_plan
from pypsa_benders.proof.cuts import Cut, CutStore, trivial_cuts
from pypsa_benders.proof.diagnosis import OPTIMAL, UNPROVEN, Ending
from pypsa_benders.proof.tolerances import CROSSING, ZERO_COST


class Source(Enum):
    """What a lower bound rests on."""

    DUALS = "multipliers that the proof has certified"
    BRANCH_AND_BOUND = "the word of the solver's branch and bound"


class Proof:
    """The lower bound only rises, and the plan only gets cheaper, unless they contradict each other.

    A method offers multipliers and points, and the proof works out what they show. The one number that it takes on
    trust is that of `trust_branch_and_bound`.
    """

    def __init__(self, problem: Problem, target: float) -> None:
        self.problem = problem
        self.target = target
        self.cuts = CutStore(problem)
        self._plan: Plan | None = None
        self._certificate: Certificate | None = None
        self._fault: str | None = None
        self._lower = -np.inf
        self._source: Source | None = None
        # What `certify` has found for the multipliers that it handed out, so that offering them costs nothing more.
        self._certified: WeakKeyDictionary[Multipliers, tuple[float, Floats]] = WeakKeyDictionary()

    @property
    def plan(self) -> Plan | None:
        return self._plan

    @property
    def certificate(self) -> Certificate | None:
        """The multipliers with the highest bound, from which the prices are made."""
        return self._certificate

    @property
    def fault(self) -> str | None:
        """Why nothing is proven any more, if the bound has passed the cost of a plan."""
        return self._fault

    @property
    def source(self) -> Source | None:
        """What the lower bound rests on, if there is one."""
        return self._source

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

    def enough_for(self, cost: float, gap: float | None = None) -> float:
        """Return the lower bound that would prove a plan of this cost to be within the target, or within this gap."""
        return cost - (self.target if gap is None else gap) * self._size(cost)

    def _size(self, cost: float) -> float:
        return max(abs(cost), ZERO_COST * self._terms)

    @property
    def _terms(self) -> float:
        """The size of the plan's costs, also where they cancel or are all zero."""
        return max(0.0 if self.plan is None else self.plan.size, self.problem.units.money)

    def verdict(self, ending: Ending | None) -> Ending:
        """Return how a run has ended. It is "optimal" if the gap is closed and only then, whatever ``ending`` says."""
        if self.fault is not None:
            return Ending("suboptimal", self.fault)
        if self.closed:
            return OPTIMAL
        return UNPROVEN if ending is None or ending.condition == OPTIMAL.condition else ending

    def certify(self, multipliers: Multipliers, near: Floats, *, hold_modules: bool = False) -> Certificate:
        """Return what some multipliers prove. This changes neither bound, so any thread may ask."""
        found = certify(self.problem, multipliers, near, self.floor, hold_modules=hold_modules)
        if not (hold_modules and self.problem.integer.any()):
            self._certified[found.multipliers] = found.bound, found.reduced
        return found

    def offer_multipliers(self, multipliers: Multipliers, near: Floats) -> Certificate:
        """Certify multipliers, raise the lower bound to what they prove, and return that."""
        if (known := self._certified.get(multipliers)) is None:
            found = self.certify(multipliers, near)
        else:
            bound, reduced = known
            found = Certificate(bound, multipliers, reduced)
        if found.bound > (-np.inf if self._certificate is None else self._certificate.bound):
            self._certificate = found
        self._raise_bound(found.bound, Source.DUALS)
        return found

    def trust_branch_and_bound(self, bound: float) -> None:
        """Take the bound of a mixed-integer solve, which has no duals to check."""
        if not self.problem.integer.any():
            raise ValueError("A problem without integer columns has no bound from branch and bound.")
        self._raise_bound(bound, Source.BRANCH_AND_BOUND)

    def inherit_bound(self, other: Proof) -> None:
        """Take the bound of another proof of this problem, or of this problem without its added limits."""
        if not self.problem.restricts(other.problem):
            raise ValueError("The bound is that of another problem.")
        if other.source is not None:
            self._raise_bound(other.lower, other.source)

    def _raise_bound(self, bound: float, source: Source) -> None:
        if bound > self._lower:
            self._lower = bound
            self._source = source
            self._compare()

    def with_cuts(self, cuts: Iterable[Cut]) -> Proof:
        """Return a proof with the same plan and bound that holds only these cuts."""
        other = Proof(self.problem, self.target)
        other.cuts.extend(cuts)
        other._plan = self._plan
        other.inherit_bound(self)
        return other

    def offer_plan(self, z: Floats, primals: Sequence[Floats], *, replace: bool = False) -> bool:
        """Take a point as the plan if it is one, and cheaper or meant to ``replace`` it. Tell whether it was taken."""
        plan = checked_plan(self.problem, z, primals, np.inf if replace else self.upper)
        if plan is None or (plan.cost > self.upper and self.closed and self.gap_from(plan.cost) > self.target):
            return False
        self._plan = plan
        self._compare()
        return True

    def _compare(self) -> None:
        if self.fault is None and self._lower > self.upper + CROSSING * self._terms:
            self._fault = (
                f"The lower bound of {self._lower:.9g} lay above the cost of a plan, {self.upper:.9g}, so it is "
                "withdrawn. The plan is feasible, but the model's numbers are too far apart to prove its gap."
            )

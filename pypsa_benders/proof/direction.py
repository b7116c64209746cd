"""What is proven about the least value of ``weights @ z`` among the plans within a budget.

Both sides come from runs that minimise the cost under a limit on that sum. If such a run is proven to cost more than
the budget, its limit is a lower bound. If its plan costs too much, a blend with a cheaper plan does not.
"""

from __future__ import annotations

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.limits import least
from pypsa_benders.proof.bound import certify
from pypsa_benders.proof.check import Plan, checked_plan
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.proof.tolerances import CROSSING, ZERO_OBJECTIVE


class DirectionProof:
    """The ``plan`` keeps every row and the ``budget``, and no plan that does has an objective below ``lower``.

    A bound that passes the plan's objective by more than rounding is withdrawn, and ``fault`` says so.
    """

    def __init__(self, problem: Problem, weights: Floats, budget: float, cheapest: Plan) -> None:
        self.problem, self.weights, self.budget = problem, weights, budget
        self._plan = cheapest
        self._plans = [cheapest]
        self._lower = float(least(weights, problem.lower, problem.upper).sum())
        self._least_size = ZERO_OBJECTIVE * max(
            np.abs(weights) @ np.abs(cheapest.z), ZERO_OBJECTIVE * np.abs(weights).max() * problem.units.quantity
        )

    @property
    def plan(self) -> Plan:
        return self._plan

    @property
    def fault(self) -> str | None:
        terms = float(np.abs(self.weights) @ (np.abs(self.plan.z) + np.abs(self._plans[0].z)))
        if self._lower <= self.objective + CROSSING * self.size_at(terms):
            return None
        return (
            f"The objective's lower bound of {self._lower:.9g} lay above that of a plan, {self.objective:.9g}, so it "
            "is withdrawn. The plan keeps the budget, but the model's numbers are too far apart to prove its gap."
        )

    @property
    def objective(self) -> float:
        return float(self.weights @ self.plan.z)

    @property
    def lower(self) -> float:
        return -np.inf if self.fault else min(self._lower, self.objective)

    @property
    def gap(self) -> float:
        return (self.objective - self.lower) / self.size_at(self.objective)

    def size_at(self, objective: float) -> float:
        """Return what the gap is a share of."""
        return float(max(abs(objective), self._least_size))

    def rule_out(self, limit: float) -> None:
        """Take a limit under which a run has proven that there is no plan, or none within the budget."""
        self._lower = max(self._lower, limit)

    def offer(self, proof: Proof) -> None:
        """Take what a run has proven about the problem, `Problem.limited` by these weights."""
        if proof.plan is not None:
            self._offer_plan(proof.plan)
        limit = float(proof.problem.constraints.upper[-1])
        if proof.lower > self.budget:
            self.rule_out(limit)
        if proof.fault is not None or proof.certificate is None:
            return
        multipliers, bound = proof.certificate.multipliers, proof.certificate.bound
        if (price := -multipliers.of_rows[-1]) <= 0:
            return
        # The multipliers hold for any limit. Find the one at which they prove the budget, and have that checked.
        for margin in (1e-9, 1e-6):
            reach = limit + (bound - self.budget - margin * abs(self.budget)) / price
            tighter, near = self.problem.limited(self.weights, reach), (proof.plan or self.plan).z
            if np.isfinite(reach) and certify(tighter, multipliers, near, proof.floor).bound > self.budget:
                return self.rule_out(reach)

    def exchange_plan(self, plan: Plan, gap: float) -> bool:
        """Take another plan of the problem if it keeps the budget and is proven to this gap. Tell whether it is."""
        objective = float(self.weights @ plan.z)
        is_taken = plan.cost <= self.budget and objective - self.lower <= gap * self.size_at(objective)
        if is_taken:
            self._plan = plan
        return is_taken

    def _offer_plan(self, plan: Plan) -> None:
        if plan.cost <= self.budget and self.weights @ plan.z < self.objective:
            self._plan = plan
        for other in self._plans:
            cheap, dear = sorted((plan, other), key=lambda each: each.cost)
            if cheap.cost <= self.budget < dear.cost:
                self._blend(cheap, dear)
        self._plans.append(plan)

    def _blend(self, cheap: Plan, dear: Plan) -> None:
        problem, share = self.problem, (1 - 1e-9) * (self.budget - cheap.cost) / (dear.cost - cheap.cost)
        z = np.clip(cheap.z + share * (dear.z - cheap.z), problem.lower, problem.upper)
        if self.weights @ z < self.objective and problem.is_integral(z):
            blends = (
                first + share * (second - first) for first, second in zip(cheap.primals, dear.primals, strict=True)
            )
            primals = problem.map_blocks(_within_bounds, problem.at_inputs(z), blends)
            self._plan = checked_plan(problem, z, primals, np.nextafter(self.budget, np.inf)) or self.plan


def _within_bounds(block: Block, z: Floats, y: Floats) -> Floats:
    lower, upper, _, _ = block.bounds(z)
    return np.clip(y, lower, upper)

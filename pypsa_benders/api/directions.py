"""Near-optimal plans on arrays: find the limit on a sum of capacities at which the least cost meets the budget.

Each attempt is an ordinary run under one more row, so either method can make it, and all of them share their cuts.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from pypsa_benders.api.optimisation import RunOutcome, optimise
from pypsa_benders.api.options import Options
from pypsa_benders.arrays import Floats
from pypsa_benders.execution.base import Executor
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.scaling import LARGE_LOAD
from pypsa_benders.proof.bound import Certificate
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.diagnosis import INACCURATE, Ending
from pypsa_benders.proof.direction import DirectionProof
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.journal import Journal
from pypsa_benders.running.progress import Progress, bounds_text
from pypsa_benders.running.stopping import STOPS, Stopper
from pypsa_benders.solvers.chain import Solvers
from pypsa_benders.warmstart.start import Start

logger = logging.getLogger(__name__)

PROVEN = Ending("optimal", "The plan keeps the budget, and its objective is proven to be within the gap of the least.")
ENDLESS = Ending("unbounded", "The objective falls on and on at next to no cost. Give its capacities upper limits.")

_MOST_ATTEMPTS, _FINEST_GAP = 60, 1e-8
# Every attempt proves its cost to at least this share of the slack.
_ROUGH, _NEXT_MISS, _COST_GAP = 0.2, 0.1, 1e-3
# Below this share of the slack, a rise in cost says nothing about the next. After so far a fall, it has no end.
_FLAT, _ENDLESS = 0.01, 1e4


@dataclass(frozen=True)
class Trial:
    """The cheapest plan under a limit: its objective, its cost with a bound, and the price of a tighter limit."""

    objective: float
    cost: float
    bound: float
    price: float
    outcome: RunOutcome


@dataclass
class Explorer:
    """Searches one direction after another, from the ``optimum``, which has a plan."""

    optimum: RunOutcome
    budget: float
    options: Options
    solvers: Solvers
    executor: Executor
    stop: Stopper = field(default_factory=Stopper)
    progress: Progress = field(default_factory=lambda: Progress(enabled=False))

    def __post_init__(self) -> None:
        assert self.optimum.proof is not None
        assert self.optimum.proof.plan is not None
        self.problem: Problem = self.optimum.proof.problem
        self.cheapest = self.optimum.proof.plan
        self.cost_proof = self.optimum.proof
        self.slack = self.budget - self.cheapest.cost
        self.cuts: dict[Cut, None] = dict.fromkeys(self.optimum.proof.cuts)

    def explore(self, weights: Floats, name: str = "") -> tuple[RunOutcome, DirectionProof]:
        """Minimise ``weights @ z`` within the budget. The outcome holds the plan, and the optimum's lower bound."""
        found, journal = DirectionProof(self.problem, weights, self.budget, self.cheapest), Journal()
        attempts = [Trial(found.objective, self.cheapest.cost, self.cost_proof.lower, 0.0, self.optimum)]
        steering, ending = _Steering(self, found, attempts), None
        for _ in range(_MOST_ATTEMPTS):
            if ending is not None or found.gap <= self.options.gap:
                break
            ending = self._reason_to_stop(journal) or self._attempt(found, attempts, *steering.next(), journal)
            if found.fault is not None:
                ending = Ending("suboptimal", found.fault)
            elif ending is None and steering.is_endless:
                ending = ENDLESS
            self.progress.status(f"{name}: {bounds_text(found.lower, found.objective, found.gap)}")
        ending = PROVEN if found.gap <= self.options.gap else ending or INACCURATE
        nearest = min(attempts, key=lambda attempt: abs(attempt.objective - found.objective)).outcome
        polished = self._polished(found, nearest, journal) if ending is PROVEN and self.options.polish else None
        nearest = polished or nearest
        proof = Proof(self.problem.limited(weights, np.inf), self.options.gap)
        proof.cuts.extend(self.cuts)
        proof.offer_plan(found.plan.z, found.plan.primals)
        proof.inherit_bound(self.cost_proof)
        prices = None if ending.without_optimum else _with_last_constraint(nearest.prices, proof.problem)
        return RunOutcome(
            ending, proof, journal, prices, None, nearest.method, nearest.kept, polished is not None
        ), found

    def _polished(self, found: DirectionProof, nearest: RunOutcome, journal: Journal) -> RunOutcome | None:
        """Replace the plan by the cheapest one with its objective, and return the run that has found that."""
        if found.plan is self.cheapest:
            return self.optimum if self.optimum.polished else None
        if self._reason_to_stop(journal) is not None:
            return None
        problem, options = self.problem.limited(found.weights, found.objective), self.options.but(gap=_COST_GAP)
        start = self._start(nearest)
        outcome = optimise(problem, options, self.solvers, self.executor, self.stop, start=start, journal=journal)
        plan = None if outcome.proof is None else outcome.proof.plan
        is_taken = outcome.polished and plan is not None and found.exchange_plan(plan, self.options.gap)
        return outcome if is_taken else None

    def _reason_to_stop(self, journal: Journal) -> Ending | None:
        if len(journal.history) >= (self.options.max_iterations or np.inf):
            return Ending("iteration_limit", "The iteration limit was reached.")
        return self.stop.ending if self.stop.seconds_left <= 0 else None

    def _attempt(
        self, found: DirectionProof, attempts: list[Trial], limit: float, gap: float, journal: Journal
    ) -> Ending | None:
        most, problem = self.options.max_iterations, self.problem.limited(found.weights, limit)
        options = self.options.but(gap=gap, polish=False, max_iterations=most and most - len(journal.history))
        start = self._start(min(attempts, key=lambda attempt: abs(attempt.objective - limit)).outcome)
        outcome = optimise(problem, options, self.solvers, self.executor, self.stop, start=start, journal=journal)
        proof, condition = outcome.proof, outcome.ending.condition
        assert proof is not None
        logger.debug("Limit %.8g: %s, from %.8g to %.8g.", limit, condition, proof.lower, proof.upper)
        self.cuts |= dict.fromkeys(proof.cuts)
        if condition == "infeasible":
            found.rule_out(limit)
        found.offer(proof)
        if proof.plan is not None and outcome.prices is not None:
            price = max(-float(outcome.prices.multipliers.of_rows[-1]), 0.0)
            attempts.append(Trial(float(found.weights @ proof.plan.z), proof.plan.cost, proof.lower, price, outcome))
        return outcome.ending if condition in (*STOPS, "iteration_limit", "error") else None

    def _start(self, outcome: RunOutcome) -> Start:
        assert outcome.proof is not None
        assert outcome.proof.plan is not None
        problem, plan = self.problem, outcome.proof.plan
        capacities, links = np.split(plan.z, [problem.shared])
        places = np.arange(len(problem.parts)), np.arange(problem.shared)
        unchanged = frozenset(cut.sub for cut in self.cuts)
        return Start(capacities, *places, outcome.kept, links, lambda: list(self.cuts), plan.primals, True, unchanged)


class _Steering:
    """Chooses each attempt's limit and accuracy. The cost is taken to rise as a power of the objective's fall."""

    def __init__(self, explorer: Explorer, found: DirectionProof, attempts: list[Trial]) -> None:
        self.explorer, self.found, self.attempts = explorer, found, attempts
        self.tried: list[float] = []
        self.width, self.failures, self.finer = np.inf, 0, 1.0
        self.best, self.probes = found.objective, False
        weights, problem = np.abs(found.weights), explorer.problem
        self.usual = max(weights @ np.abs(found.plan.z), weights.max() * LARGE_LOAD * problem.units.quantity)

    @property
    def is_endless(self) -> bool:
        first, last = self.attempts[0], self.attempts[-1]
        far = first.objective - self.found.objective > _ENDLESS * self.usual
        return bool(np.isinf(self.found.lower)) and far and self._is_flat(last)

    def _is_flat(self, attempt: Trial) -> bool:
        """Judge by the bound and the price, since a rough attempt's plan may cost more than it must."""
        first = self.attempts[0]
        rise = max(attempt.bound - first.cost, attempt.price * (first.objective - attempt.objective))
        return rise < _FLAT * self.explorer.slack

    def next(self) -> tuple[float, float]:
        """Return the limit, and the gap to which to prove the cost under it."""
        found, explorer = self.found, self.explorer
        lower, upper = found.lower, found.objective
        if self.tried and upper - lower > 0.7 * self.width:
            self.failures += 1
            # If the budget lay between the last attempt's bounds, only a finer one can tell.
            last = self.attempts[-1].outcome.proof
            self.finer *= 0.25 if last is not None and last.lower <= explorer.budget < last.upper else 1.0
        else:
            self.failures = 0
        self.width = upper - lower
        limit, price = self._guess()
        allowed = explorer.options.gap * found.size_at(max(limit, lower))
        stands, self.best = upper == self.best and len(self.tried) > 1, upper
        self.probes = bool(explorer.problem.integer.any()) and stands and not self.probes
        if self.probes:
            # With modules the objective moves in steps, and the best plan so far may well be the last step.
            limit = upper - 0.9 * explorer.options.gap * found.size_at(upper)
        elif np.isfinite(lower) and (self.failures > 1 or (limit <= lower and self._is_beyond_reach(lower))):
            limit = (lower + upper) / 2
        # With modules only a run's own limit can become the bound, and one too near the budget is hard to decide.
        limit = max(min(limit, upper - (0.9 if explorer.problem.integer.any() else 0.5) * allowed), lower)
        self.tried.append(limit)
        size = max(abs(explorer.budget), explorer.slack)
        # The limit is expected to miss by a share of the last miss, and a finer answer than that is wasted.
        miss = min(abs(attempt.cost - explorer.budget) for attempt in self.attempts)
        room = max(0.6 * allowed * price, _NEXT_MISS * miss)
        if limit <= lower:
            # A plan within the budget would end the search, so it only needs to be as cheap as any result is.
            room = _COST_GAP * size
        return limit, max(self.finer * min(room, _ROUGH * explorer.slack) / size, _FINEST_GAP)

    def _is_beyond_reach(self, lower: float) -> bool:
        return any(limit <= lower for limit in self.tried)

    def _guess(self) -> tuple[float, float]:
        """Return the objective at which the cost should meet the budget, and the price of the limit there."""
        first, explorer, weights = self.attempts[0], self.explorer, self.found.weights
        last = min(self.attempts[1:] or [first], key=lambda attempt: abs(attempt.cost - explorer.budget))
        if last.cost < explorer.budget:
            last = min((each for each in self.attempts if each.cost < explorer.budget), key=lambda e: e.objective)
        fall, rise = first.objective - last.objective, last.cost - first.cost
        if fall <= 0:
            # What is built takes the place of something else, so the slack buys more than its capital cost.
            capital = float(np.abs(explorer.problem.cost[weights != 0]).sum())
            fall = float(2 * explorer.slack * np.abs(weights).sum() / capital if capital else self.usual)
            return first.objective - fall, explorer.slack / fall
        if rise <= 0 or (rise < explorer.slack and self._is_flat(last)):
            return first.objective - 10 * fall, explorer.slack / fall
        power = float(np.clip(last.price * fall / rise, 1.0, 50.0))
        fall *= min((explorer.slack / rise) ** (1 / power), 10.0)
        return first.objective - fall, power * explorer.slack / fall


def _with_last_constraint(prices: Certificate | None, problem: Problem) -> Certificate | None:
    """Give the optimum's own multipliers an entry for the limit, which they lack."""
    if prices is None:
        return None
    of_rows = prices.multipliers.of_rows
    of_rows = np.pad(of_rows, (0, len(problem.constraints.lower) - len(of_rows)))
    return replace(prices, multipliers=replace(prices.multipliers, of_rows=of_rows))

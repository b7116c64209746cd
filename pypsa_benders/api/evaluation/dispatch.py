"""The operation of one year's model at fixed capacities, with perfect or with limited foresight."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from pypsa_benders.api.choices import SIZES
from pypsa_benders.api.optimisation import optimise
from pypsa_benders.api.options import Options
from pypsa_benders.errors import InterruptError, SolverError
from pypsa_benders.execution.inline import Inline
from pypsa_benders.methods.rolling import RollingHorizon
from pypsa_benders.network.build.draft import Draft
from pypsa_benders.network.build.expectations import expectations_of
from pypsa_benders.network.layout import Layout, listing
from pypsa_benders.network.plan.solved_year import first_year
from pypsa_benders.network.plan.storage_values import Outlook
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.write.naming import conflicting_rows
from pypsa_benders.network.write.shadow_prices import ShadowPrices
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.model import ScenarioModel, ScenarioSolution
from pypsa_benders.problem.split import split
from pypsa_benders.proof.prices import solutions
from pypsa_benders.running.stopping import Stopper
from pypsa_benders.solvers.chain import Solvers


@dataclass(frozen=True)
class Dispatch:
    """A year's solution and its costs. ``charges`` are what priced limits earn, and no part of the other costs.

    With limited foresight, the ``operating_cost`` includes a ``settlement``, and some limits may be ``exceeded``.
    """

    layout: Layout
    solution: ScenarioSolution
    investment_cost: float
    operating_cost: float
    charges: float
    settlement: float = 0.0
    exceeded: tuple[str, ...] = ()

    @classmethod
    def of(cls, model: ScenarioModel, layout: Layout, solution: ScenarioSolution) -> Dispatch:
        values = solution.primal
        total = model.cost @ values + (0.0 if model.quadratic is None else model.quadratic @ values**2 / 2)
        investment = model.cost[model.shared] @ values[model.shared]
        charges = 0.0 if layout.charges is None else layout.charges @ values
        return cls(layout, solution, float(investment), float(total - investment - charges), float(charges))


@dataclass(frozen=True)
class NoDispatch:
    """Why a year has no operation."""

    condition: str
    message: str


@dataclass(frozen=True)
class DispatchSolver:
    """Solves years in the calling thread. Raises `InterruptError` once the ``solvers`` are told to stop."""

    gap: float
    solvers: Solvers
    duals: ShadowPrices

    def dispatch(self, draft: Draft, year: Scenarios, outlook: Outlook | None) -> Dispatch | NoDispatch:
        """``year`` holds the draft's scenario alone, and serves to name what is in conflict."""
        model, layout = draft.finish(relaxed=outlook is not None)
        foreseen = self._with_foresight(model, layout, year)
        if outlook is None or isinstance(foreseen, NoDispatch):
            return foreseen
        expectations = expectations_of(model, layout, outlook, self.duals, first_year(year.joint))
        rolling = RollingHorizon(model, expectations, foreseen.solution, self.solvers, self.gap)
        if (failed := rolling.run()) is not None:
            return NoDispatch("infeasible", f"Window {failed + 1} has no operation after those before it.")
        found, settlement = Dispatch.of(model, layout, rolling.solution), rolling.settlement
        exceeded = tuple(layout.families_of_rows(rolling.exceeded))
        return replace(
            found, operating_cost=found.operating_cost + settlement, settlement=settlement, exceeded=exceeded
        )

    def _with_foresight(self, model: ScenarioModel, layout: Layout, year: Scenarios) -> Dispatch | NoDispatch:
        problem = Problem(year.names, np.ones(1), None, [split(model, 1)])
        method = "cuts" if problem.operating_columns <= SIZES.simplex_year else "barrier"
        stopper = Stopper(self.solvers.stop)
        options = Options(gap=self.gap, method=method, progress=False)
        outcome = optimise(problem, options, self.solvers, Inline(time.time(), stopper), stopper)
        if stopper():
            raise InterruptError
        if outcome.failure is not None:
            raise SolverError(str(outcome.failure))
        ending, proof = outcome.ending, outcome.proof
        if ending.condition == "optimal" and proof is not None and proof.plan and outcome.prices is not None:
            return Dispatch.of(model, layout, next(solutions(problem, proof.plan, outcome.prices)))
        rows = conflicting_rows(year, [layout], ending.conflict)
        return NoDispatch(ending.condition, ending.message + f" In conflict: {listing(list(rows), 4)}." * bool(rows))

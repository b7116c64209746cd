"""The facts of a result, which the report and the result file are made from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pypsa_benders.network.origin import Origin
from pypsa_benders.network.scenarios import Network
from pypsa_benders.network.write.shadow_prices import ShadowPrices


@dataclass(frozen=True, repr=False, eq=False)
class Record:
    """The outcome of a run. It unpacks, indexes and compares as the ``(status, condition)`` of ``n.optimize()``.

    Attributes
    ----------
    status
        ``"ok"`` if there is a plan, else ``"warning"``.
    condition
        ``"optimal"``; ``"time_limit"``, ``"iteration_limit"``, ``"user_interrupt"`` or
        ``"terminated_by_limit"`` (the callback) after an early stop; ``"suboptimal"`` if the solvers'
        accuracy cannot prove the gap; ``"infeasible"``, ``"unbounded"`` or ``"infeasible_or_unbounded"``;
        ``"error"`` on the result that a `SolverError` carries.
    message
        One line on why the run ended. It names the infeasible scenario or the unbounded asset.
    total_cost
        The cost of the plan, ``n.objective + n.objective_constant``. Infinite without a plan.
    lower_bound
        No plan costs less.
    gap
        ``(total_cost - lower_bound) / abs(total_cost)``.
    capacities
        The plan's extendable capacities, by ``component`` and ``name``. Empty without a plan. With ``branches``,
        they are the weighted means of the scenarios.
    scenario_costs
        By ``scenario``: ``weight``, and the unweighted ``investment_cost`` and ``operating_cost``.
    network
        The network that holds the plan.
    history
        One row an iteration: ``iteration``, ``seconds`` since the call, the proven ``lower_bound``,
        ``upper_bound`` and ``gap`` (infinite until known), the candidate's cost ``estimate``, whether all
        its sub-problems were solved (``exact``), ``solves`` so far, ``cuts`` in the master, and
        ``master_seconds``.
    solves
        One row a sub-problem solve: the candidate's ``iteration``, ``scenario``, ``block``, ``worker``,
        ``start`` since the call, ``seconds``, the surrogate's ``estimate`` (NaN without one), the cut
        model's ``cut_value``, the ``exact`` value, and ``kind``: ``"solve"``, or without an exact value
        ``"coarse"`` and ``"ray"`` for auxiliary solves and ``"newton"`` for a year's part in a round of the barrier.
    hidden_solves
        Solves that ``surrogate="perfect"`` made to know its answers. They are not in ``solves``.
    timings
        Wall seconds by phase: ``build``, ``start``, ``master``, ``subproblems``, ``write`` and ``total``.
    steps
        Wall seconds by step of the method, the longest first.
    method
        ``"cuts"``, ``"barrier"``, or ``"barrier+cuts"`` if the cuts took over from the barrier.
    shadow_prices
        By name, the dual of each global and custom constraint, with PyPSA's sign and without probabilities. It is
        a number, or a series over the constraint's dimensions. With scenarios, a constraint on one year's operation
        has ``year`` as its first level.
    origins
        What years that were passed one by one had of their own, for `Result.year`.
    objective, objective_bound
        Only for a plan from `alternatives`: its weighted sum of capacities, and the least that a plan within the
        budget can have. The ``gap`` is then theirs.
    polished
        Whether the gap is so small that lost load and prices are those of the optimum.
    values_of_lost_load
        By generator, the marginal costs of load shedding that ``reliability`` has raised to meet its ``hours``.
    keywords
        Those of the call that shape the model, for `evaluate` and `alternatives`. A function stands as its name.
    legacy, memory
        What ``start`` takes from this run: arrays that are saved with it, and what only this process holds.
    """

    status: str
    condition: str
    message: str
    total_cost: float
    lower_bound: float
    gap: float
    capacities: pd.Series
    scenario_costs: pd.DataFrame
    network: Network
    history: pd.DataFrame
    solves: pd.DataFrame
    hidden_solves: int = 0
    timings: dict[str, float] = field(default_factory=dict)
    steps: dict[str, float] = field(default_factory=dict)
    method: str = "cuts"
    shadow_prices: ShadowPrices = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)
    objective: float | None = None
    objective_bound: float | None = None
    legacy: dict[str, np.ndarray] = field(default_factory=dict)
    memory: Any = None
    polished: bool = False
    values_of_lost_load: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    keywords: dict[str, Any] = field(default_factory=dict)

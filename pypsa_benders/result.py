"""What `solve` returns."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    import pypsa

    from pypsa_benders.report.plots import Plots

__all__ = ["Result"]


@dataclass(frozen=True, repr=False, eq=False)
class Result:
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
        The plan's extendable capacities, by ``component`` and ``name``. Empty without a plan.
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
        model's ``cut_value``, the ``exact`` value, and ``kind``: ``"solve"``, or ``"coarse"`` and ``"ray"``
        for auxiliary solves, which have no exact value.
    hidden_solves
        Solves that ``surrogate="perfect"`` made to know its answers. They are not in ``solves``.
    timings
        Wall seconds by phase: ``build``, ``start``, ``master``, ``subproblems``, ``write`` and ``total``.
    """

    status: str
    condition: str
    message: str
    total_cost: float
    lower_bound: float
    gap: float
    capacities: pd.Series
    scenario_costs: pd.DataFrame
    network: pypsa.Network
    history: pd.DataFrame
    solves: pd.DataFrame
    hidden_solves: int = 0
    timings: dict[str, float] = field(default_factory=dict)

    def __iter__(self) -> Iterator[str]:
        return iter((self.status, self.condition))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, place: Any) -> Any:
        return tuple(self)[place]

    def __eq__(self, other: object) -> bool:
        return tuple(self) == other if isinstance(other, tuple) else self is other

    def __hash__(self) -> int:
        return hash(tuple(self))

    # The methods import late, so that a run that draws and saves nothing does not pay for it.

    @property
    def plot(self) -> Plots:
        """The charts of the run: ``result.plot()`` draws all, ``result.plot.bounds()`` one of them."""
        from pypsa_benders.report.plots import Plots

        return Plots(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the answer and the charts as one HTML file that works offline."""
        from pypsa_benders.report.page import write_report

        write_report(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file. ``pypsa.Network`` reads the network from it, and `load` the whole result.

        Raises
        ------
        InputError
            If ``path`` cannot be written, or if ``network`` has been given other capacities since the run.
        """
        from pypsa_benders.storage import save

        save(self, path)

    def __repr__(self) -> str:
        from pypsa_benders.report.summary import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from pypsa_benders.report.page import notebook_view

        return notebook_view(self)

"""How far an iterate is from the optimum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.compiled import compiled
from pypsa_benders.ipm.newton import Columns

# A scaled cost below this counts as this much in a relative gap.
_LEAST_COST = 1e-3


@dataclass(frozen=True)
class Residuals:
    """The state of a block, or of the whole program.

    Attributes
    ----------
    complementarity
        ``Σ s v`` over all bounds.
    primal
        The largest entry of the primal residual ``r = b - A y - C z``.
    priced_primal
        ``λ'r``, what that residual is worth.
    """

    cost: float
    complementarity: float
    primal: float
    priced_primal: float

    @classmethod
    def total(cls, parts: list[Residuals], first_stage_cost: float) -> Residuals:
        total = cls(
            cost=first_stage_cost + sum(part.cost for part in parts),
            complementarity=sum(part.complementarity for part in parts),
            primal=max(part.primal for part in parts),
            priced_primal=sum(part.priced_primal for part in parts),
        )
        if not np.isfinite([total.cost, total.absolute_gap, total.primal]).all():
            raise FloatingPointError("The iterate is not finite.")
        return total

    @property
    def absolute_gap(self) -> float:
        return self.complementarity + abs(self.priced_primal)

    @property
    def size(self) -> float:
        return max(abs(self.cost), _LEAST_COST)

    @property
    def gap(self) -> float:
        """An estimate of how far the cost is from the optimum, as a share of it. It is no bound."""
        return self.absolute_gap / self.size


@compiled
def column_residuals(
    first: np.uint32, end: np.uint32, columns: Columns, cost: Floats, quadratic: Floats, dual: Floats
) -> tuple[Floats, float, float]:
    """Compute the dual residual ``r_d = c + Q y - A'λ - v_l + v_u``. Return ``A y``, the cost, and ``Σ s v``."""
    matrix, point = columns.matrix, columns.point
    activity = np.zeros(len(dual))
    objective = complementarity = 0.0
    for j in range(first, end):
        y = point.y[j]
        curvature = quadratic[j] if len(quadratic) else 0.0
        reduced = cost[j] + curvature * y
        for entry in range(matrix.indptr[j], matrix.indptr[j + 1]):
            reduced -= matrix.data[entry] * dual[matrix.indices[entry]]
            activity[matrix.indices[entry]] += matrix.data[entry] * y
        columns.dual_residual[j] = reduced - point.lower_dual[j] + point.upper_dual[j]
        objective += (cost[j] + curvature * y / 2) * y
        complementarity += point.lower_slack[j] * point.lower_dual[j] + point.upper_slack[j] * point.upper_dual[j]
    return activity, objective, complementarity

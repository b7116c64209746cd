"""PyPSA's CVaR terms in the model of all scenarios. The master has its own, so they must be as PyPSA made them."""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.errors import UnsupportedError
from pypsa_benders.network.build import extraction
from pypsa_benders.network.build.extraction import ModelColumns, ModelRows
from pypsa_benders.network.layout import describe, of_families
from pypsa_benders.network.scenarios import Scenarios

RISK_VARIABLES = ("CVaR", "CVaR-a", "CVaR-theta")


def risk_constraints(scenarios: Scenarios) -> tuple[str, ...]:
    """Name the row of each scenario's excess, and then the one that defines CVaR."""
    return *(f"CVaR-excess-{name}" for name in scenarios.names), "CVaR-def"


def operating_cost(
    model: linopy.Model, times: pd.Index, columns: ModelColumns, rows: ModelRows, owner: Ints, scenarios: Scenarios
) -> Floats:
    """Read it from the rows ``excess - opex + theta >= 0``. The objective loses it at a weight of 0."""
    assert scenarios.risk is not None
    count, weights, omega = len(scenarios.names), scenarios.weights, scenarios.risk.omega
    risk, names = of_families(columns.families, RISK_VARIABLES), risk_constraints(scenarios)
    own = [extraction.read_rows(model, times, columns, [name]) for name in names if name in model.constraints]
    tail = weights / (1 - scenarios.risk.alpha)
    expected = np.block([[np.zeros((count, 1)), np.eye(count), np.ones((count, 1))], [np.r_[-1.0, tail, 1.0]]])
    sides = [(0.0, np.inf)] * count + [(-np.inf, 0.0)]
    same = (
        [(*each.lower, *each.upper) for each in own] == sides
        and columns.lower[risk].tolist() == [-np.inf, *[0.0] * count, -np.inf]
        and np.isposinf(columns.upper[risk]).all()
        and np.allclose([each.matrix.toarray()[0, risk] for each in own], expected, rtol=1e-12, atol=1e-10)
        and all((risk | (owner == number))[each.matrix.indices].all() for number, each in enumerate(own))
        and risk[rows.matrix.indices].sum() == sum(risk[each.matrix.indices].sum() for each in own)
    )
    if not same:
        raise UnsupportedError(
            "extra_functionality, or a prepared model, may not use or change the CVaR variables and constraints."
        )
    operating = np.zeros(len(risk))
    for each in own:
        operating[each.matrix.indices] = -each.matrix.data
    operating[risk] = 0.0
    constant = of_families(columns.families, (extraction.OBJECTIVE_CONSTANT,))
    wanted = np.append(weights, 0.0)[owner] * np.where(constant, -1.0, (1 - omega) * operating)
    wanted[np.argmax(risk)] = omega
    cost, quadratic = extraction.read_costs(model.objective, columns)
    # Rows lose their negligible coefficients, and the objective does not.
    changed = ~np.isclose(cost, wanted, rtol=1e-11, atol=extraction.NEGLIGIBLE) & (risk | (owner >= 0))
    if quadratic is not None:
        changed |= quadratic != 0
    if changed.any():
        raise UnsupportedError(
            "With CVaR, extra_functionality or a prepared model may not change operating costs, which PyPSA would "
            f"leave out of the risk term: {describe(columns.families, changed)}."
        )
    return operating

"""One scenario's optimisation model and its solution, as plain arrays in the user's units."""

from __future__ import annotations

from dataclasses import dataclass

from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats, Ints, Mask

TIMELESS = -1


@dataclass(frozen=True)
class Risk:
    """A CVaR preference: ``(1 - omega) * E[opex] + omega * CVaR_alpha(opex)``."""

    alpha: float
    omega: float


@dataclass(frozen=True)
class Excess:
    """A first-stage ``column`` that says, in this ``unit``, by how much a scenario exceeds a ``limit``.

    The expected excess over each limit is zero.
    """

    column: tuple[str, str]
    limit: str
    unit: float


@dataclass(frozen=True)
class ScenarioModel:
    """Minimise ``cost @ v + quadratic @ v**2 / 2`` within row and column bounds.

    Costs are not weighted by the scenario's probability.

    Attributes
    ----------
    shared
        Positions of the first-stage columns. They have no quadratic cost.
    shared_names
        A ``(variable, label)`` pair for each, such as ``("Generator-p_nom", "DE wind")``. Columns of equal
        name in different scenarios are one variable. A scenario need not have them all.
    shared_integer
        Which of them are integer. All other columns are continuous.
    column_time, row_time
        The position of each one's snapshot, from 0 to ``steps - 1``, or ``TIMELESS``.
    column_series, row_series
        Numbers from 0. Columns (rows) share one if they differ only in their snapshot.
    series_names
        A readable name for each column series, such as ``"Generator-p of 'DE wind'"``.
    period_starts
        The first step of each investment period after the first.
    """

    matrix: csr_array
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    quadratic: Floats | None
    lower: Floats
    upper: Floats
    shared: Ints
    shared_names: list[tuple[str, str]]
    shared_integer: Mask
    steps: int
    column_time: Ints
    row_time: Ints
    column_series: Ints
    row_series: Ints
    series_names: list[str]
    excesses: tuple[Excess, ...] = ()
    period_starts: tuple[int, ...] = ()


@dataclass(frozen=True)
class ScenarioSolution:
    """Values for a `ScenarioModel`'s columns and rows.

    ``dual`` is the change of the total cost per unit of a row's bound. It carries the scenario's
    probability, as PyPSA's duals do.
    """

    primal: Floats
    dual: Floats

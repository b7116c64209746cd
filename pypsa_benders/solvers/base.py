"""What a solver is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Literal, Protocol

import numpy as np
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats, Mask

_SMALL_ROWS = 6000
_SMALL_ENTRIES = 200_000


@dataclass(frozen=True)
class Ball:
    """The constraint ``norm(v[:columns]) <= radius``."""

    columns: int
    radius: float


@dataclass(frozen=True)
class Program:
    """Minimise ``cost @ v + quadratic @ v**2 / 2`` within row and column bounds, which may be infinite."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: csc_array | csr_array
    row_lower: Floats
    row_upper: Floats
    quadratic: Floats | None = None
    integer: Mask | None = None
    ball: Ball | None = None

    @property
    def is_small(self) -> bool:
        """Whether a solver's stages that cannot be stopped, such as presolve, take about a second at most."""
        return len(self.row_lower) <= _SMALL_ROWS and self.matrix.nnz <= _SMALL_ENTRIES

    def around(self, origin: Floats) -> Program:
        """Return the same program over the change from ``origin``, less the objective's value there."""
        activity = self.matrix @ origin
        return replace(
            self,
            cost=self.cost if self.quadratic is None else self.cost + self.quadratic * origin,
            lower=self.lower - origin,
            upper=self.upper - origin,
            row_lower=self.row_lower - activity,
            row_upper=self.row_upper - activity,
        )

    def cone(self, boxed: int | None = None) -> Program:
        """Return the linear program over directions without a limit, with the first ``boxed`` columns within 1."""
        sides = self.lower, self.upper, self.row_lower, self.row_upper
        lower, upper, row_lower, row_upper = (np.where(np.isfinite(side), 0.0, side) for side in sides)
        reach = np.full(len(lower), np.inf)
        reach[:boxed] = 1.0
        if self.quadratic is not None:
            reach[self.quadratic > 0] = 0.0
        return Program(
            self.cost, np.maximum(lower, -reach), np.minimum(upper, reach), self.matrix, row_lower, row_upper
        )

    def value(self, x: Floats) -> float:
        return float(self.cost @ x + (0.0 if self.quadratic is None else self.quadratic @ x**2 / 2))


class Status(Enum):
    """How a solve ended. A solver that cannot tell infeasible from unbounded reports ``FAILED``."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


@dataclass(frozen=True)
class Solution:
    """The end of a solve. The numbers are set only if it is optimal.

    Attributes
    ----------
    dual
        The objective's change per unit of each row's bound. Empty for an integer program.
    bound
        The dual objective, or the proven bound of an integer program.
    basis
        Whatever lets the same solver warm-start a program of the same shape. It pickles.
    detail
        The solver's own words for the status.
    """

    status: Status
    primal: Floats = field(default_factory=lambda: np.empty(0))
    dual: Floats = field(default_factory=lambda: np.empty(0))
    objective: float = np.nan
    bound: float = np.nan
    basis: Any = None
    detail: str = ""


def solve_without_columns(program: Program) -> Solution:
    """Decide a program that solvers refuse as empty."""
    if (program.row_lower > 1e-9).any() or (program.row_upper < -1e-9).any():
        return Solution(Status.INFEASIBLE)
    return Solution(Status.OPTIMAL, dual=np.zeros(len(program.row_lower)), objective=0.0, bound=0.0)


@dataclass(frozen=True)
class Request:
    """How to solve a program.

    Attributes
    ----------
    method
        The method that suits this program when there is no basis. The user's options overrule it, unless the
        program is ``ours``.
    tolerance
        The relative gap that is enough, for an integer program or a regularised master. Zero asks for the
        solver's full accuracy.
    stop
        Polled during a long solve; a true value interrupts it.
    dense_columns
        Says that the program is a band but for this many leading columns, which may stand in every row.
    centred
        Stop at a duality gap of ``tolerance``, not a relative one, while the point is still well inside.
    ours
        The program is a master or its like, and no piece of the model that the user's options were chosen for.
    """

    basis: Any = None
    method: Literal["simplex", "interior"] = "simplex"
    tolerance: float = 0.0
    stop: Callable[[], bool] = bool
    dense_columns: int | None = None
    centred: bool = False
    ours: bool = True


class Backend(Protocol):
    """A solver plug-in. It pickles, and is thread-safe."""

    attempts: int
    """How many different settings `solve` knows."""

    handles_dense_columns: bool
    """Whether its interior-point method stays quick on a master's cuts."""

    threads_only: bool
    """Whether it holds something that cannot be sent to another process."""

    def check(self) -> None:
        """Raise `InputError` if the package, its licence or one of the options is missing or wrong."""

    def check_size(self, rows: int, columns: int) -> None:
        """Raise `InputError` if the licence does not cover a linear program of this size."""

    def accepts(self, program: Program) -> bool:
        """Tell whether this solver handles the program's kind."""

    def solve(self, program: Program, request: Request, attempt: int) -> Solution:
        """Solve, on one thread unless the options say otherwise, and never less accurately than by default.

        Attempts after 0 use safer settings.
        """

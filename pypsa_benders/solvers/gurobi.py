"""Gurobi, through gurobipy's matrix interface. gurobipy is imported only when used."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.errors import InputError, SolverError
from pypsa_benders.solvers.base import Program, Request, Solution, Status
from pypsa_benders.solvers.gurobi_seats import USE_HIGHS, import_gurobipy, plain, seats_for

_ATTEMPTS: tuple[dict[str, float], ...] = (
    {},
    {"NumericFocus": 2, "BarHomogeneous": 1, "QCPDual": 0, "OptimalityTol": 1e-9},
    {"NumericFocus": 3, "BarHomogeneous": 1, "QCPDual": 0, "ScaleFlag": 2, "Presolve": 0},
)
# What counts as solved is not the user's choice: the run's own gap decides that, and it needs exact solves.
_ACCURACY = {"FeasibilityTol": 1e-7, "OptimalityTol": 1e-7, "BarConvTol": 1e-8, "BarQCPConvTol": 1e-6}
_ACCURACY |= {"IntFeasTol": 1e-6, "MIPGapAbs": 1e-10, "Cutoff": np.inf, "BestObjStop": -np.inf, "BestBdStop": np.inf}
# Gurobi's size limits lie far below this, and a probe of millions of rows would take seconds.
_LARGEST_PROBE = 20_000
_POLL_SECONDS = 0.02
_INFINITE = 1e20


class Gurobi:
    """Solves every kind of program. The options are Gurobi parameters; ``env`` is an Env, or more parameters."""

    attempts, handles_dense_columns = len(_ATTEMPTS), True

    def __init__(self, options: Mapping[str, Any], env: Any = None) -> None:
        self._options = dict(options)
        if isinstance(env, Mapping):
            self._options, env = {**env, **options}, None
        self._chosen = {plain(name): value for name, value in self._options.items()}
        self.threads_only = env is not None
        self._seats = seats_for(self._options, env)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._options,)

    def check(self) -> None:
        """Raise `InputError` if gurobipy, its licence or one of the options is missing or wrong."""
        with self._seats.model():
            pass

    def check_size(self, rows: int, columns: int) -> None:
        """Raise `InputError` if the licence does not cover a linear program of this size."""
        gp = import_gurobipy()
        height, width = min(rows, _LARGEST_PROBE), min(columns, _LARGEST_PROBE)
        with self._seats.model() as model:
            model.addMConstr(csr_array((height, width)), model.addMVar(width), "<", np.ones(height))
            model.setParam("TimeLimit", 0)
            model.setParam("ResultFile", "")
            try:
                model.optimize()
            except gp.GurobiError as error:
                if error.errno != gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise InputError(f"Gurobi cannot solve: {self._seats.without_secrets(error)}") from None
                raise InputError(
                    f"A model with {rows:,} constraints and {columns:,} variables is too large for this "
                    f"Gurobi licence. Use an unrestricted licence, or {USE_HIGHS}."
                ) from None

    def accepts(self, program: Program) -> bool:
        return True

    def solve(self, program: Program, request: Request, attempt: int) -> Solution:
        gp = import_gurobipy()
        if request.stop():
            return Solution(Status.INTERRUPTED, detail="interrupted")
        rows = _Rows.of(program)
        try:
            with self._seats.model(request.stop) as model:
                loaded = _Loaded(model, program, rows)
                # A basis may be the very cause of a failure, so later attempts start cold.
                warm = attempt == 0 and self._chosen.get("method") != 2 and loaded.start_from(request.basis)
                for name, value in self._parameters(loaded, request, attempt, warm).items():
                    model.setParam(name, value)
                return loaded.solve(request.stop)
        except InputError as error:
            # The licence was checked at the start, so a plan may be in hand by now.
            raise SolverError(str(error)) from None
        except gp.GurobiError as error:
            too_large, detail = error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED, self._seats.without_secrets(error)
        if too_large:
            size = len(rows.origin), len(program.cost)
            self.check_size(*size)
            detail = (
                f"With quadratic terms, a model with {size[0]:,} constraints and {size[1]:,} variables is "
                f"too large for this Gurobi licence. Use an unrestricted licence, or {USE_HIGHS}."
            )
        return Solution(Status.FAILED, detail=detail)

    def _parameters(self, loaded: _Loaded, request: Request, attempt: int, warm: bool) -> dict[str, Any]:
        """Return what to set on a model, which has the user's options already."""
        ours: dict[str, Any] = {"Threads": 1, "QCPDual": 1}
        interior = loaded.curved or (request.method == "interior" and not warm)
        method = {"Method": -1 if loaded.integer.any() else 2 if interior else 1, "Crossover": -1}
        parameters = {name: value for name, value in (ours | method).items() if plain(name) not in self._chosen}
        if attempt or request.ours:
            parameters |= method
        parameters |= _ACCURACY | {"MIPGap": request.tolerance} | _ATTEMPTS[min(attempt, self.attempts - 1)]
        to_console = self._chosen.get("logtoconsole", self._chosen.get("outputflag", 0))
        output = self._chosen.get("outputflag", bool(to_console or self._chosen.get("logfile")))
        return parameters | {"LogToConsole": to_console, "OutputFlag": output}


@dataclass(frozen=True)
class _Rows:
    """Gurobi's one-sided rows: none for a free row of the program, two for a ranged one."""

    origin: Ints
    sense: np.ndarray
    bound: Floats

    @classmethod
    def of(cls, program: Program) -> _Rows:
        lower, upper = program.row_lower, program.row_upper
        below = np.flatnonzero(lower > -_INFINITE)
        above = np.flatnonzero((upper < _INFINITE) & (upper != lower))
        return cls(
            origin=np.concatenate([below, above]),
            sense=np.concatenate([np.where(lower[below] == upper[below], "=", ">"), np.full(len(above), "<")]),
            bound=np.concatenate([lower[below], upper[above]]),
        )


@dataclass(frozen=True)
class _Basis:
    """Gurobi's column statuses, and each row's side: -1 at its lower bound, 1 at its upper, 0 if basic."""

    columns: Ints
    sides: Ints


class _Loaded:
    """A program inside a Gurobi model."""

    def __init__(self, model: Any, program: Program, rows: _Rows) -> None:
        self.model, self.program, self.rows = model, program, rows
        width, ball = len(program.cost), program.ball
        self.integer = np.zeros(width, dtype=bool) if program.integer is None else program.integer
        squares = np.zeros(width) if program.quadratic is None else program.quadratic
        self.curved = ball is not None or bool(squares.any())
        self.variables = model.addMVar(width, program.lower, program.upper, vtype=np.where(self.integer, "I", "C"))
        matrix = csr_array(program.matrix, dtype=float)[rows.origin]
        self.constraints = model.addMConstr(matrix, self.variables, rows.sense, rows.bound)
        model.setMObjective(diags_array(squares / 2, format="csr") if squares.any() else None, program.cost, 0.0)
        if ball is not None:
            inside, shape = self.variables[: ball.columns], diags_array(np.full(ball.columns, ball.radius**-2.0))
            model.addMQConstr(csr_array(shape), None, "<", 1.0, inside, inside)
        model.update()

    def start_from(self, basis: Any) -> bool:
        """Hand the basis to Gurobi if it is one of ours and fits, and tell whether it did."""
        if self.curved or self.integer.any() or not isinstance(basis, _Basis):
            return False
        if (len(basis.sides), len(basis.columns)) != self.program.matrix.shape:
            return False
        sides, sense = basis.sides[self.rows.origin], self.rows.sense
        binding = np.where(sense == "=", sides != 0, sides == np.where(sense == "<", 1, -1))
        self.variables.VBasis = basis.columns
        self.constraints.CBasis = -binding.astype(int)
        return True

    def solve(self, stop: Callable[[], bool]) -> Solution:
        """Solve, and tell an infeasible program from an unbounded one."""
        outcome = self._optimize(stop)
        if outcome == "inf_or_unbd":
            self.model.setParam("DualReductions", 0)
            outcome = self._optimize(stop)
        if outcome in ("unbounded", "inf_or_unbd"):
            # Gurobi has only found a ray. That says nothing on whether there is a point to start it from.
            self.model.setObjective(0.0)
            outcome = self._optimize(stop)
            outcome = {"optimal": "unbounded", "inf_or_unbd": "infeasible"}.get(outcome, outcome)
        if outcome == "optimal":
            return self._optimum()
        return Solution(next((s for s in Status if s.value == outcome), Status.FAILED), detail=outcome)

    def _optimize(self, stop: Callable[[], bool]) -> str:
        """Run Gurobi and return the name of its status."""
        # On the main thread, Gurobi would put its own handler in place of ours and swallow Ctrl-C.
        with ThreadPoolExecutor(1, thread_name_prefix="gurobi") as pool:
            run = pool.submit(self.model.optimize)
            try:
                while not wait([run], _POLL_SECONDS).done:
                    if stop():
                        self.model.terminate()
            except BaseException:
                while not wait([run], _POLL_SECONDS).done:
                    self.model.terminate()
                raise
        run.result()
        codes, code = import_gurobipy().GRB.Status, self.model.Status
        return next((n.lower() for n in dir(codes) if n.isupper() and getattr(codes, n) == code), str(code))

    def _optimum(self) -> Solution:
        primal, objective = self.variables.X, self.model.ObjVal
        if self.integer.any():
            return Solution(Status.OPTIMAL, primal, objective=objective, bound=self.model.ObjBound, detail="optimal")
        prices, dual = _available(self.constraints, "Pi"), np.empty(0)
        if prices is not None:
            dual = np.zeros(len(self.program.row_lower))
            np.add.at(dual, self.rows.origin, prices)
        return Solution(Status.OPTIMAL, primal, dual, objective, objective, self._basis(), "optimal")

    def _basis(self) -> _Basis | None:
        columns, rows = _available(self.variables, "VBasis"), _available(self.constraints, "CBasis")
        if self.curved or columns is None or rows is None:
            return None
        sides, binding = np.zeros(len(self.program.row_lower), dtype=np.int8), rows != 0
        sides[self.rows.origin[binding]] = np.where(self.rows.sense[binding] == "<", 1, -1)
        return _Basis(columns.astype(np.int8), sides)


def _available(owner: Any, attribute: str) -> Any:
    """Return an attribute, or None if the method that Gurobi used does not yield it."""
    try:
        return owner.getAttr(attribute)
    except (AttributeError, import_gurobipy().GurobiError):
        return None

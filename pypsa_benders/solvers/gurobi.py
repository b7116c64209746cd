"""Gurobi, through gurobipy's matrix interface. gurobipy is imported only when used."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy.sparse import csr_array, diags_array

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.errors import InputError
from pypsa_benders.solvers.base import Ball, Program, Request, Solution, Status

BARRIER_WITHOUT_CROSSOVER = {"Method": 2, "Crossover": 0}
"""The paper's ``solver_options``. They leave no basis, so each solve starts cold."""

_ATTEMPTS: tuple[dict[str, float], ...] = (
    {},
    {"NumericFocus": 2, "BarHomogeneous": 1, "QCPDual": 0},
    {"NumericFocus": 3, "BarHomogeneous": 1, "QCPDual": 0, "ScaleFlag": 2, "Presolve": 0},
)
_SECRET_ENDINGS = ("accessid", "licenseid", "password", "proxy", "secret", "secretkey", "token")
_USE_HIGHS = 'solver_name="highs", which needs no licence'
# Gurobi's size limits lie far below this, and a probe of millions of rows would take seconds.
_LARGEST_PROBE = 20_000
_POLL_SECONDS = 0.02
_INFINITE = 1e20

# An Env serves one thread and may hold a licence seat. So solvers with equal options, such as the copies
# sent to one worker, share their threads' Envs, which end with the last of those solvers.
_ENVIRONMENTS: WeakValueDictionary[str, threading.local] = WeakValueDictionary()


class Gurobi:
    """Solves every kind of program. The options are Gurobi parameters, and overrule ours."""

    attempts = len(_ATTEMPTS)

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options = dict(options)
        self._chosen = {_plain(name): value for name, value in options.items()}
        self._local = _ENVIRONMENTS.setdefault(repr(list(options.items())), threading.local())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._options,)

    def check(self) -> None:
        """Raise `InputError` if gurobipy, its licence or one of the options is missing or wrong."""
        self._environment()

    def check_size(self, rows: int, columns: int) -> None:
        """Raise `InputError` if the licence does not cover a linear program of this size."""
        gp = _import_gurobipy()
        height, width = min(rows, _LARGEST_PROBE), min(columns, _LARGEST_PROBE)
        with gp.Model(env=self._environment()) as model:
            model.addMConstr(csr_array((height, width)), model.addMVar(width), "<", np.ones(height))
            model.setParam("TimeLimit", 0)
            model.setParam("ResultFile", "")
            try:
                model.optimize()
            except gp.GurobiError as error:
                if error.errno != gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise InputError(f"Gurobi cannot solve: {self._without_secrets(error)}") from None
                raise InputError(
                    f"A model with {rows:,} constraints and {columns:,} variables is too large for this "
                    f"Gurobi licence. Use an unrestricted licence, or {_USE_HIGHS}."
                ) from None

    def accepts(self, program: Program) -> bool:
        return True

    def solve(self, program: Program, request: Request, attempt: int) -> Solution:
        gp, environment = _import_gurobipy(), self._environment()
        if request.stop():
            return Solution(Status.INTERRUPTED, detail="interrupted")
        rows = _Rows.of(program)
        try:
            with gp.Model(env=environment) as model:
                loaded = _Loaded(model, program, rows)
                # A basis may be the very cause of a failure, so later attempts start cold.
                warm = attempt == 0 and self._chosen.get("method") != 2 and loaded.start_from(request.basis)
                for name, value in self._parameters(loaded, request, attempt, warm).items():
                    model.setParam(name, value)
                return loaded.solve(request.stop)
        except gp.GurobiError as error:
            too_large, detail = error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED, self._without_secrets(error)
        if too_large:
            size = len(rows.origin), len(program.cost)
            self.check_size(*size)
            detail = (
                f"With quadratic terms, a model with {size[0]:,} constraints and {size[1]:,} variables is "
                f"too large for this Gurobi licence. Use an unrestricted licence, or {_USE_HIGHS}."
            )
        return Solution(Status.FAILED, detail=detail)

    def _parameters(self, loaded: _Loaded, request: Request, attempt: int, warm: bool) -> dict[str, Any]:
        """Return what to set on a model, which has inherited the user's options from its Env."""
        ours: dict[str, Any] = {"Threads": 1, "MIPGap": request.tolerance, "QCPDual": 1}
        if not loaded.integer.any():
            interior = loaded.curved or (request.method == "interior" and not warm)
            ours["Method"] = 2 if interior else 1
        ours |= _ATTEMPTS[min(attempt, self.attempts - 1)]
        parameters = {name: value for name, value in ours.items() if _plain(name) not in self._chosen}
        to_console = self._chosen.get("logtoconsole", self._chosen.get("outputflag", 0))
        output = self._chosen.get("outputflag", bool(to_console or self._chosen.get("logfile")))
        return parameters | {"LogToConsole": to_console, "OutputFlag": output}

    def _environment(self) -> Any:
        gp = _import_gurobipy()
        if not hasattr(self._local, "environment"):
            environment = gp.Env(empty=True)
            try:
                self._start(environment)
            except BaseException:
                environment.dispose()
                raise
            self._local.environment = environment
        return self._local.environment

    def _start(self, environment: Any) -> None:
        gp = _import_gurobipy()
        environment.setParam("OutputFlag", 0)
        for name, value in self._options.items():
            try:
                environment.setParam(name, value)
            except (gp.GurobiError, AttributeError, OverflowError, TypeError, ValueError) as error:
                if "unknown parameter" in str(error).lower():
                    raise InputError(f"Gurobi has no parameter {name!r}. Check solver_options.") from None
                raise InputError(
                    f"Gurobi rejects the value of {name!r} in solver_options: {self._without_secrets(error)}"
                ) from None
            # Only models get to log, because an Env would echo the licence's parameters.
            environment.setParam("OutputFlag", 0)
        try:
            environment.start()
        except gp.GurobiError as error:
            raise InputError(
                f"Gurobi found no valid licence ({self._without_secrets(error)}). Set GRB_LICENSE_FILE, "
                f"give the licence's parameters in solver_options, or use {_USE_HIGHS}."
            ) from None

    def _without_secrets(self, error: Exception) -> str:
        message = str(error).strip()
        secrets = [str(value) for name, value in self._chosen.items() if name.endswith(_SECRET_ENDINGS)]
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            message = message.replace(secret, "***")
        return message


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
    """A program inside a Gurobi model, whose variables count from the centre of the ball, if there is one."""

    def __init__(self, model: Any, program: Program, rows: _Rows) -> None:
        self.model, self.program, self.rows = model, program, rows
        width, ball = len(program.cost), program.ball
        self.integer = np.zeros(width, dtype=bool) if program.integer is None else program.integer
        self.squares = squares = np.zeros(width) if program.quadratic is None else program.quadratic
        self.curved = ball is not None or bool(squares.any())
        # Around zero, a small ball far out would be the difference of huge squares and lose all its digits.
        self.shift = np.zeros(width)
        if ball is not None:
            self.shift[ball.columns] = np.where(self.integer[ball.columns], ball.centre.round(), ball.centre)
        self.variables = model.addMVar(
            width,
            lb=program.lower - self.shift,
            ub=program.upper - self.shift,
            vtype=np.where(self.integer, "I", "C"),
        )
        self.matrix = matrix = csr_array(program.matrix, dtype=float)[rows.origin]
        self.constraints = model.addMConstr(matrix, self.variables, rows.sense, rows.bound - matrix @ self.shift)
        model.setMObjective(
            diags_array(squares / 2, format="csr") if squares.any() else None,
            program.cost + squares * self.shift,
            float(program.cost @ self.shift + squares @ self.shift**2 / 2),
        )
        if ball is not None:
            self._add_ball(ball)
        model.update()

    def _add_ball(self, ball: Ball) -> None:
        variables, offset = self.variables[ball.columns], ball.centre - self.shift[ball.columns]
        unit = ball.radius or 1.0
        squares = (ball.weights / unit) ** 2
        room = float(ball.radius > 0) - squares @ offset**2
        self.model.addMQConstr(
            diags_array(squares, format="csr"),
            -2 * squares * offset,
            "<",
            room,
            variables,
            variables,
            variables,
        )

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
        codes, code = _import_gurobipy().GRB.Status, self.model.Status
        return next((n.lower() for n in dir(codes) if n.isupper() and getattr(codes, n) == code), str(code))

    def _optimum(self) -> Solution:
        primal, objective = self.variables.X + self.shift, self.model.ObjVal
        if self.integer.any():
            return Solution(Status.OPTIMAL, primal, objective=objective, bound=self.model.ObjBound, detail="optimal")
        prices, dual = _available(self.constraints, "Pi"), np.empty(0)
        if prices is not None:
            dual = np.zeros(len(self.program.row_lower))
            np.add.at(dual, self.rows.origin, prices)
        bound = self._dual_objective(primal, self.constraints.Pi) if self.program.ball is None else self.model.ObjBound
        return Solution(Status.OPTIMAL, primal, dual, objective, bound, self._basis(), "optimal")

    def _dual_objective(self, primal: Floats, prices: Floats) -> float:
        """Stand in for ObjBound, which is only the primal objective after a barrier without crossover."""
        program = self.program
        reduced = program.cost + self.squares * primal - prices @ self.matrix
        limit = np.where(reduced > 0, program.lower, program.upper)
        # Towards an infinite bound, a reduced cost can only be rounding noise.
        limit = np.where(np.abs(limit) < _INFINITE, limit, primal)
        return float(prices @ self.rows.bound + reduced @ limit - self.squares @ primal**2 / 2)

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
    except (AttributeError, _import_gurobipy().GurobiError):
        return None


def _plain(name: object) -> str:
    """Spell a parameter's name without the case and the underscores, which Gurobi ignores."""
    return str(name).lower().replace("_", "")


def _import_gurobipy() -> Any:
    try:
        import gurobipy
    except ImportError as error:
        raise InputError(
            f'solver_name="gurobi" needs the package gurobipy, which cannot be imported ({error}). '
            f'Install it with pip install "pypsa-benders[gurobi]", or use {_USE_HIGHS}.'
        ) from error
    return gurobipy

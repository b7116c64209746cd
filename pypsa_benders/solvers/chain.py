"""The user's solver, with retries, and with Clarabel and PIQP for what it cannot do, or does slowly."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError, InterruptError
from pypsa_benders.solvers.base import Backend, Program, Request, Solution, Status
from pypsa_benders.solvers.clarabel import Clarabel
from pypsa_benders.solvers.gurobi import Gurobi
from pypsa_benders.solvers.highs import Highs
from pypsa_benders.solvers.isolation import stoppable
from pypsa_benders.solvers.piqp import solve_banded
from pypsa_benders.solvers.refinement import around_huge_values, refine

logger = logging.getLogger(__name__)

SOLVERS: dict[str, Any] = {"highs": Highs, "gurobi": Gurobi}


@dataclass(frozen=True)
class Solvers:
    """Tries one setting after another until a solve ends with an answer.

    Every solve raises `InterruptError` once its request's stop is true, or the ``stop`` of the whole run.
    """

    chosen: Backend
    stop: Callable[[], bool] = field(default=bool, compare=False, kw_only=True)

    def __getstate__(self) -> dict[str, Any]:
        # The run's clock means nothing in another process, where each task is given a stop of its own.
        return vars(self) | {"stop": bool}

    @classmethod
    def named(cls, name: str, options: Mapping[str, Any], env: Any = None) -> Solvers:
        """Check the user's choice. ``env`` is a Gurobi environment, or its parameters."""
        if not isinstance(name, str) or name.lower() not in SOLVERS:
            raise InputError(f"solver_name={name!r} is not available. Choose one of: {', '.join(SOLVERS)}.")
        solver = Gurobi(options, env) if name.lower() == "gurobi" else SOLVERS[name.lower()](options)
        solver.check()
        return cls(solver)

    def until(self, stop: Callable[[], bool]) -> Solvers:
        """Return the same solvers for a run that ends when ``stop`` is true."""
        return replace(self, stop=stop)

    def _with_stop(self, request: Request) -> Request:
        return replace(request, stop=lambda: request.stop() or self.stop())

    def solve_banded(self, program: Program, request: Request) -> Solution:
        """Try PIQP, if the request names dense columns and allows for its accuracy."""
        if (
            request.dense_columns is None
            or not request.tolerance
            or program.ball is not None
            or program.integer is not None
        ):
            return Solution(Status.FAILED, detail="not a program for PIQP")
        request = self._with_stop(request)
        solution = stoppable(solve_banded, program, request)
        if request.stop():
            raise InterruptError
        return solution

    def solve(
        self,
        program: Program,
        request: Request,
        *,
        dense: bool = False,
        doubt: bool = False,
        misses: Callable[[Floats], Floats] | None = None,
        accept: Callable[[Solution], bool] = bool,
    ) -> Solution:
        """Solve, or return the last failure.

        Parameters
        ----------
        dense
            The program has dense columns, with which PIQP and Clarabel are far quicker than some solvers.
        doubt
            The program should have an optimum, so any other verdict is checked with the next setting.
        misses
            Returns what each row lacks at a point. The solution is refined until it lacks nothing.
        accept
            Judges an optimum. If no setting gives one that it accepts, the first optimum is returned.
        """
        request = self._with_stop(request)
        order: list[Backend] = [self.chosen, Clarabel()]
        if dense and not self.chosen.handles_dense_columns:
            if (quick := self.solve_banded(program, request)).status is Status.OPTIMAL:
                return quick
            order.reverse()
        solution = Solution(Status.FAILED, detail="no solver handles this kind of program")
        verdict = fallback = None
        for solver, attempt in ((s, a) for s in order if s.accepts(program) for a in range(s.attempts)):
            solve = partial(
                stoppable,
                partial(solver.solve, attempt=attempt),
                dense=dense and solver is not self.chosen,
                warm=solver is self.chosen and attempt == 0 and request.basis is not None,
                # Another process would need another licence seat.
                movable=not isinstance(solver, Gurobi),
            )
            solution = solve(program, request) if dense else around_huge_values(program, request, solve, self.solve)
            if solution.status is Status.INTERRUPTED or request.stop():
                raise InterruptError
            if solution.status is Status.OPTIMAL and misses is not None:
                solution = refine(program, solution, request, misses, self.solve)
            if solution.status is Status.OPTIMAL:
                if accept(solution):
                    return solution
                fallback = fallback or solution
            elif solution.status is not Status.FAILED:
                if not doubt or (verdict is not None and verdict.status is solution.status):
                    return fallback or solution
                verdict = solution
            logger.debug("Attempt %d ended with '%s', which will not do.", attempt + 1, solution.detail)
        return fallback or verdict or solution

"""The user's solver, with retries, and with Clarabel and PIQP for what it cannot do, or does slowly."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pypsa_benders.errors import InputError
from pypsa_benders.solvers.base import Program, Request, Solution, Solver, Status
from pypsa_benders.solvers.clarabel import Clarabel
from pypsa_benders.solvers.gurobi import Gurobi
from pypsa_benders.solvers.highs import Highs
from pypsa_benders.solvers.piqp import solve_banded

logger = logging.getLogger(__name__)

SOLVERS: dict[str, type[Solver]] = {"highs": Highs, "gurobi": Gurobi}


class InterruptError(Exception):
    """A solve was stopped on request."""


@dataclass(frozen=True)
class Solvers:
    """Tries one setting after another until a solve ends with an answer."""

    chosen: Solver

    @classmethod
    def named(cls, name: str, options: Mapping[str, Any]) -> Solvers:
        if not isinstance(name, str) or name.lower() not in SOLVERS:
            raise InputError(f"solver_name={name!r} is not available. Choose one of: {', '.join(SOLVERS)}.")
        solver = SOLVERS[name.lower()](options)
        solver.check()
        return cls(solver)

    def solve_banded(self, program: Program, request: Request) -> Solution:
        """Try PIQP, in place of HiGHS, if the request names a border and allows for its accuracy."""
        suitable = request.border is not None and request.tolerance and program.ball is None and program.integer is None
        if not (suitable and isinstance(self.chosen, Highs)):
            return Solution(Status.FAILED, detail="not a program for PIQP")
        solution = solve_banded(program, request)
        if request.stop():
            raise InterruptError
        return solution

    def solve(self, program: Program, request: Request, *, dense: bool = False, doubt: bool = False) -> Solution:
        """Solve, or return the last failure.

        Parameters
        ----------
        dense
            The program has dense columns, with which Clarabel is far quicker than HiGHS.
        doubt
            The program should have an optimum, so any other verdict is checked with the next setting.
        """
        if dense and (quick := self.solve_banded(program, request)).status is Status.OPTIMAL:
            return quick
        order = [self.chosen, Clarabel({})]
        if dense and isinstance(self.chosen, Highs):
            order.reverse()
        solution = Solution(Status.FAILED, detail="no solver handles this kind of program")
        verdict = None
        for solver in (solver for solver in order if solver.accepts(program)):
            for attempt in range(solver.attempts):
                solution = solver.solve(program, request, attempt)
                if solution.status is Status.INTERRUPTED or request.stop():
                    raise InterruptError
                if solution.status is Status.OPTIMAL:
                    return solution
                if solution.status is not Status.FAILED:
                    if not doubt or (verdict is not None and verdict.status is solution.status):
                        return solution
                    verdict = solution
                logger.debug("Attempt %d ended with '%s'.", attempt + 1, solution.detail)
        return verdict or solution

"""Clarabel, for quadratic costs, the trust region's ball and large masters."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from pypsa_benders.solvers.base import Program, Request, Solution, Status

_STATUSES = {
    "Solved": Status.OPTIMAL,
    "PrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "CallbackTerminated": Status.INTERRUPTED,
}
_FAR = 1e7
_RETRIES: tuple[dict[str, Any], ...] = (
    {"static_regularization_constant": 1e-7, "max_step_fraction": 0.9, "equilibrate_enable": False},
    {"static_regularization_constant": 1e-10, "max_step_fraction": 0.8, "equilibrate_max_iter": 50},
)


class Clarabel:
    """The Clarabel plug-in."""

    attempts = 1 + len(_RETRIES)
    handles_dense_columns, threads_only = True, False

    def check(self) -> None:
        """It is always there, and takes no options of the user's."""

    def check_size(self, rows: int, columns: int) -> None:
        """Accept any size."""

    def accepts(self, program: Program) -> bool:
        return program.integer is None

    def solve(self, program: Program, request: Request, attempt: int) -> Solution:
        """Solve without the bounds that are far away, which spoil its scaling, unless they turn out to matter."""
        found = self._solve(program, request, attempt, _FAR)
        if found.status is Status.OPTIMAL:
            values = np.concatenate([program.matrix @ found.primal, found.primal])
            if np.abs(values).max(initial=0) < _FAR:
                return found
        sides = np.abs(np.concatenate([program.row_lower, program.row_upper, program.lower, program.upper]))
        again = found.status is not Status.INTERRUPTED and (np.isfinite(sides) & (sides >= _FAR)).any()
        return self._solve(program, request, attempt, np.inf) if again else found

    def _solve(self, program: Program, request: Request, attempt: int, far: float) -> Solution:
        rows, columns = program.matrix.shape
        matrix = sparse.vstack([program.matrix.tocsr(), sparse.eye_array(columns, format="csr")], "csr")
        lower = np.concatenate([program.row_lower, program.lower])
        upper = np.concatenate([program.row_upper, program.upper])
        equal = lower == upper
        above, below = (upper < far) & ~equal, (lower > -far) & ~equal
        order = np.concatenate([np.flatnonzero(side) for side in (equal, above, below)])
        sign = np.where(np.arange(len(order)) < equal.sum() + above.sum(), 1.0, -1.0)
        parts = [sparse.diags_array(sign) @ matrix[order]]
        sides = [upper[equal], upper[above], -lower[below]]
        cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(len(order) - equal.sum())]
        if (ball := program.ball) is not None:
            parts.append(-sparse.eye_array(ball.columns + 1, columns, k=-1, format="csr"))
            sides += [np.array([ball.radius]), np.zeros(ball.columns)]
            cones.append(clarabel.SecondOrderConeT(ball.columns + 1))
        quadratic = np.zeros(columns) if program.quadratic is None else program.quadratic
        hessian = sparse.csc_matrix(sparse.diags_array(quadratic))
        hessian.eliminate_zeros()
        solver = clarabel.DefaultSolver(
            hessian,
            program.cost,
            sparse.csc_matrix(sparse.vstack(parts)),
            np.concatenate(sides),
            cones,
            self._settings(request, attempt),
        )
        solver.set_termination_callback(lambda _: bool(request.stop()))
        found = solver.solve()
        word = str(found.status)
        status = _STATUSES.get(word, Status.FAILED)
        if status is Status.UNBOUNDED:
            # Its certificate is a ray, which an infeasible program may have too.
            feasibility = self._solve(replace(program, cost=np.zeros(columns), quadratic=None), request, attempt, far)
            status = status if feasibility.status is Status.OPTIMAL else feasibility.status
        # Whoever solves a piece of the user's model checks the point and the duals.
        almost = word == "AlmostSolved" and not request.ours
        if almost or (status is Status.FAILED and _good_enough(found, request.tolerance)):
            status = Status.OPTIMAL
        if status is not Status.OPTIMAL:
            return Solution(status, detail=f"Clarabel: {word}")
        dual = np.bincount(order, -sign * np.array(found.z)[: len(order)], rows + columns)[:rows].astype(float)
        return Solution(status, np.array(found.x), dual, found.obj_val, found.obj_val_dual, detail=word)

    def _settings(self, request: Request, attempt: int) -> Any:
        chosen: dict[str, Any] = {"verbose": False, "max_threads": 1, "direct_solve_method": "qdldl"}
        if request.tolerance > 0:
            chosen |= {
                "tol_gap_abs": request.tolerance,
                "tol_gap_rel": request.tolerance,
                "tol_feas": 1e-3 * request.tolerance,
                "tol_ktratio": 1e-3,
                "iterative_refinement_enable": attempt == self.attempts - 1,
            }
        settings = clarabel.DefaultSettings()
        for name, value in (chosen | (_RETRIES[attempt - 1] if attempt else {})).items():
            setattr(settings, name, value)
        return settings


def _good_enough(found: Any, tolerance: float) -> bool:
    """Tell whether a solve that stalled will do. Its dual objective is a bound if its duals are feasible."""
    gap = abs(found.obj_val - found.obj_val_dual) / max(1.0, abs(found.obj_val))
    return bool(found.r_dual < 1e-2 * tolerance and found.r_prim < tolerance and gap < tolerance**0.5)

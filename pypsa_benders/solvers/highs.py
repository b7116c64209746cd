"""HiGHS, for linear and integer programs."""

from __future__ import annotations

import copyreg
import logging
import re
from collections.abc import Callable, Mapping
from typing import Any

import highspy
import numpy as np

from pypsa_benders.errors import InputError
from pypsa_benders.solvers.base import Program, Request, Solution, Status, solve_without_columns

logger = logging.getLogger(__name__)

_STATUSES = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
    highspy.HighsModelStatus.kInterrupt: Status.INTERRUPTED,
}
_RETRIES: tuple[dict[str, Any], ...] = (
    {"solver": "simplex", "presolve": "off", "dual_feasibility_tolerance": 1e-9},
    {"solver": "ipx", "presolve": "on", "run_crossover": "on"},
    {"solver": "simplex", "presolve": "off", "simplex_strategy": 4, "simplex_scale_strategy": 0},
)
_DEVEX = 1
# Options that decide what counts as solved. The run's own gap does that, and it needs exact solves.
_ACCURACY = re.compile(r".*(tolerance|_gap|_matrix_value)|infinite_.*|objective_(bound|target)|run_crossover")
# Polling takes the interpreter lock in every iteration, so a small program goes without it for this long.
_UNPOLLED_SECONDS = 1.0


class Highs:
    """The HiGHS plug-in."""

    attempts = 1 + len(_RETRIES)
    handles_dense_columns = threads_only = False

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.options = dict(options)

    def check(self) -> None:
        highs = _quiet()
        for name, value in self.options.items():
            try:
                accepted = highs.setOptionValue(name, value) != highspy.HighsStatus.kError
            except TypeError:
                accepted = False
            if not accepted and (name, value) == ("solver", "hipo"):
                logger.warning("HiPO needs highspy[extras]. As in n.optimize(), HiGHS uses another method.")
            elif not accepted:
                raise InputError(f"HiGHS does not accept the solver option {name}={value!r}.")

    def check_size(self, rows: int, columns: int) -> None:
        """Accept any size."""

    def accepts(self, program: Program) -> bool:
        # Its quadratic solver stalls on ordinary PyPSA models.
        return program.ball is None and program.quadratic is None

    def solve(self, program: Program, request: Request, attempt: int) -> Solution:
        if not len(program.cost):
            return solve_without_columns(program)
        highs = _quiet()
        for name, value in self._settings(program, request, attempt).items():
            highs.setOptionValue(name, value)
        if _load(highs, program) == highspy.HighsStatus.kError:
            return Solution(Status.FAILED, detail="HiGHS rejected the model")
        if attempt == 0 and isinstance(request.basis, highspy.HighsBasis):
            highs.setBasis(request.basis)
        # Each calling thread has a pool, whose size its first solve fixes: the user's, before or after ours.
        highs.resetGlobalScheduler(True)
        _run(highs, request.stop, polled=not program.is_small or program.integer is not None)
        highs.resetGlobalScheduler(True)
        return _read(highs, program)

    def _settings(self, program: Program, request: Request, attempt: int) -> dict[str, Any]:
        settings: dict[str, Any] = {"small_matrix_value": 1e-12, "large_matrix_value": 1e20, "threads": 1}
        # On odd numbers, either method can go round in circles.
        settings |= {
            "ipm_iteration_limit": 500,
            "simplex_iteration_limit": min(100 * sum(program.matrix.shape), 10**9) + 9999,
        }
        if program.integer is not None:
            settings |= {"mip_rel_gap": request.tolerance, "mip_abs_gap": 1e-9}
        elif request.method == "interior" and request.basis is None:
            settings["solver"] = "ipx"
        else:
            settings["simplex_dual_edge_weight_strategy"] = _DEVEX
        if attempt == 0:
            chosen = {name: value for name, value in self.options.items() if not _ACCURACY.fullmatch(name)}
            if request.ours or request.basis is not None:
                # From a basis, the simplex method is ten times as fast as any other.
                chosen.pop("solver", None)
            return settings | chosen
        # The user's options may be the cause.
        retry = dict(_RETRIES[attempt - 1])
        if program.integer is not None:
            del retry["solver"]
        return settings | retry


def _quiet() -> highspy.Highs:
    # The Python wrapper prints a banner before it can be told not to, and is slow to make.
    highs = highspy.Highs.__mro__[1]()
    highs.setOptionValue("output_flag", False)
    return highs


def _run(highs: highspy.Highs, stop: Callable[[], bool], *, polled: bool) -> None:
    if not polled:
        highs.setOptionValue("time_limit", _UNPOLLED_SECONDS)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kTimeLimit:
            return
        highs.setOptionValue("time_limit", highspy.kHighsInf)
    _poll(highs, stop)
    highs.run()


def _poll(highs: highspy.Highs, stop: Callable[[], bool]) -> None:
    def answer(kind: int, message: str, state: Any, reply: Any, data: Any) -> None:
        reply.user_interrupt = bool(stop())

    highs.setCallback(answer, None)
    kinds = highspy.cb.HighsCallbackType
    for kind in (kinds.kCallbackSimplexInterrupt, kinds.kCallbackIpmInterrupt, kinds.kCallbackMipInterrupt):
        highs.startCallback(kind)


def _load(highs: highspy.Highs, program: Program) -> highspy.HighsStatus:
    matrix = program.matrix.tocsc()
    rows, columns = matrix.shape
    integer = np.zeros(columns, np.int32) if program.integer is None else program.integer.astype(np.int32)
    return highs.passModel(
        columns,
        rows,
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32, copy=False),
        matrix.indices.astype(np.int32, copy=False),
        matrix.data,
        integer,
    )


def _read(highs: highspy.Highs, program: Program) -> Solution:
    model_status = highs.getModelStatus()
    status = _STATUSES.get(model_status, Status.FAILED)
    detail = f"HiGHS: {highs.modelStatusToString(model_status)}"
    if status is not Status.OPTIMAL:
        return Solution(status, detail=detail)
    solution, info = highs.getSolution(), highs.getInfo()
    primal = np.fromiter(solution.col_value, float, len(program.cost))
    objective = info.objective_function_value
    if program.integer is not None and program.integer.any():
        return Solution(status, primal, objective=objective, bound=info.mip_dual_bound, detail=detail)
    basis = highs.getBasis()
    dual = np.fromiter(solution.row_dual, float, len(program.row_lower))
    return Solution(status, primal, dual, objective, objective, basis if basis.valid else None, detail)


def _restored_basis(columns: bytes, rows: bytes, valid: bool, alien: bool) -> highspy.HighsBasis:
    statuses = {int(status): status for status in highspy.HighsBasisStatus.__members__.values()}
    basis = highspy.HighsBasis()
    basis.col_status = [statuses[code] for code in columns]
    basis.row_status = [statuses[code] for code in rows]
    basis.valid = valid
    basis.alien = alien
    return basis


def _reduced_basis(basis: highspy.HighsBasis) -> tuple[Callable[..., highspy.HighsBasis], tuple[Any, ...]]:
    columns = bytes(map(int, basis.col_status))
    rows = bytes(map(int, basis.row_status))
    return _restored_basis, (columns, rows, basis.valid, basis.alien)


# The basis of a large program comes back from another process.
copyreg.pickle(highspy.HighsBasis, _reduced_basis)

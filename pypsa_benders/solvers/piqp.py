"""PIQP, for the masters of runs with time blocks.

A cut holds the capacities and the links of one block. In the right order the links form a band, beside the
capacities' dense columns, and PIQP factorises that shape with dense kernels: five times as fast as Clarabel.
It is no plug-in, since it is trusted with no verdict but "optimal".
"""

from __future__ import annotations

import numpy as np
import piqp
from scipy import sparse
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pypsa_benders.arrays import Ints
from pypsa_benders.solvers.base import Program, Request, Solution, Status

# A sum over a whole scenario, such as an emission limit, widens the band. Past this, dense kernels lose.
_WIDEST_BAND = 200
_MOST_ITERATIONS = 120
_CENTRED_INFEASIBILITY = 1e-5


def solve_banded(program: Program, request: Request) -> Solution:
    """Solve a program without a ball or integers to ``request.tolerance``, or fail."""
    assert request.dense_columns is not None
    order, width = _band(program.matrix.tocsr(), request.dense_columns)
    solver = piqp.SparseSolver()
    _configure(solver.settings, request, width)
    matrix, equal = program.matrix.tocsr()[:, order], program.row_lower == program.row_upper
    sided = ~equal & (np.isfinite(program.row_lower) | np.isfinite(program.row_upper))
    quadratic = np.zeros(len(order)) if program.quadratic is None else program.quadratic
    solver.setup(
        sparse.csc_matrix(sparse.diags_array(quadratic[order])),
        program.cost[order],
        sparse.csc_matrix(matrix[equal]),
        program.row_lower[equal],
        sparse.csc_matrix(matrix[sided]),
        program.row_lower[sided],
        program.row_upper[sided],
        program.lower[order],
        program.upper[order],
    )
    status, found = solver.solve(), solver.result
    if status == piqp.PIQP_SOLVED and request.centred and found.info.primal_res > _CENTRED_INFEASIBILITY:
        # It has one tolerance for both residuals, and the dual one, which does not matter here, falls last.
        solver.settings.eps_abs = _CENTRED_INFEASIBILITY
        status, found = solver.solve(), solver.result
    if status != piqp.PIQP_SOLVED:
        return Solution(Status.FAILED, detail=f"PIQP: {status.name}")
    primal, dual = np.empty(len(order)), np.zeros(len(equal))
    primal[order], dual[equal], dual[sided] = found.x, -found.y, found.z_l - found.z_u
    return Solution(Status.OPTIMAL, primal, dual, found.info.primal_obj, found.info.dual_obj, detail="PIQP: solved")


def _band(matrix: csr_array, dense: int) -> tuple[Ints, int]:
    """Return the order of the columns, and the width of their band."""
    pattern = csr_array(matrix[:, dense:] != 0, dtype=np.float32)
    neighbours = csr_array(pattern.T @ pattern)
    order = reverse_cuthill_mckee(neighbours, symmetric_mode=True)
    place, entries = np.argsort(order), neighbours.tocoo()
    width = np.abs(place[entries.row] - place[entries.col]).max(initial=0)
    return np.concatenate([dense + order, np.arange(dense)]), int(width)


def _configure(settings: piqp.Settings, request: Request, width: int) -> None:
    settings.kkt_solver = piqp.KKTSolver.sparse_multistage if width <= _WIDEST_BAND else piqp.KKTSolver.sparse_ldlt
    settings.preconditioner_iter, settings.max_iter = 1, _MOST_ITERATIONS
    # Its test for infeasibility gives false alarms in the first iterations.
    settings.eps_primal_inf = settings.eps_dual_inf = 1e-12
    settings.eps_duality_gap_abs = request.tolerance
    if request.centred:
        settings.eps_abs, settings.eps_duality_gap_rel = 1.0, 0.0
    else:
        settings.eps_abs = settings.eps_rel = 1e-3 * request.tolerance
        settings.eps_duality_gap_rel = request.tolerance

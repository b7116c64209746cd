"""The dense system of the first stage, ``S Δz = rhs``, where ``S`` is the sum of all blocks' Schur complements."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpotrf
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.errors import UnsupportedError

# The shares of its diagonal that are added to the matrix, one after another, until it has a factor.
_SHIFTS = 1e-14, 1e-12, 1e-10, 1e-8, 1e-5
# So many dense matrices over the first stage exist at a time: a worker's sum, the total, and its factor.
_COPIES = 3
_ROW_REGULARIZATION = 1e-9


def check_memory(size: int, workspace_bytes: float, budget: float) -> None:
    """Refuse a program whose dense matrices, which cannot be spilled, are more than the budget."""
    needed = _COPIES * 8 * size**2 + workspace_bytes
    if needed > budget:
        raise UnsupportedError(
            f"The barrier would need {needed / 1e9:.2g} GB on each worker for the dense matrices of its {size} "
            f"capacities, and may use {budget / 1e9:.2g} GB. Raise worker_memory, or use method='cuts'."
        )


def dual_regularization(rows: csr_array, curvature: Floats) -> Floats:
    """Return ``δ`` for the first stage's own rows, as a share of their diagonal in ``rows diag(curvature)⁻¹ rows'``.

    An equation has no column of its own, and so enters the Schur complement as a penalty of ``1 / δ``. A smaller ``δ``
    would drown the other terms. The next corrector removes the residual that this one leaves.
    """
    return _ROW_REGULARIZATION * (rows.power(2) @ (1 / curvature))


class SchurFactor:
    """The Cholesky factor of a matrix that is given as its upper triangle. The ``fixed`` variables do not move."""

    def __init__(self, schur: Floats, fixed: Mask | None = None) -> None:
        self._size = len(schur)
        self._free = np.arange(self._size) if fixed is None else np.flatnonzero(~fixed)
        if len(self._free) < self._size:
            schur = schur[np.ix_(self._free, self._free)]
        diagonal = np.diag(schur)
        if not np.isfinite(diagonal).all():
            raise FloatingPointError("The Schur complement is not finite.")
        for shift in _SHIFTS if len(schur) else ():
            shifted = schur.copy()
            np.fill_diagonal(shifted, diagonal * (1 + shift))
            self._factor, info = dpotrf(shifted.T, lower=True, clean=False, overwrite_a=True)
            if info == 0:
                break
            if shift == _SHIFTS[-1]:
                raise np.linalg.LinAlgError("The Schur complement has no Cholesky factor.")

    def solve(self, rhs: Floats) -> Floats:
        dz = np.zeros(self._size)
        if len(self._free):
            dz[self._free] = cho_solve((self._factor, True), rhs[self._free], check_finite=False)
        if not np.isfinite(dz).all():
            raise FloatingPointError("The direction of the capacities is not finite.")
        return dz

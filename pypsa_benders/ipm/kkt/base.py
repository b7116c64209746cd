"""The linear algebra of one block, as the interior-point solver sees it.

With the bounds' duals eliminated, a block's step is ``Δy = h + G Δz + Θ A' Δλ``. Its rows then give the normal
equations ``M Δλ = r - B Δz``, with ``M = A Θ A' + δ I`` and ``B = A G + C``. ``Θ`` is diagonal, and ``G`` has at most
one entry for each column of ``A``: its ``gain``, at its ``source`` in ``z``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pypsa_benders.arrays import Floats, Ints


class Compressed(NamedTuple):
    """A sparse matrix by columns or by rows, for compiled loops."""

    indptr: Ints
    indices: Ints
    data: Floats


@dataclass(frozen=True)
class Scaling:
    """The numbers of a Newton system: the diagonal of ``Θ``, the entries of ``G``, and ``δ`` for each row or all."""

    theta: Floats
    gain: Floats
    dual_regularization: Floats | float


class KKT(Protocol):
    """Factorizes and solves the normal equations of one block.

    Attributes
    ----------
    products_per_schur
        About how many calls of `multiply` take as long as forming the Schur complement.
    workspace_bytes
        The memory that a factorization takes for a while, and that cannot be spilled.
    """

    products_per_schur: float
    workspace_bytes: int

    def factorize(self, scaling: Scaling, schur: Floats | None = None, weight: float = 1.0) -> None:
        """Factorize ``M``, and add ``weight B' M⁻¹ B`` to the upper triangle of ``schur``, if that is given."""

    def reduce(self, rhs: Floats) -> Floats:
        """Return ``B' M⁻¹ rhs``, the block's part in the right-hand side of the Schur complement."""

    def multiply(self, dz: Floats) -> Floats:
        """Return ``B' M⁻¹ B Δz``, whether or not the Schur complement was formed."""

    def solve(self, rhs: Floats, dz: Floats) -> Floats:
        """Return ``Δλ = M⁻¹ (rhs - B Δz)``."""

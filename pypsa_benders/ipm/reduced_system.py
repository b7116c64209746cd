"""The Newton system of the first stage, ``S Δz = rhs``, from the Schur complements of all blocks or of a sample.

Most of a wide block's factorization goes into its Schur complement, and those of weather years are much alike. So a
sample of them makes a good preconditioner, and the others only multiply vectors. This is the paper's prioritization,
carried over.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsymv

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.ipm.block import BlockIterate
from pypsa_benders.ipm.kkt.pcg import ConjugateGradients
from pypsa_benders.ipm.kkt.schur import SchurFactor, dual_regularization
from pypsa_benders.ipm.settings import SampleSettings
from pypsa_benders.ipm.workers import Blocks

Solve = Callable[[Floats], Floats]


@dataclass(frozen=True)
class SchurSum:
    """The sum of the ``sampled`` blocks' ``B' M⁻¹ B``, as an upper triangle, and times ``scale`` to stand for all."""

    matrix: Floats
    sampled: Mask
    scale: float


class ReducedSystem:
    """The first ``sample_size`` blocks of each worker are the sample. It doubles when the products cost more."""

    def __init__(self, blocks: Blocks, first_stage: BlockIterate, weights: Floats, settings: SampleSettings) -> None:
        self._blocks, self._first_stage, self._weights, self._settings = blocks, first_stage, weights, settings
        worth, inputs = zip(*blocks.map(_survey), strict=True)
        self._worth = min(worth)
        pays = self._worth >= settings.least_products and len(set(inputs)) == 1
        self.sample_size = 1 if pays else len(weights)
        self._last: ConjugateGradients | None = None

    def factorize_blocks(self, *, exact: bool) -> SchurSum:
        """Factorize each block, and add up the Schur complements of the sample, or of all to be ``exact``."""
        if self._last is not None and self._last.products > self._worth:
            self.sample_size *= 2
        self._last = None
        sampled = self._blocks.places() < self.sample_size
        if exact or 2 * sampled.sum() > len(sampled):
            sampled[:] = True
        scale = float(self._weights.sum() / self._weights[sampled].sum())
        return SchurSum(self._blocks.add_up(_factorize, sampled, scale), sampled, scale)

    def factorize(self, total: SchurSum, diagonal: Floats, least_curvature: Floats, fixed: Mask | None = None) -> Solve:
        """Add the ``diagonal`` and the first stage's own rows, and return the function that solves for ``Δz``."""
        stage, is_sample = self._first_stage, not total.sampled.all()
        schur = total.matrix.copy() if is_sample else total.matrix
        schur[np.diag_indices_from(schur)] += diagonal
        curvature = np.maximum(np.diag(schur), least_curvature) / stage.weight
        stage.factorize(schur, stage.weight, dual_regularization(stage.form.coupling, curvature))
        factor = SchurFactor(schur, fixed)
        if not is_sample:
            return factor.solve

        def multiply(dz: Floats) -> Floats:
            own = dsymv(1.0, schur.T, dz, lower=True) - dsymv(1 - 1 / total.scale, total.matrix.T, dz, lower=True)
            return sum(self._blocks.map(_multiply, total.sampled, dz), own)

        self._last = ConjugateGradients(multiply, factor.solve, self._settings.tolerance)
        return self._last.solve


def _survey(block: BlockIterate) -> tuple[float, bytes]:
    """Return how many products a block's Schur complement is worth, and which variables it has."""
    # Each product would read a spilled factor from the disk again.
    worth = 0.0 if block.machine.storage.spilled else block.kkt.products_per_schur
    return worth, np.unique(block.form.coupling.indices).tobytes()


def _factorize(block: BlockIterate, schur: Floats, sampled: Mask, scale: float) -> None:
    block.factorize(schur if sampled[block.number] else None, scale * block.weight)


def _multiply(block: BlockIterate, sampled: Mask, dz: Floats) -> Floats:
    return np.zeros(len(dz)) if sampled[block.number] else block.weight * block.kkt.multiply(dz)

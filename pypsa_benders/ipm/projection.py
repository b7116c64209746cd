"""Primal recovery: a feasible point near the iterate, by iteratively reweighted least squares.

Each iteration solves ``min Σ w (Δs / s)²`` over all slacks ``s``, subject to ``A Δy + C Δz = r``. These are the Newton
equations with ``D = w / s²`` and nothing but the primal residual on their right, so a column moves the less the nearer
it is to a bound. One that would still cross its bound stops short of it, which leaves a new residual.

The step is taken only if that residual is much smaller than the old one. Otherwise the slacks that fell most get a
larger weight ``w``, and the next iteration starts from the same point. Taking every step would press a storage's level
onto its bound for many snapshots in a row, and so fix the flows between them at values that no operation can have.

The iterate itself stays as it is. The point and the weights are kept in the arrays of the direction, which are free
between iterations.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.ipm.block import BlockIterate
from pypsa_benders.ipm.solver import Solver

logger = logging.getLogger(__name__)

# A smaller slack counts as this much, so that a column on its bound is no special case.
_LEAST_SLACK = 1e-30
_DUAL_REGULARIZATION = 1e-24
# Beyond so many entries, as in a yearly sum, a row's residual counts for less, since its rounding grows with them.
_LONG_ROW = 1e4


@dataclass(frozen=True)
class Projected:
    """The first stage of the point, and its largest primal residual. `projected_columns` gives the rest."""

    z: Floats
    residual: float
    feasible: bool


class _Residual(NamedTuple):
    """The ``largest`` primal residual, and the sum of their ``excess`` over the tolerance."""

    largest: float
    excess: float

    @classmethod
    def total(cls, parts: list[_Residual]) -> _Residual:
        return cls(max(part.largest for part in parts), sum(part.excess for part in parts))


def project(solver: Solver, z: Floats, fixed: Mask, zero_from: int | None = None) -> Projected:
    """Project the iterate with its first stage moved to ``z``, where the ``fixed`` variables stay.

    In each block, the columns from the number ``zero_from`` on are held at zero.
    """
    settings = solver.settings.projection
    with np.errstate(all="ignore"):
        residual = _Residual.total([*solver.blocks.map(_begin, z, zero_from), _begin(solver.first_stage, z, None)])
        rejected = 0
        for _ in range(settings.iterations):
            patience = settings.patience if residual.largest > settings.acceptable else 1
            if residual.largest <= settings.tolerance or rejected >= patience:
                break
            new_z = _find_step(solver, z, fixed, residual.largest)
            new_residual = _Residual.total(solver.on_all(_residual_after_step, new_z))
            logger.debug("The projection's step leads from %s to %s.", residual, new_residual)
            if new_residual.excess < settings.progress * residual.excess:
                solver.on_all(_take_step, new_z)
                z, residual, rejected = new_z, new_residual, 0
            else:
                solver.on_all(_reweight, new_z)
                rejected += 1
    return Projected(z, residual.largest, residual.largest <= settings.acceptable)


def projected_columns(block: BlockIterate) -> Floats:
    """Return the columns of the block's own program after `project`."""
    y, z = _point(block)
    return block.postsolve.primal(block.source.program(), z, y)


def _find_step(solver: Solver, z: Floats, fixed: Mask, residual: float) -> Floats:
    """Find each block's ``Δy``, and return where the first stage would go."""
    program, settings = solver.program, solver.settings.projection
    largest_slack = float(np.clip(settings.slack_per_residual * residual, *settings.largest_slack))
    regularization = 1 / (largest_slack + np.abs(z)) ** 2
    diagonal = sum(solver.on_all(_scale, largest_slack), regularization)
    # The weights differ too much between the blocks for a sample to stand for all.
    total = solver.reduced.factorize_blocks(exact=True)
    solve = solver.reduced.factorize(total, diagonal, regularization, fixed)
    dz = solve(np.sum(solver.on_all(_reduce), axis=0))
    solver.on_all(_back_substitute, dz)
    return _stopping_short(z, z + dz, (program.lower, program.upper), (program.lower, program.upper), settings.keep)


def _point(block: BlockIterate) -> tuple[Floats, Floats]:
    return block.columns.direction.y, block.columns.direction.z[:-1]


def _weights(block: BlockIterate) -> tuple[Floats, Floats]:
    """Return ``w`` for the lower bounds and for the upper ones."""
    return block.columns.direction.lower_dual, block.columns.direction.upper_dual


def _slacks(block: BlockIterate, y: Floats, z: Floats) -> tuple[Floats, Floats]:
    lower, upper = block.form.bounds.at(z)
    return y - lower, upper - y


def _row_residuals(block: BlockIterate, y: Floats, z: Floats) -> Floats:
    return block.form.rhs - block.form.coupling @ z - block.form.matrix @ y


def _residual(block: BlockIterate, y: Floats, z: Floats) -> _Residual:
    entries = np.bincount(block.form.matrix.indices, minlength=len(block.form.rhs))
    sizes = np.abs(_row_residuals(block, y, z)) / np.maximum(entries / _LONG_ROW, 1.0)
    sizes[np.isnan(sizes)] = np.inf
    excess = np.maximum(sizes - block.settings.projection.tolerance, 0.0)
    return _Residual(float(sizes.max(initial=0)), float(excess.sum()))


def _begin(block: BlockIterate, z: Floats, zero_from: int | None) -> _Residual:
    """Copy the iterate. A column whose bounds have moved keeps its share of the way between them."""
    y, own_z = _point(block)
    iterate, bounds = block.columns.point, block.form.bounds
    lower, upper = bounds.at(z)
    share = iterate.lower_slack / (iterate.lower_slack + iterate.upper_slack)
    moved = np.append(z != block.z, False)[bounds.source] & np.isfinite(upper - lower)
    y[:] = np.where(moved, lower + share * (upper - lower), iterate.y)
    if zero_from is not None:
        y[(block.postsolve.columns >= zero_from) & (block.postsolve.columns < len(block.source.program().cost))] = 0.0
    np.clip(y, lower, upper, out=y)
    own_z[:] = z

    smallest, largest = block.settings.projection.weighted_slacks
    for weight, slack in zip(_weights(block), _slacks(block, y, z), strict=True):
        weight[:] = np.sqrt(np.clip(slack, smallest, largest) / largest)
    return _residual(block, y, z)


def _scale(block: BlockIterate, largest_slack: float) -> Floats:
    below, above = (
        weight / np.maximum(slack, _LEAST_SLACK) ** 2
        for weight, slack in zip(_weights(block), _slacks(block, *_point(block)), strict=True)
    )
    block.dual_regularization = _DUAL_REGULARIZATION
    return block.scale_by(below, above, 1 / largest_slack**2)


def _reduce(block: BlockIterate) -> Floats:
    return block.weight * block.kkt.reduce(_row_residuals(block, *_point(block)))


def _back_substitute(block: BlockIterate, dz: Floats) -> None:
    columns = block.columns
    prices = block.kkt.solve(_row_residuals(block, *_point(block)), dz) @ block.form.matrix
    columns.corrector.y[:] = columns.gain * np.append(dz, 0.0)[columns.bounds.source] + columns.theta * prices


def _after_step(block: BlockIterate, new_z: Floats) -> Floats:
    y, z = _point(block)
    bounds, keep = block.form.bounds, block.settings.projection.keep
    return _stopping_short(y, y + block.columns.corrector.y, bounds.at(z), bounds.at(new_z), keep)


def _residual_after_step(block: BlockIterate, new_z: Floats) -> _Residual:
    return _residual(block, _after_step(block, new_z), new_z)


def _take_step(block: BlockIterate, new_z: Floats) -> None:
    y, z = _point(block)
    y[:] = _after_step(block, new_z)
    z[:] = new_z


def _reweight(block: BlockIterate, new_z: Floats) -> None:
    """Multiply each weight by the square of how many times farther its slack would fall than is wanted."""
    settings = block.settings.projection
    y, z = _point(block)
    slacks, new_slacks = _slacks(block, y, z), _slacks(block, y + block.columns.corrector.y, new_z)
    for weight, slack, new_slack in zip(_weights(block), slacks, new_slacks, strict=True):
        fall = np.where((slack > 0) & np.isfinite(slack), 1 - new_slack / slack, 0.0)
        weight *= np.clip(fall / settings.wanted_fall, 1.0, settings.most_reweighting) ** 2


def _stopping_short(
    old: Floats, new: Floats, old_bounds: tuple[Floats, Floats], new_bounds: tuple[Floats, Floats], keep: float
) -> Floats:
    """Return the new values, each with at least the share to ``keep`` of its old slacks, if its bounds allow."""
    lower, upper = new_bounds
    least = lower + np.where(np.isfinite(lower), keep * (old - old_bounds[0]), 0.0)
    most = upper - np.where(np.isfinite(upper), keep * (old_bounds[1] - old), 0.0)
    return np.clip(np.clip(new, least, most), lower, upper)

"""Primal recovery: the feasible point that is nearest to the iterate.

Each iteration solves ``min Σ (Δs / s)²`` over all slacks ``s``, subject to ``A Δy + C Δz = r``. These are the Newton
equations with ``D = 1 / s²`` and nothing but the primal residual on their right, so a column moves the less the nearer
it is to a bound. One that would still cross its bound stops short of it, and so takes almost no part in the next
iteration. Once none would, the rows hold to rounding.

The iterate itself stays as it is. The point is kept in the arrays of the direction, which are free between iterations.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.ipm.block import BlockIterate
from pypsa_benders.ipm.solver import Solver

logger = logging.getLogger(__name__)

# A smaller slack counts as this much, so that a column on its bound is no special case.
_LEAST_SLACK = 1e-30
_DUAL_REGULARIZATION = 1e-24
_PROGRESS = 0.7
# Beyond so many entries, as in a yearly sum, a row's residual counts for less, since its rounding grows with them.
_LONG_ROW = 1e4


@dataclass(frozen=True)
class Projected:
    """The first stage of the point, and its largest primal residual. `projected_columns` gives the rest."""

    z: Floats
    residual: float
    feasible: bool


def project(solver: Solver, z: Floats, fixed: Mask, zero_from: int | None = None) -> Projected:
    """Project the iterate with its first stage moved to ``z``, where the ``fixed`` variables stay.

    In each block, the columns from the number ``zero_from`` on are held at zero.
    """
    settings = solver.settings.projection
    with np.errstate(all="ignore"):
        residual = max(*solver.blocks.map(_begin, z, zero_from), _begin(solver.first_stage, z, None))
        best, idle = np.inf, 0
        for _ in range(settings.iterations):
            if not residual > settings.tolerance or idle >= (
                settings.patience if residual > settings.acceptable else 1
            ):
                break
            z = _iterate(solver, z, fixed, residual)
            residual = max(solver.on_all(_move, z))
            logger.debug("The projection leaves a residual of %.3g.", residual)
            best, idle = (residual, 0) if residual < _PROGRESS * best else (best, idle + 1)
    return Projected(z, residual, residual <= settings.acceptable)


def projected_columns(block: BlockIterate) -> Floats:
    """Return the columns of the block's own program after `project`."""
    y, z = _point(block)
    return block.postsolve.primal(block.source.program(), z, y)


def _iterate(solver: Solver, z: Floats, fixed: Mask, residual: float) -> Floats:
    """Find each block's direction, and return where the first stage goes."""
    program, settings = solver.program, solver.settings.projection
    largest_slack = float(np.clip(settings.slack_per_residual * residual, *settings.largest_slack))
    regularization = 1 / (largest_slack + np.abs(z)) ** 2
    diagonal = sum(solver.on_all(_scale, largest_slack), regularization)
    solve = solver.reduced.factorize(solver.reduced.factorize_blocks(exact=False), diagonal, regularization, fixed)
    dz = solve(np.sum(solver.on_all(_reduce), axis=0))
    solver.on_all(_back_substitute, dz)
    return _stopping_short(z, z + dz, (program.lower, program.upper), (program.lower, program.upper), settings.keep)


def _point(block: BlockIterate) -> tuple[Floats, Floats]:
    return block.columns.direction.y, block.columns.direction.z[:-1]


def _residual(block: BlockIterate) -> Floats:
    y, z = _point(block)
    return block.form.rhs - block.form.coupling @ z - block.form.matrix @ y


def _largest_residual(block: BlockIterate) -> float:
    entries = np.bincount(block.form.matrix.indices, minlength=len(block.form.rhs))
    residual = np.abs(_residual(block)) / np.maximum(entries / _LONG_ROW, 1.0)
    return float(np.nan_to_num(residual.max(initial=0), nan=np.inf))


def _begin(block: BlockIterate, z: Floats, zero_from: int | None) -> float:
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
    return _largest_residual(block)


def _scale(block: BlockIterate, largest_slack: float) -> Floats:
    y, z = _point(block)
    lower, upper = block.form.bounds.at(z)
    below = 1 / np.maximum(y - lower, _LEAST_SLACK) ** 2
    above = 1 / np.maximum(upper - y, _LEAST_SLACK) ** 2
    block.dual_regularization = _DUAL_REGULARIZATION
    return block.scale_by(below, above, 1 / largest_slack**2)


def _reduce(block: BlockIterate) -> Floats:
    return block.weight * block.kkt.reduce(_residual(block))


def _back_substitute(block: BlockIterate, dz: Floats) -> None:
    columns = block.columns
    prices = block.kkt.solve(_residual(block), dz) @ block.form.matrix
    columns.corrector.y[:] = columns.gain * np.append(dz, 0.0)[columns.bounds.source] + columns.theta * prices


def _move(block: BlockIterate, z: Floats) -> float:
    y, own_z = _point(block)
    bounds, keep = block.form.bounds, block.settings.projection.keep
    y[:] = _stopping_short(y, y + block.columns.corrector.y, bounds.at(own_z), bounds.at(z), keep)
    own_z[:] = z
    return _largest_residual(block)


def _stopping_short(
    old: Floats, new: Floats, old_bounds: tuple[Floats, Floats], new_bounds: tuple[Floats, Floats], keep: float
) -> Floats:
    """Return the new values, each with at least the share to ``keep`` of its old slacks, if its bounds allow."""
    lower, upper = new_bounds
    least = lower + np.where(np.isfinite(lower), keep * (old - old_bounds[0]), 0.0)
    most = upper - np.where(np.isfinite(upper), keep * (old_bounds[1] - old), 0.0)
    return np.clip(np.clip(new, least, most), lower, upper)

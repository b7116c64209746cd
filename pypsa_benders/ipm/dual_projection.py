"""Dual recovery: the duals without a dual residual that are nearest to the iterate's.

Each iteration solves ``min Σ Δv² / D`` over the duals ``v`` of all bounds, subject to the dual equations. These are the
Newton equations with ``D = v / s`` and nothing but the dual residual on their right. A dual that would still change its
sign stops short of zero. Its ``D`` then falls with its square, and so it takes almost no part in the next iteration.

The iterate itself stays as it is. ``λ`` goes to each block's ``feasible_dual``, and ``v`` is kept in the arrays of the
direction, which are free between iterations.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.block import BlockIterate
from pypsa_benders.ipm.newton import primal_regularization
from pypsa_benders.ipm.solver import Solver


def project_duals(solver: Solver, good_enough: Callable[[], bool], iterations: int | None = None) -> bool:
    """Move the feasible duals from the iterate's own until they are ``good_enough``, and tell whether they are."""
    solver.on_all(_begin)
    with np.errstate(all="ignore"):
        for _ in range(iterations or solver.settings.projection.dual_iterations):
            with solver.timing("bound"):
                _iterate(solver)
            if good_enough():
                return True
    return False


def take_own_duals(block: BlockIterate) -> None:
    """Make the iterate's duals the feasible ones."""
    block.feasible_dual = block.dual


def feasible_row_duals(block: BlockIterate) -> Floats:
    """Return the feasible duals for the rows of the block's own program."""
    return block.postsolve.dual(block.feasible_dual)


def _iterate(solver: Solver) -> None:
    z, mu = solver.z, solver.mu
    regularization = primal_regularization(z, mu, solver.settings.primal_regularization_distance)
    diagonal = sum(solver.on_all(_scale, mu), regularization)
    total = solver.reduced.factorize_blocks(exact=False)
    solve = solver.reduced.factorize(total, diagonal, least_curvature=mu / (1 + np.abs(z)) ** 2)
    solver.on_all(_move, solve(sum(solver.on_all(_reduce), -solver.program.cost)))


def _begin(block: BlockIterate) -> None:
    take_own_duals(block)
    lower_dual, upper_dual = _bound_duals(block)
    lower_dual[:] = block.columns.point.lower_dual
    upper_dual[:] = block.columns.point.upper_dual


def _bound_duals(block: BlockIterate) -> tuple[Floats, Floats]:
    return block.columns.direction.lower_dual, block.columns.direction.upper_dual


def _weights(block: BlockIterate) -> tuple[Floats, Floats]:
    """Return ``D_l`` and ``D_u``."""
    point, (lower_dual, upper_dual) = block.columns.point, _bound_duals(block)
    below = _weight(lower_dual, point.lower_dual, point.lower_slack)
    above = _weight(upper_dual, point.upper_dual, point.upper_slack)
    return below, above


def _weight(dual: Floats, first_dual: Floats, slack: Floats) -> Floats:
    return np.where(dual < first_dual, dual**2 / first_dual, dual) / slack


def _scale(block: BlockIterate, mu: float) -> Floats:
    curvature = primal_regularization(block.columns.point.y, mu, block.settings.primal_regularization_distance)
    block.dual_regularization = mu / block.settings.dual_regularization_distance**2
    return block.scale_by(*_weights(block), curvature)


def _reduce(block: BlockIterate) -> Floats:
    """Begin ``Δy`` with ``h = -Θ r_d``, and return the block's part of the right-hand side for ``Δz``."""
    form, columns, bounds = block.form, block.columns, block.form.bounds
    lower_dual, upper_dual = _bound_duals(block)
    residual = block.gradient() - block.feasible_dual @ form.matrix - lower_dual + upper_dual
    columns.corrector.y[:] = h = -columns.theta * residual

    below, above = _weights(block)
    rents = bounds.lower_slope * (lower_dual - below * h) - bounds.upper_slope * (upper_dual + above * h)
    gradient = form.input_cost - block.feasible_dual @ form.coupling
    gradient += np.bincount(bounds.source, rents, len(gradient) + 1)[:-1]
    return block.weight * (block.kkt.reduce(-(form.matrix @ h)) - gradient)


def _move(block: BlockIterate, dz: Floats) -> None:
    form, columns, bounds = block.form, block.columns, block.form.bounds
    h, moved = columns.corrector.y, np.append(dz, 0.0)[bounds.source]
    d_dual = block.kkt.solve(-(form.matrix @ h), dz)
    dy = h + columns.gain * moved + columns.theta * (d_dual @ form.matrix)
    block.feasible_dual = block.feasible_dual + d_dual

    below, above = _weights(block)
    lower_dual, upper_dual = _bound_duals(block)
    keep = block.settings.projection.keep
    np.maximum(lower_dual - below * (dy - bounds.lower_slope * moved), keep * lower_dual, out=lower_dual)
    np.maximum(upper_dual - above * (bounds.upper_slope * moved - dy), keep * upper_dual, out=upper_dual)

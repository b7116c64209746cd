"""Eliminate the columns and their bounds' duals from the Newton equations, and substitute them back.

With ``D_l = v_l / s_l`` and ``D_u = v_u / s_u``, a direction that changes the complementarity products by ``s_l t_l``
and ``s_u t_u`` has ``Δv_l = t_l - D_l Δs_l`` and ``Δv_u = t_u - D_u Δs_u``. It removes the dual residual ``r_d`` if

    Δy = h + G Δz + Θ A' Δλ,   Θ = (D_l + D_u + Q)⁻¹,   G = Θ (D_l L + D_u U),   h = Θ (t_l - t_u - r_d).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.compiled import compiled
from pypsa_benders.ipm.kkt.base import Compressed
from pypsa_benders.ipm.standard_form import Bounds
from pypsa_benders.ipm.variables import Direction, PrimalDual, Variables

PREDICTOR, SECOND_ORDER, CENTRALITY, DUAL_RESIDUAL = range(4)
# Gondzio's correctors leave a product alone if it is within this factor of its target.
_NEIGHBOURHOOD = 10.0
# The primal regularization counts a column as at least this many times its own size away from a bound.
_OWN_SIZES = 100.0


class Target(NamedTuple):
    """What a direction is to do to each complementarity product ``s v``.

    The ``PREDICTOR`` takes it to ``mu``. Mehrotra's ``SECOND_ORDER`` corrector adds ``mu``, and takes off the
    ``Δs Δv`` of these step ``lengths``. Gondzio's ``CENTRALITY`` corrector brings it back near ``mu`` if it would stray
    at these lengths. The direction for the ``DUAL_RESIDUAL`` adds ``mu``, and leaves the primal residual as it is.
    Neither corrector raises a product by more than ``most`` times its size.
    """

    kind: int
    mu: float
    lengths: PrimalDual = PrimalDual(0.0, 0.0)
    most: float = np.inf


class Columns(NamedTuple):
    """All that a block keeps for each column. The ``corrector`` is the latest solution of the Newton equations."""

    matrix: Compressed
    bounds: Bounds
    point: Variables
    dual_residual: Floats
    theta: Floats
    gain: Floats
    direction: Direction
    corrector: Direction


def primal_regularization(values: Floats, mu: float, distance: float) -> Floats:
    """Return ``μ / d²``, the curvature of a barrier at the distance ``d``, for variables that may have no bounds."""
    return mu / (distance + _OWN_SIZES * np.abs(values)) ** 2


@compiled
def scale(first: np.uint32, end: np.uint32, columns: Columns, quadratic: Floats, mu: float, distance: float) -> Floats:
    """Compute ``Θ`` and ``G``, with the `primal_regularization` in ``Q``.

    Returns the diagonal that the bounds add to the Schur complement, ``Θ (D_l D_u (U - L)² + Q (D_l L² + D_u U²))``.
    """
    point, bounds = columns.point, columns.bounds
    diagonal = np.zeros(len(columns.direction.z))
    for j in range(first, end):
        lower = point.lower_dual[j] / point.lower_slack[j]
        upper = point.upper_dual[j] / point.upper_slack[j]
        curvature = mu / (distance + _OWN_SIZES * abs(point.y[j])) ** 2
        if len(quadratic):
            curvature += quadratic[j]
        below, above = bounds.lower_slope[j], bounds.upper_slope[j]
        columns.theta[j] = theta = 1 / (lower + upper + curvature)
        columns.gain[j] = theta * (lower * below + upper * above)
        between = lower * upper * (above - below) ** 2
        diagonal[bounds.source[j]] += theta * (between + curvature * (lower * below**2 + upper * above**2))
    return diagonal


@compiled
def _change(slack: float, dual: float, d_slack: float, d_dual: float, target: Target) -> float:
    """Return ``t``, the change that a complementarity product is to get, divided by its slack."""
    primal_length, dual_length = target.lengths
    mu = target.mu
    if target.kind == PREDICTOR:
        change = mu - slack * dual
    elif target.kind == DUAL_RESIDUAL:
        change = mu
    elif target.kind == SECOND_ORDER:
        second_order = primal_length * d_slack * dual_length * d_dual
        change = mu - max(second_order, -target.most * max(slack * dual, mu))
    else:
        product = (slack + primal_length * d_slack) * (dual + dual_length * d_dual)
        largest = mu * _NEIGHBOURHOOD
        change = max(min(max(product, mu / _NEIGHBOURHOOD), largest) - product, -largest)
        change = min(change, target.most * max(slack * dual, mu))
    return change / slack if dual > 0 else 0.0


@compiled
def eliminate(first: np.uint32, end: np.uint32, columns: Columns, target: Target, rows: int) -> tuple[Floats, Floats]:
    """Begin the corrector with ``h``, ``t_l`` and ``t_u``, and return the columns' terms in the right-hand sides.

    These are ``A (y + Δy + h)`` for the rows, and ``L' (v_l + Δv_l + t_l - D_l h) - U' (v_u + Δv_u + t_u + D_u h)`` for
    the first stage. ``Δ`` is the direction so far, so each corrector also removes the residuals that it has left.
    """
    matrix, bounds, point = columns.matrix, columns.bounds, columns.point
    direction, corrector = columns.direction, columns.corrector
    activity = np.zeros(rows)
    rents = np.zeros(len(direction.z))
    for j in range(first, end):
        source = bounds.source[j]
        below, above = bounds.lower_slope[j], bounds.upper_slope[j]
        lower_slack, upper_slack = point.lower_slack[j], point.upper_slack[j]
        lower_dual, upper_dual = point.lower_dual[j], point.upper_dual[j]
        dy, dz = direction.y[j], direction.z[source]
        t_lower = _change(lower_slack, lower_dual, dy - below * dz, direction.lower_dual[j], target)
        t_upper = _change(upper_slack, upper_dual, above * dz - dy, direction.upper_dual[j], target)
        residual = columns.dual_residual[j] if target.kind in (PREDICTOR, DUAL_RESIDUAL) else 0.0
        h = columns.theta[j] * (t_lower - t_upper - residual)

        corrector.y[j] = h
        corrector.lower_dual[j] = t_lower
        corrector.upper_dual[j] = t_upper
        if below != 0:
            rents[source] += below * (lower_dual + direction.lower_dual[j] + t_lower - h * lower_dual / lower_slack)
        if above != 0:
            rents[source] -= above * (upper_dual + direction.upper_dual[j] + t_upper + h * upper_dual / upper_slack)
        value = h if target.kind == DUAL_RESIDUAL else point.y[j] + dy + h
        for entry in range(matrix.indptr[j], matrix.indptr[j + 1]):
            activity[matrix.indices[entry]] += matrix.data[entry] * value
    return activity, rents


@compiled
def back_substitute(first: np.uint32, end: np.uint32, columns: Columns, d_dual: Floats) -> None:
    """Finish the corrector that `eliminate` has begun, given its ``Δz`` and the ``Δλ`` of the rows."""
    matrix, bounds, point, corrector = columns.matrix, columns.bounds, columns.point, columns.corrector
    for j in range(first, end):
        price = 0.0
        for entry in range(matrix.indptr[j], matrix.indptr[j + 1]):
            price += matrix.data[entry] * d_dual[matrix.indices[entry]]
        dz = corrector.z[bounds.source[j]]
        corrector.y[j] = dy = corrector.y[j] + columns.gain[j] * dz + columns.theta[j] * price
        corrector.lower_dual[j] -= point.lower_dual[j] / point.lower_slack[j] * (dy - bounds.lower_slope[j] * dz)
        corrector.upper_dual[j] -= point.upper_dual[j] / point.upper_slack[j] * (bounds.upper_slope[j] * dz - dy)

"""The first iterate, from nothing or from a given point."""

from __future__ import annotations

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.program import BlockAngularProgram, BlockPoint, Point
from pypsa_benders.ipm.settings import StartSettings
from pypsa_benders.ipm.standard_form import StandardForm
from pypsa_benders.ipm.variables import Variables


def barrier_pressure(program: BlockAngularProgram) -> Floats:
    """Return for each ``z`` about how many bounds hold it up: at the cost ``c``, to that many times ``μ / c``."""
    return 2 * (program.moved_bounds + program.first_stage_weight)


def cold_point(program: BlockAngularProgram, settings: StartSettings) -> Point:
    """Return capacities at which each one's cost equals what the barriers of its bounds would pay for it."""
    pressure, priced = barrier_pressure(program), program.cost > 0
    dear = np.quantile((program.cost / pressure)[priced], 0.75) * program.weights.sum() if priced.any() else 0.0
    mu = max(settings.least_mu, settings.capacity * float(dear))
    slack = np.divide(pressure * mu, program.cost, out=np.full(len(pressure), settings.capacity), where=priced)
    slack = np.minimum(np.minimum(slack, settings.farthest_capacity), (program.upper - program.lower) / 2)
    from_above = np.where(np.isfinite(program.upper), program.upper - slack, 0.0)
    z = np.where(np.isfinite(program.lower), program.lower + slack, from_above)
    return Point(z, mu, [None] * len(program.blocks))


def first_variables(
    form: StandardForm, z: Floats, mu: float, given: BlockPoint | None, settings: StartSettings
) -> Variables:
    """Return variables strictly inside their bounds, whose complementarity is near ``mu``."""
    lower, upper = form.bounds.at(z)
    reduced = form.cost if given is None else form.cost - given.dual @ form.matrix
    slack = _central_slack(upper - lower, reduced, mu, settings)
    if given is None:
        from_below = np.isfinite(lower) & ((reduced >= 0) | np.isinf(upper))
        y = np.where(from_below, lower + slack, np.where(np.isfinite(upper), upper - slack, 0.0))
        # Between huge constant bounds, the middle would be far from any operation.
        moving_width = (upper - lower) - (form.bounds.upper - form.bounds.lower)
        farthest = np.maximum(settings.farthest_column, np.abs(np.nan_to_num(moving_width)))
        nearest_zero = np.clip(0.0, lower, upper)
        y = np.clip(y, nearest_zero - farthest, nearest_zero + farthest)
    else:
        margin = np.minimum(slack, settings.farthest_column) / settings.neighbourhood
        y = np.clip(np.nan_to_num(given.y), lower + margin, upper - margin)

    least_slack = 1e-14 * (1 + np.abs(y))
    lower_slack = np.maximum(y - lower, least_slack)
    upper_slack = np.maximum(upper - y, least_slack)
    lower_dual = mu / lower_slack
    upper_dual = mu / upper_slack
    if given is not None:
        # The nearer bound's dual takes up the reduced cost, as far as the neighbourhood allows.
        reduced = reduced + form.quadratic * y if len(form.quadratic) else reduced
        at_lower = lower_dual > upper_dual
        wanted_lower = np.where(at_lower, reduced + upper_dual, lower_dual)
        wanted_upper = np.where(at_lower, upper_dual, lower_dual - reduced)
        lower_dual = np.clip(wanted_lower, lower_dual / settings.neighbourhood, lower_dual * settings.neighbourhood)
        upper_dual = np.clip(wanted_upper, upper_dual / settings.neighbourhood, upper_dual * settings.neighbourhood)
    lower_slack[np.isinf(lower)] = 1.0
    upper_slack[np.isinf(upper)] = 1.0
    return Variables(y, lower_slack, upper_slack, lower_dual, upper_dual)


def _central_slack(width: Floats, reduced: Floats, mu: float, settings: StartSettings) -> Floats:
    """Return the smaller slack ``s`` of the central path, at which ``μ / s - μ / (width - s) = |reduced|``."""
    ratio = np.abs(reduced) * width / mu / 2
    one_sided = np.minimum(mu / np.abs(reduced), settings.farthest_column)
    return np.where(np.isfinite(width), width / (1 + ratio + np.hypot(1, ratio)), one_sided)

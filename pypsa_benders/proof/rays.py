"""Whether a direction proves that the cost falls without end: it meets no limit, and it earns money."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.scaling import row_scales
from pypsa_benders.proof.check import row_misses
from pypsa_benders.proof.tolerances import FALLING


def cost_falls_along(problem: Problem, ray: Floats, operations: Sequence[Floats]) -> bool:
    """Tell whether the total cost falls without end along the master's ``ray``, with these directions of the blocks."""
    quantity = problem.units.quantity
    length = max(np.abs(each).max(initial=0.0) for each in (ray / quantity, *operations))
    if not 0 < length < np.inf:
        return False
    # A short ray would pass within the rows' tolerance.
    stretch = max(1.0, 1 / length)
    ray = np.clip(stretch * ray, _far_out(problem.lower), _far_out(problem.upper))
    constraints = problem.constraints
    scaled = csr_array(constraints.matrix * row_scales(constraints.matrix)[:, None])
    if row_misses(scaled, ray / quantity, _far_out(constraints.lower), _far_out(constraints.upper), 1.0).any():
        return False
    directions = (stretch * direction for direction in operations)
    slopes = np.array(problem.map_blocks(_slope, problem.at_inputs(ray), directions))
    if not np.isfinite(slopes).all():
        return False
    return bool(problem.total(ray, slopes) < -FALLING * (np.abs(problem.cost * ray).sum() + np.abs(slopes).sum()))


def operation_earns_along(block: Block, direction: Floats) -> bool:
    """Tell whether a block's cost falls without end in this direction, while its inputs stay as they are."""
    length = np.abs(direction).max(initial=0.0)
    if not 0 < length < np.inf:
        return False
    return _slope(block, np.zeros(block.coupling.shape[1]), direction / length) < -FALLING * block.units.money


def _slope(block: Block, ray: Floats, direction: Floats) -> float:
    """Return how the cost changes along a direction, or infinity if that meets a limit or a quadratic cost."""
    lower, upper, row_lower, row_upper = block.bounds(ray, ray=True)
    direction = np.clip(direction, lower, upper)
    if block.quadratic is not None:
        direction = np.where(block.quadratic > 0, 0.0, direction)
    within = ((lower <= direction) & (direction <= upper)).all()
    if not within or row_misses(block.matrix, direction, row_lower, row_upper, 1.0).any():
        return np.inf
    return block.value(direction)


def _far_out(limits: Floats) -> Floats:
    """Return what limits ask of a direction."""
    return np.where(np.isfinite(limits), 0.0, limits)

"""Whether a point is a plan: every row and bound, each against its own size, and the cost added up anew."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.scaling import row_scales
from pypsa_benders.proof.tolerances import LEAST_SIDE, ROUNDING, ROW_AMOUNT, ROW_SHARE


@dataclass(frozen=True)
class Plan:
    """Capacities and links ``z``, each block's scaled operation and its cost, the total, and its terms' ``size``."""

    z: Floats
    primals: Sequence[Floats]
    values: Floats
    cost: float
    size: float


def row_misses(matrix: csr_array | csc_array, x: Floats, lower: Floats, upper: Floats, sizes: Floats | float) -> Floats:
    """Return what each scaled row lacks, with its sign, or zero if that is within the row's own tolerance.

    A row's own size is that of its terms, and at least its entry in ``sizes``.
    """
    activity = matrix @ x
    misses = np.clip(activity, lower, upper) - activity
    misses[np.abs(misses) <= np.minimum(ROW_SHARE * np.maximum(sizes, LEAST_SIDE), ROW_AMOUNT)] = 0.0
    if misses.any():
        terms = abs(matrix) @ np.abs(x) + np.abs(activity + misses)
        misses[np.abs(misses) <= np.maximum(np.minimum(ROW_SHARE * terms / 2, ROW_AMOUNT), ROUNDING * terms)] = 0.0
    return misses


def row_sizes(lower: Floats, upper: Floats, least: float) -> Floats:
    """Return what each row asks for. One that asks for nothing is as large as the ``least`` demand of its scenario."""
    sizes = np.abs(np.clip(0.0, lower, upper))
    return np.where(sizes > LEAST_SIDE, sizes, least)


def block_sizes(block: Block) -> Floats:
    """Return the `row_sizes` of a block."""
    return row_sizes(block.row_lower, block.row_upper, block.units.least_demand / block.units.quantity)


def operates(block: Block, z: Floats, y: Floats) -> bool:
    """Tell whether ``y`` keeps all of a block's bounds and rows at its inputs ``z``."""
    lower, upper, row_lower, row_upper = block.bounds(z)
    if not _within(y, lower, upper):
        return False
    return not row_misses(block.matrix, y, row_lower, row_upper, block_sizes(block)).any()


def constraint_misses(problem: Problem, z: Floats) -> Floats:
    """Return the `row_misses` of the master's own rows, in the user's units."""
    constraints, units = problem.constraints, problem.units
    scales = row_scales(constraints.matrix) / units.quantity
    lower, upper = constraints.lower * scales, constraints.upper * scales
    sizes = row_sizes(lower, upper, units.least_demand / units.quantity)
    return row_misses(csr_array(constraints.matrix * scales[:, None]), z, lower, upper, sizes) / scales


def checked_plan(problem: Problem, z: Floats, primals: Sequence[Floats], below: float = np.inf) -> Plan | None:
    """Return the plan with its cost, or None if it misses anything or does not cost less than ``below``."""
    values = np.array(problem.map_blocks(Block.value, primals))
    cost = problem.total(z, values)
    if not cost < below or not _within(z, problem.lower, problem.upper) or not problem.is_integral(z):
        return None
    if constraint_misses(problem, z).any():
        return None
    terms = np.array(problem.map_blocks(_size_of_costs, problem.at_inputs(z), primals))
    if np.isnan(terms).any():
        return None
    size = np.abs(problem.cost) @ np.abs(z) + problem.total(0 * z, terms)
    return Plan(_frozen(z), tuple(map(_frozen, primals)), _frozen(values), cost, size)


def _size_of_costs(block: Block, z: Floats, y: Floats) -> float:
    """Return the size of the terms in an operation's cost, or NaN if it misses a row or a bound."""
    if not operates(block, z, y):
        return np.nan
    return float(np.abs(block.gradient(y)) @ np.abs(y) * block.units.money)


def _frozen(array: Floats) -> Floats:
    """Return the numbers in an array that nobody can write to."""
    return array if isinstance(array.base, bytes) else np.frombuffer(np.asarray(array, float).tobytes())


def _within(x: Floats, lower: Floats, upper: Floats) -> bool:
    return bool(np.isfinite(x).all() and (np.abs(np.clip(x, lower, upper) - x) <= ROUNDING * np.abs(x)).all())

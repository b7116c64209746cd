"""How far apart two points of the master are, in money."""

from __future__ import annotations

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.methods.benders.master.cut_selection import CutPool
from pypsa_benders.methods.benders.tuning import MasterTuning
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.scaling import LARGE_LOAD
from pypsa_benders.proof.cuts import Cut

# An interior-point solver leaves slopes below this share of the usual price where the true ones are zero.
_NOISE = 1e-4


def cost_scale(problem: Problem, z: Floats, cut_values: Floats, values: Floats) -> float:
    """Return the size of the costs at the start, also where they cancel or are all zero.

    Scarcity that the start did not foresee may cost many times the optimum, so the cut model's value for the
    most probable scenario counts before the solved ones.
    """
    own = problem.scenario_of == problem.likeliest
    investment = float(np.abs(problem.cost * z).sum())
    foreseen = investment + float(np.abs(cut_values[own]).sum())
    if not 0 < foreseen < np.inf:
        steps = sum(block.steps for block in problem.parts[problem.likeliest].blocks)
        foreseen = investment + min(float(np.abs(values[own]).sum()), 1e2 * LARGE_LOAD * steps * problem.units.money)
    return max(foreseen, problem.units.money)


def scarce_link_price(problem: Problem, cuts: list[Cut]) -> float:
    """Return what a unit of a link is worth in these cuts when it is scarce.

    Lower quantiles fall between times of plenty and of need, and differ threefold from one year to the next.
    """
    slopes = np.abs(np.concatenate([np.empty(0), *(c.slopes[problem.blocks[c.sub].first_link :] for c in cuts)]))
    fallback = problem.units.money / problem.units.quantity
    slopes = slopes[slopes > _NOISE * fallback]
    return float(np.quantile(slopes, 0.95)) if len(slopes) else fallback


def distance_metric(pool: CutPool, z: Floats, useful: Floats, scale: float, tuning: MasterTuning) -> Floats:
    """Return what a unit of each column counts for, as a share of the total cost ``scale``.

    A capacity counts for its capital cost, or for a hundredth of the usual one if it is free. ``useful`` has the
    largest sizes that have been of any use.
    """
    problem, weights = pool.problem, np.abs(pool.problem.cost)
    shared = weights[: problem.shared]
    usual = np.median(shared[shared > 0]) if shared.any() else problem.units.money / problem.units.quantity
    sizes = np.maximum(useful[: problem.shared], LARGE_LOAD * problem.units.quantity)
    shared[shared == 0] = 0.01 * np.minimum(usual, scale / sizes[shared == 0])
    np.maximum(shared, tuning.least_worth * scale / sizes, out=shared)
    if problem.has_links:
        weights[problem.shared :] = _link_weights(pool, z[problem.shared :], scale, tuning)
    # A count of modules follows its capacity, which counts already.
    weights[problem.integer] = 1e-6 * usual
    return weights / scale


def _link_weights(pool: CutPool, links: Floats, scale: float, tuning: MasterTuning) -> Floats:
    """A link has no capital cost. Its squared weight is its curvature: its recent slopes over its range."""
    problem = pool.problem
    recent = np.flatnonzero(~pool.feasibility)[-tuning.recent_rounds * len(problem) :]
    slopes = abs(pool.matrix[recent][:, problem.shared :])
    fallback = problem.units.money / problem.units.quantity
    slopes.data[slopes.data <= _NOISE * fallback] = 0.0
    slopes.eliminate_zeros()
    typical = np.median(slopes.data) if slopes.nnz else fallback
    own = (slopes.sum(axis=0) + typical) / (np.bincount(slopes.indices, minlength=len(links)) + 1)
    series = np.concatenate([part.link_series for part in problem.parts])
    ranges = np.full(series.max() + 1, tuning.smallest_range * scale / typical)
    np.maximum.at(ranges, series, np.abs(links))
    chances = np.maximum(problem.weights, 0.1 / len(problem.parts))
    chances = np.repeat(chances, [len(part.link_series) for part in problem.parts])
    return np.sqrt(tuning.link_stiffness * scale * chances * own / ranges[series])

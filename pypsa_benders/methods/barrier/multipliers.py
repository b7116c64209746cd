"""The iterate's duals as multipliers for the proof: a cut from each year, and the duals of the first stage's rows."""

from __future__ import annotations

from typing import cast

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.block import BlockIterate
from pypsa_benders.ipm.dual_projection import feasible_row_duals
from pypsa_benders.ipm.formulation import Formulation
from pypsa_benders.ipm.solver import Solver
from pypsa_benders.ipm.year import YearSource
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.model import TIMELESS
from pypsa_benders.proof.bound import Multipliers
from pypsa_benders.proof.cuts import Cut, slope_matrix

# A limit may lose its price if it has this share of its own size to spare.
_SPARE = 1e-3


def multipliers_of(formulation: Formulation, solver: Solver, *, final: bool) -> Multipliers | None:
    """Return the multipliers, unless some year's duals give no cut.

    They come from the solver's feasible duals. ``final`` ones are corrected where they have to be, which takes time.
    """
    problem, stage = formulation.problem, solver.first_stage
    with np.errstate(all="ignore"):
        found = solver.blocks.map(year_cut, final=final)
    cuts = [cut for cut, _ in found if cut is not None]
    if len(cuts) < len(found):
        return None
    weights = formulation.probabilities * [weight for _, weight in found]
    reduced = problem.cost + weights @ slope_matrix(problem, cuts)
    return Multipliers(cuts, weights, formulation.constraint_duals(feasible_row_duals(stage), reduced))


def year_cut(iterate: BlockIterate, *, final: bool) -> tuple[Cut | None, float]:
    """Return the cut from a year's duals, and the weight that they give it. At no weight, it is a feasibility cut."""
    year = cast(YearSource, iterate.source)
    block, dual = year.block(), feasible_row_duals(iterate)
    weight = year.weight_of_cost(dual)
    y = iterate.point().y[: len(block.cost)] if final or block.quadratic is not None else None
    dual = dual[: len(block.row_lower)] / (weight or 1.0)
    cut = Cut.from_dual(year.sub, block, dual, y, feasibility=not weight, correct=final)
    if final and weight and cut is not None and y is not None:
        cut = _without_idle_prices(cut, block, year.base + year.basis @ iterate.z, y, dual)
    return cut, weight or 1.0


def _without_idle_prices(cut: Cut, block: Block, z: Floats, y: Floats, dual: Floats) -> Cut:
    """Give a price of exactly 0 to the yearly limits that do not bind, if the cut is none the worse for it."""
    activity = block.matrix @ y + block.coupling @ z
    spare = np.minimum(activity - block.row_lower, block.row_upper - activity)
    # A net-zero limit has no size to measure its slack against, but its price tells: slack times price is tiny.
    idle = (block.row_time == TIMELESS) & (spare > _SPARE * (1 + np.abs(activity))) & (np.abs(dual) < _SPARE * spare)
    if not dual[idle].any():
        return cut
    tidy = Cut.from_dual(cut.sub, block, np.where(idle, 0.0, dual), y, correct=False)
    return tidy if tidy is not None and tidy.at(z) >= cut.at(z) else cut

"""Make a plan of an interior point: put capacities on their limits, and have the simplex method operate the years."""

from __future__ import annotations

import logging

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.methods.barrier.crew import Crew
from pypsa_benders.methods.barrier.frame import Framing
from pypsa_benders.methods.barrier.start import Point
from pypsa_benders.methods.barrier.windows import Growth, Operated
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.check import operates
from pypsa_benders.proof.free_capacities import grown_to_fit
from pypsa_benders.proof.projection import project
from pypsa_benders.solvers.chain import Solvers

logger = logging.getLogger(__name__)

_PASSES = 4


def snapped(framing: Framing, point: Point, snap: float) -> Floats:
    """Return the capacities, each on a limit if no more than the barrier's own pressure keeps it off that limit."""
    frame, (lower, upper), size = framing.frame, framing.limits, framing.problem.size
    smear = snap * 2 * (frame.counts + frame.master_weight) * point.product
    with np.errstate(invalid="ignore"):
        below, above = ((frame.cost * room / smear)[:size] for room in (point.z - frame.lower, frame.upper - point.z))
    priced, z = frame.cost[:size] > 0, np.clip(frame.point(point.z), lower, upper)
    return np.where(priced & (np.minimum(below, above) < 1), np.where(below <= above, lower, upper), z)


def rounded(problem: Problem, z: Floats, solvers: Solvers, down: float) -> Floats:
    """Return a point with whole modules: the next number up, unless the one below is within ``down``."""
    whole = np.floor(np.clip(np.ceil(z - down), np.ceil(problem.lower), problem.upper))
    return project(problem, np.where(problem.integer, whole, z), solvers, integer=True)


def plan_near(
    framing: Framing, crew: Crew, point: Point, z: Floats, solvers: Solvers
) -> tuple[Floats, list[Floats]] | None:
    """Return capacities near ``z`` and an operation of each year, or None if the point is too far from any."""
    problem, (_, upper) = framing.problem, framing.limits
    whole = problem.is_whole(np.where(framing.limits[0] == upper, z, 0.5))
    blocks = [year.block.without_limits_from(year.loose) for year in framing.frame.years]
    primals: dict[int, Floats] = {}
    z = project(problem, z, solvers, integer=whole)
    if len(crew.keys[0]) > 1:
        stretches = {
            key: (z[inputs], point.years[sub], solvers, None)
            for sub, inputs in enumerate(problem.inputs)
            for key in crew.keys[sub]
        }
        parts = crew.order("operate", stretches)
        for sub, block in enumerate(blocks):
            if all(own := [parts[key] for key in crew.keys[sub]]):
                primals[sub] = _joined(len(block.cost), own)
    for left in range(_PASSES, -1, -1):
        primals = {sub: y for sub, y in primals.items() if operates(blocks[sub], z[problem.inputs[sub]], y)}
        lacking = [sub for sub in range(len(blocks)) if sub not in primals]
        if not lacking or not left:
            break
        logger.debug("Operating %d whole years.", len(lacking))
        room = np.where(framing.loose | problem.integer, 0.0, np.maximum(upper - z, 0.0))
        arguments = {
            crew.keys[sub][0]: (z[own], point.years[sub], solvers, Growth(room[own], problem.cost[own]))
            for sub in lacking
            for own in [problem.inputs[sub]]
        }
        z = z.copy()
        for sub, operated in zip(lacking, crew.order("operate", arguments).values(), strict=True):
            if operated is None:
                return None
            primals[sub] = _joined(len(blocks[sub].cost), [operated])
            np.maximum.at(z, problem.inputs[sub], operated.z)
        z = project(problem, z, solvers, integer=whole)
    if lacking:
        return None
    ordered = [primals[sub] for sub in range(len(blocks))]
    return grown_to_fit(problem, z, ordered, framing.loose), ordered


def _joined(size: int, parts: list[Operated]) -> Floats:
    y = np.zeros(size)
    for part in parts:
        y[part.columns] = part.y
    return y

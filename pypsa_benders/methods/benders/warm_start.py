"""The first centre after an earlier run: its plan, moved into the new limits, with its cuts around it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.methods.benders.candidates import open_candidate
from pypsa_benders.methods.benders.master.formulation import Frame, formulate
from pypsa_benders.methods.benders.master.metric import cost_scale, distance_metric, scarce_link_price
from pypsa_benders.methods.benders.start import first_candidate, solve_likeliest
from pypsa_benders.methods.benders.state import Benders
from pypsa_benders.methods.benders.storage_range import storage_range_cuts
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.proof.check import constraint_misses, operates
from pypsa_benders.proof.diagnosis import Ending, infeasible
from pypsa_benders.proof.projection import NoPointError, project
from pypsa_benders.solvers.base import Request, Status
from pypsa_benders.warmstart.start import Start

# An old operation stands in for a solve if the cuts prove it to be the cheapest, to this share of the total cost.
_SETTLED = 1e-5


def warm_candidate(run: Benders, start: Start) -> Candidate | Ending:
    """Return the first point, with the solves that are known already. A useless start is left aside."""
    if not start.is_useful:
        return first_candidate(run)
    problem, state = run.problem, run.state
    try:
        with run.resources.journal.timing("start"):
            z = _first_point(run, start)
    except NoPointError:
        return infeasible(problem, [], run.resources.solvers)
    pool = run.pool()
    tight = np.flatnonzero(pool.highest(pool.heights(z)) & ~pool.feasibility)
    state.border_price = run.tuning.slack.border_markup * scarce_link_price(problem, [pool.cuts[k] for k in tight])
    if start.is_close:
        state.stage, state.warm, state.saving = replace(state.stage, coarsening=1), True, run.tuning.warm.saving
        state.memory = replace(state.memory, distance_price=run.tuning.warm.distance_price)
        _set_aside_far_cuts(run, z)
    first = open_candidate(run, z, check=True)
    if state.stage.coarsening == 1:
        _take_known_solves(run, first, start.operation)
    return first


def _first_point(run: Benders, start: Start) -> Floats:
    problem, proof, solvers = run.problem, run.proof, run.resources.solvers
    # The old duals are priced where the years live, before the search downloads those.
    old = start.cuts()
    proof.cuts.extend(cut for cut in proof.floor if cut.sub not in start.unchanged)
    proof.cuts.extend(storage_range_cuts(problem, start.unchanged))
    proof.cuts.extend(old)
    run.resources.journal.reused_cuts = len(old)
    links = np.full(problem.size - problem.shared, np.nan) if start.links is None else start.links
    z = np.append(start.capacities, links)
    unknown, z = ~np.isfinite(z), np.nan_to_num(z, posinf=0.0, neginf=0.0)
    inside = np.clip(z, problem.lower, problem.upper)
    if unknown[own := problem.links(problem.likeliest)].any():
        z, cuts = solve_likeliest(run, project(problem, z, solvers), own)
        proof.cuts.extend(cuts)
    elif start.is_close and (
        constraint_misses(problem, inside).any() or not np.allclose(inside[~unknown], z[~unknown])
    ):
        z = _cheapest_nearby(run, inside)
    return project(problem, z, solvers)


def _cheapest_nearby(run: Benders, z: Floats) -> Floats:
    """Return a point within the new limits that makes up for what they take away, as far as the cuts can tell."""
    problem, resources, tuning = run.problem, run.resources, run.tuning
    _set_aside_far_cuts(run, z)
    pool = run.pool()
    values = np.nan_to_num(pool.values_at(z), neginf=0.0)
    scale = cost_scale(problem, z, values, values)
    steps = tuning.warm.length / distance_metric(pool, z, np.abs(z), scale, tuning.master)
    master = formulate(
        pool,
        pool.active | (pool.idle <= tuning.master.bound_patience),
        Frame(z, steps, tuning.warm.saving * scale),
        (problem.lower, problem.upper),
    )
    distance = (np.arange(len(master.program.cost)) < problem.size).astype(float)
    how = Request(None, "interior", tuning.master.candidate_gap, resources.stop, problem.dense_columns)
    solution = resources.solvers.solve(replace(master.program, quadratic=distance), how, dense=True)
    return master.point(solution) if solution.status is Status.OPTIMAL else z


def _set_aside_far_cuts(run: Benders, z: Floats) -> None:
    """Have the master see only each sub-problem's highest cuts. The others return when a point violates them."""
    pool, tuning = run.pool(), run.tuning
    ranks = pool.ranks(pool.heights(z))
    pool.active = ranks < np.where(pool.feasibility, tuning.warm.cuts_for_bound, tuning.warm.active_cuts)
    pool.idle = np.where(ranks < tuning.warm.cuts_for_bound, 0.7, 2.0) * tuning.master.bound_patience * ~pool.active
    run.state.memory = run.state.memory.of(pool)


def _take_known_solves(run: Benders, first: Candidate, operation: Sequence[Floats | None]) -> None:
    problem = run.problem
    room = _SETTLED * abs(first.predicted) / np.bincount(problem.scenario_of)[problem.scenario_of]
    for sub, y in enumerate(operation):
        block = problem.blocks[sub]
        if y is None or not operates(block, first.z[problem.inputs[sub]], y):
            continue
        if (value := block.value(y)) <= first.cut_values[sub] + room[sub]:
            first.values[sub], first.primals[sub], first.sent[sub] = value, y, True

"""Solve the regularised master for a candidate, and the plain one whenever a bound is due."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.methods.benders.master.centring import solve_centred
from pypsa_benders.methods.benders.master.cut_selection import CutPool
from pypsa_benders.methods.benders.master.formulation import Frame, formulate
from pypsa_benders.methods.benders.master.metric import distance_metric
from pypsa_benders.methods.benders.master.plain import PlainMaster
from pypsa_benders.methods.benders.master.request import Master, MasterRequest, PlainAnswer, Proposal
from pypsa_benders.methods.benders.regularization import Coordinates, Level, Regularization
from pypsa_benders.proof.projection import project
from pypsa_benders.solvers.base import Request, Status


def propose(master: Master, request: MasterRequest) -> Proposal:
    """Answer a request. Nothing changes outside the answer."""
    clock, memory = time.perf_counter(), request.memory
    pool = CutPool(request.cuts, memory.selection)
    centre_values, useful = pool.values_at(request.centre), memory.useful.copy()
    sloped = pool.matrix[pool.keep_highest(request.centre)].indices
    useful[sloped] = np.maximum(useful, np.abs(request.centre))[sloped]
    metric = distance_metric(pool, request.centre, useful, request.scale, master.tuning)
    proposer = _Proposer(master, request, pool, metric)
    z, plain = proposer.candidate()
    cuts, cut_values = int(pool.active.sum()), None
    if z is not None:
        pool.keep_highest(z)
        cut_values = pool.values_at(z)
        master.age(pool, request.rounds)
    memory = replace(memory.of(pool), metric=metric, useful=useful, distance_price=proposer.distance_price)
    return Proposal(z, cut_values, centre_values, plain, memory, cuts, time.perf_counter() - clock)


class _Proposer:
    def __init__(self, master: Master, request: MasterRequest, pool: CutPool, metric: Floats) -> None:
        self.master, self.request, self.pool, self.metric = master, request, pool, metric
        self.problem, self.tuning, self.distance_price = pool.problem, master.tuning, request.memory.distance_price

    def candidate(self) -> tuple[Floats | None, PlainAnswer]:
        request, z = self.request, None
        regularization = Level(self.tuning.integer_level) if request.integer else self.master.regularization
        regularization = None if request.plain else regularization
        if regularization is not None and not regularization.needs_bound:
            z = self._regularised(regularization, request.radius, request.cost, request.bound)
            unhindered = request.may_end_soon and self.distance_price < self.tuning.unhindered_price
            skip = request.skip_bound and not unhindered
            # The plain master is no higher than the regularised one, so it cannot end the run yet.
            if z is not None and not request.want_bound and (skip or self.pool.total(z) < request.enough):
                return z, PlainAnswer()
        with self.master.resources.journal.timing("plain master"):
            plain = PlainMaster(self.master, self.pool, self.metric, request.scale).solve(request)
        if plain.z is None:
            return None, plain
        if regularization is not None and regularization.needs_bound:
            radius = regularization.first_size if request.integer else request.radius
            z = self._regularised(regularization, radius, request.cost, plain.claimed, plain.z)
        if z is None and regularization is not None and not request.integer:
            # Feasibility cuts have pushed the allowed points out of reach: go to the nearest good one.
            cost = max(request.cost, plain.claimed + request.saving)
            z = self._regularised(Level(), Level().share, cost, plain.claimed)
        return self._projected(plain.z) if z is None else z, plain

    def _projected(self, z: Floats) -> Floats:
        return project(self.problem, z, self.master.resources.solvers, integer=self.request.integer)

    def _regularised(
        self, regularization: Regularization, radius: float, cost: float, bound: float, modules: Floats | None = None
    ) -> Floats | None:
        """Return the regularised master's point, or None if it has none. Integer ``modules`` are held as they are."""
        request, pool, resources, tuning = self.request, self.pool, self.master.resources, self.tuning
        frame = Frame(request.centre, request.length / self.metric, request.saving)
        limits = self.problem.limits_holding(modules if request.integer else None)
        how = Request(None, "interior", tuning.candidate_gap, resources.stop, self.problem.dense_columns)
        for _ in range(2):
            with resources.journal.timing("regularised master"):
                master = formulate(pool, pool.active, frame, limits)
                centre, lowest = ((each - master.offset) / frame.money for each in (cost, bound))
                coordinates = Coordinates(
                    self.problem.size, request.length, frame.money / request.scale, centre, lowest
                )
                program, solution = regularization.restrict(master.program, coordinates, radius), None
                # A regularization that needs the bound sizes its steps by the exact optimum.
                if program.ball is not None and not regularization.needs_bound:
                    solution, self.distance_price = solve_centred(program, how, self.distance_price, self.master)
                solution = solution or resources.solvers.solve(program, how, dense=True)
            if solution.status is not Status.OPTIMAL:
                return None
            # In long steps, the solver's tolerance can amount to integer modules.
            z = np.clip(master.point(solution), *limits)
            pool.keep(master.binding(solution, tuning))
            missed, forbidding = pool.bring_back(z, pool.active.copy())
            promised = cost - pool.total(z)
            if not (forbidding > (tuning.tolerated if request.soft else 0) or missed > promised):
                break
        if promised < tuning.snap_within * (cost - request.enough):
            z = self._snapped(z, frame.steps, limits, promised)
        return self._projected(z)

    def _snapped(self, z: Floats, steps: Floats, limits: tuple[Floats, Floats], promised: float) -> Floats:
        """Put capacities on the bounds that an interior point only comes near, if the cuts see no harm in it."""
        (lower, upper), pool = limits, self.pool
        near = (np.arange(len(z)) < self.problem.shared) * self.tuning.snap * steps
        snapped = np.where(z - lower < near, lower, np.where(upper - z < near, upper, z))
        forbidden = (pool.heights(snapped) > np.maximum(pool.heights(z), 0))[pool.feasibility].any()
        return z if forbidden or pool.total(snapped) > pool.total(z) + 0.1 * promised else snapped

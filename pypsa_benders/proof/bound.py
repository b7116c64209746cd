"""The lower bound: weak duality once more, from any multipliers of the cuts and of the master's own rows."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.problem.joint import MasterRows, Problem
from pypsa_benders.problem.limits import least, propagated
from pypsa_benders.proof.cuts import Cut, slope_matrix
from pypsa_benders.proof.duality import least_change
from pypsa_benders.proof.tolerances import CANCELLED, DUAL_TOLERANCE, FAR, ROUNDING

logger = logging.getLogger(__name__)

_CORRECTIONS = 6
# Correcting the multipliers is worth its time if their errors cost the bound this share.
_WORTH_CORRECTING = 1e-7


@dataclass(frozen=True, eq=False)
class Multipliers:
    """What a method suggests: a weight for each of some ``cuts``, and a dual for each of the master's rows."""

    cuts: Sequence[Cut]
    of_cuts: Floats
    of_rows: Floats


@dataclass(frozen=True)
class Certificate:
    """A ``bound``, with the multipliers that prove it and the reduced costs that they leave."""

    bound: float
    multipliers: Multipliers
    reduced: Floats


def certify(
    problem: Problem, suggested: Multipliers, near: Floats, floor: Sequence[Cut], *, hold_modules: bool = False
) -> Certificate:
    """Return what the multipliers prove about the least total cost. At worst, that is minus infinity.

    The rows are the first-stage constraints. Reduced costs that are mere rounding are counted at the point ``near``.
    ``floor`` has one cut for each sub-problem, and keeps the bound finite where a capacity's reduced cost is a little
    below zero. With ``hold_modules``, the bound holds only for the module counts of ``near``.
    """
    limits = problem.limits_holding(near if hold_modules else None)
    return _Dual(problem, _of_proven_cuts(problem, suggested), problem.constraints, limits, near, floor).best()


def contradiction(problem: Problem, suggested: Multipliers, near: Floats) -> Certificate | None:
    """Return the proof, if it is one, that no point keeps these feasibility cuts and all of the master's rows."""
    certificate = _Dual(problem, _of_proven_cuts(problem, suggested), problem.rows, problem.declared, near, None).best()
    return certificate if certificate.bound > 0 else None


def _of_proven_cuts(problem: Problem, suggested: Multipliers) -> Multipliers:
    """Take the weight off each cut that was not made from duals of its own block."""
    used = np.flatnonzero(suggested.of_cuts > 0).tolist()
    unproven = [k for k in used if not suggested.cuts[k].is_proven_for(problem)]
    if not unproven:
        return suggested
    logger.warning("%d cuts are left out of a bound, since no duals of their blocks prove them.", len(unproven))
    of_cuts = suggested.of_cuts.copy()
    of_cuts[unproven] = 0.0
    return Multipliers(suggested.cuts, of_cuts, suggested.of_rows)


class _Dual:
    """The cuts and some of the master's rows, as ``lower <= matrix @ z <= upper``. Without a floor, nothing costs."""

    def __init__(
        self,
        problem: Problem,
        suggested: Multipliers,
        rows: MasterRows,
        limits: tuple[Floats, Floats],
        near: Floats,
        floor: Sequence[Cut] | None,
    ) -> None:
        used = np.flatnonzero(suggested.of_cuts > 0)
        self.problem, self.rows, self.limits = problem, rows, limits
        self.floor, self.priced = floor or (), floor is not None
        self.near = np.clip(near, *self.limits)
        self.cuts = cuts = [suggested.cuts[k] for k in used.tolist()]
        self.bounding = np.flatnonzero([not cut.feasibility for cut in cuts])
        self.sub = np.array([cut.sub for cut in cuts], int)[self.bounding]
        self.matrix = csc_array(sparse.vstack([-slope_matrix(problem, cuts), rows.matrix], "csr"))
        self.lower = np.append([cut.constant for cut in cuts], rows.lower)
        self.upper = np.append(np.full(len(cuts), np.inf), rows.upper)
        self.cost = problem.cost * self.priced
        self.suggested = np.nan_to_num(np.append(suggested.of_cuts[used], suggested.of_rows), posinf=0.0, neginf=0.0)

    def best(self) -> Certificate:
        dual, held = self.suggested, np.zeros(self.problem.size, bool)
        certificates = []
        for _ in range(1 + _CORRECTIONS):
            dual, complete = self._admissible(dual)
            reduced, terms = self.cost - dual @ self.matrix, np.abs(self.cost) + np.abs(dual) @ abs(self.matrix)
            bound, hoped, driven = self._value(dual, reduced, terms)
            multipliers = Multipliers(self.cuts, dual[: len(self.cuts)], dual[len(self.cuts) :])
            certificates.append(Certificate(bound if complete else -np.inf, multipliers, reduced))
            if not complete or not driven.any() or hoped - bound <= _WORTH_CORRECTING * abs(hoped):
                break
            held |= driven
            dual = self._corrected(dual, reduced, held, driven & (np.abs(reduced) > terms / 2))
        return max(certificates, key=lambda certificate: certificate.bound)

    def _admissible(self, dual: Floats) -> tuple[Floats, bool]:
        """Give the duals their signs, and each sub-problem's cuts the weight of its scenario, if all have cuts."""
        problem = self.problem
        dual = np.where(np.isfinite(np.where(dual > 0, self.lower, self.upper)), dual, 0.0)
        sums = np.bincount(self.sub, dual[self.bounding], len(problem)).astype(float)
        means = problem.operating_costs(sums) / np.bincount(problem.scenario_of)
        wanted = self.priced * _scenario_weights(problem, means)[problem.scenario_of]
        dual[self.bounding] *= (wanted / np.where(sums > 0, sums, 1.0))[self.sub]
        return dual, bool((sums > 0)[wanted > 0].all())

    def _value(self, dual: Floats, reduced: Floats, terms: Floats) -> tuple[float, float, Mask]:
        """Return the bound, what it would be if no column were driven far away, and the columns that are."""
        problem, units = self.problem, self.problem.units
        parts = dual * np.where(dual > 0, self.lower, np.where(dual < 0, self.upper, 0.0))
        ends = np.where(reduced > 0, *self.limits)
        far = np.abs(ends - self.near) > FAR * units.quantity
        # A link is an operating column, and so has the tolerance of one.
        links = self.priced * (np.arange(problem.size) >= problem.shared) * units.money / units.quantity
        zero = far & (np.abs(reduced) <= CANCELLED * terms + DUAL_TOLERANCE * links * problem.weights.max())
        driven = far & ~zero
        ends = np.where(far, self.near, ends)
        hoped = parts.sum() + reduced @ ends - ROUNDING / 10 * (np.abs(parts).sum() + terms @ np.abs(self.near))
        if not driven.any():
            return float(hoped), float(hoped), driven
        lower, upper = self._limits_below(hoped)
        loss = least(reduced[driven], lower[driven], upper[driven]) - (reduced * ends)[driven]
        driven[driven] = loss < -_WORTH_CORRECTING * abs(hoped) / len(loss)
        return float(hoped + min(loss.sum(), 0.0)), float(hoped), driven

    def _limits_below(self, cost: float) -> tuple[Floats, Floats]:
        """Return limits that every plan keeps unless it costs more than ``cost``, and so more than the bound."""
        problem, (lower, upper) = self.problem, self.limits
        if len(self.floor) == len(problem):
            weights = problem.weights[problem.scenario_of]
            slopes = problem.cost + weights @ slope_matrix(problem, self.floor)
            spare = cost - weights @ [cut.constant for cut in self.floor] - least(slopes, lower, upper).sum()
            if np.isfinite(spare):
                rising = slopes > 0
                upper = upper.copy()
                upper[rising] = np.minimum(upper[rising], lower[rising] + max(spare, 0.0) / slopes[rising])
        return propagated(self.rows.matrix, self.rows.lower, self.rows.upper, lower, upper)

    def _corrected(self, dual: Floats, reduced: Floats, held: Mask, hopeless: Mask) -> Floats:
        """Drop the rows that drive a column with nothing against them, or else cancel the reduced costs."""
        if hopeless.any():
            entries = self.matrix[:, hopeless].tocoo()
            driving = -entries.data * dual[entries.row] * reduced[hopeless][entries.col] > 0
            return np.where(np.bincount(entries.row[driving], minlength=len(dual)) > 0, 0.0, dual)
        shape = len(dual), len(self.problem)
        sums = csc_array((np.ones(len(self.sub)), (self.bounding, self.sub)), shape=shape)
        freedom = np.abs(dual)
        equations = self.lower == self.upper
        freedom[equations] = np.maximum(freedom[equations], self.problem.units.money / self.problem.units.quantity)
        columns = csc_array(sparse.hstack([self.matrix[:, held], sums]))
        return dual + least_change(columns, np.pad(reduced[held], (0, shape[1])), freedom)


def _scenario_weights(problem: Problem, suggested: Floats) -> Floats:
    """Return weights near the suggested ones at which the scenarios' costs add up to no more than the objective."""
    if problem.risk is None:
        return problem.weights
    lowest = (1 - problem.risk.omega) * problem.weights
    room = problem.risk.omega * problem.weights / (1 - problem.risk.alpha)
    tail = np.clip(suggested - lowest, 0.0, room)
    lacking = problem.risk.omega - tail.sum()
    # Where it can, a scenario that counts for nothing stays so, since it may have no cuts.
    free = np.where(suggested > 0, room - tail, 0.0) if lacking > 0 else tail
    if free.sum() < lacking:
        free = room - tail
    return lowest + tail + lacking * free / max(free.sum(), 1e-300)

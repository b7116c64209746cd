"""Follow the central path: Mehrotra's predictor and corrector, Gondzio's correctors, and steps that may overshoot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.methods.barrier.columns import BINS, CENTRALITY, PREDICTOR, SECOND_ORDER, Aim
from pypsa_benders.methods.barrier.crew import Crew
from pypsa_benders.methods.barrier.frame import Frame
from pypsa_benders.methods.barrier.newton import Border, Newton
from pypsa_benders.methods.barrier.resident import Proposal
from pypsa_benders.methods.barrier.sample import RefinedNewton, Sample
from pypsa_benders.methods.barrier.start import Point, YearPoint
from pypsa_benders.methods.barrier.stretch import Pair, Reach, Survey
from pypsa_benders.methods.barrier.tuning import EndTuning, StepTuning
from pypsa_benders.running.journal import Journal

_LENGTHS = (np.arange(1, BINS + 1) / BINS) ** 2


@dataclass(frozen=True)
class Standing:
    """The iterate's cost, the sum and the mean of its products, what its rows lack at their duals, and at most."""

    cost: float
    products: float
    product: float
    priced_misses: float
    miss: float

    @property
    def size(self) -> float:
        return max(abs(self.cost), 1e-3)

    @property
    def gap(self) -> float:
        """About how far the cost is from the optimum, as a share of it. It is no bound."""
        return (self.products + abs(self.priced_misses)) / self.size


@dataclass(frozen=True)
class _Trial:
    """A direction of the unknowns, its best shares, the steps that they allow, and how the products change along it."""

    move: Floats
    shares: Pair
    steps: Pair
    change: Floats


class Path:
    """The iterate. Its unknowns ``z`` are here, and its columns are with the ``crew``."""

    def __init__(self, frame: Frame, crew: Crew, point: Point, journal: Journal) -> None:
        self.frame, self.crew, self._journal = frame, crew, journal
        self.z, self.weights = point.z, point.weights
        inputs, weights = [*frame.inputs, np.arange(len(point.z))], [*frame.weights, frame.master_weight]
        self._inputs = {key: own for keys, own in zip(crew.keys, inputs, strict=True) for key in keys}
        self._weights = np.repeat(weights, list(map(len, crew.keys)))
        givens, shares = np.repeat(np.arange(len(crew.keys)), list(map(len, crew.keys))), crew.memory_shares()
        arguments = {
            key: (point.z[own], point.product, point.weights[own], point.years[givens[key]], shares[key])
            for key, own in self._inputs.items()
        }
        with journal.timing("start"):
            openings = crew.order("begin", arguments)
        self._borders = [
            Border.of({key: openings[key].border_rows for key in keys}, own, weight)
            for keys, own, weight in zip(crew.keys, inputs, weights, strict=True)
        ]
        spills = any(opening.spills for opening in openings.values())
        self._sample = Sample(self._borders, crew, crew.tuning.sample, spills=spills)
        self._bounds = max(float(self._weights @ [opening.bounds for opening in openings.values()]), 1.0)
        self.standing = self._standing([opening.survey for opening in openings.values()])

    def step(self, tuning: StepTuning, *, settle: bool = False) -> float:
        """Take one round, and return the shorter of its two steps.

        To ``settle``, it keeps the mean product, and only mends the rows and the centrality.
        """
        now, timing = self.standing, self._journal.timing
        aim, resting = Aim(PREDICTOR, now.product * settle), self._sample.resting() if tuning.samples else []
        idle = {key for year in resting for key in year.places}
        with timing("factorize"):
            arguments = {
                key: (now.product, self.weights[own], aim, key not in idle) for key, own in self._inputs.items()
            }
            matrices, sides = zip(*self.crew.order("factorize", arguments).values(), strict=True)
        with timing("master"):
            newton = self._sample.newton(resting, matrices, self.z, now.product)
        with timing("directions"):
            trial = self._trial(newton, sides, (1.0,), tuning)
            move, (primal, dual), centring = trial.move, trial.steps, 1.0
            if not settle:
                left = max(1 + float(trial.change @ [primal, dual, primal * dual]) / max(now.products, 1e-300), 0.0)
                centring = float(np.clip(left**2, tuning.least_centring, tuning.most_centring))
            target, counted = centring * now.product, min(1.0, tuning.curvature * min(trial.steps))
            aim = Aim(SECOND_ORDER, 0.0 if settle else target, counted, 1.0)
            trial = self._corrector(newton, trial, aim, tuning.shares if settle else (1.0,), tuning)
            for _ in range(tuning.correctors):
                if min(trial.steps) > tuning.good_step:
                    break
                ahead = (min(1.0, tuning.look_ahead[0] * step + tuning.look_ahead[1]) for step in trial.steps)
                move, before = move + trial.shares[0] * trial.move, sum(trial.steps)
                trial = self._corrector(newton, trial, Aim(CENTRALITY, target, *ahead), tuning.shares, tuning)
                if sum(trial.steps) < tuning.least_gain * before:
                    break
        floor = tuning.floor * now.product * (1 - min(trial.steps) * (1 - centring))
        keeps = [tuning.keep] * (len(self.crew) - 1) + [0.0]
        self.z = self.z + trial.steps[0] * (move + trial.shares[0] * trial.move)
        with timing("advance"):
            steps = {key: (trial.shares, trial.steps, keep, floor) for key, keep in enumerate(keeps)}
            self.standing = self._standing(list(self.crew.order("stretch.advance", steps).values()))
        return min(trial.steps)

    def fade(self, tuning: EndTuning) -> None:
        """Weigh down the bounds of capacities that are near nothing, which the barrier would otherwise hold up."""
        frame = self.frame
        if self.standing.gap < tuning.fading_from_gap:
            smear = 2 * np.maximum(frame.counts, 1e-9) * self.standing.product
            wanted = np.maximum(frame.cost * self.z / (tuning.fading_below * smear), tuning.fading_rate * self.weights)
            self.weights = np.where(frame.cost > 0, np.clip(wanted, tuning.faintest, 1.0), 1.0)

    def snapshot(self, *, feasibility: bool = False) -> tuple[Point, list[Proposal]]:
        """Return the point, and what each year's duals propose."""
        proposals = self._of_years("propose", [(sub, feasibility) for sub in range(len(self.crew.keys))])
        return self._point([each.point for each in proposals]), proposals[:-1]

    def point(self) -> Point:
        """Return the point alone, which is much quicker."""
        return self._point(self._of_years("gathered", [()] * len(self.crew.keys)))

    def _point(self, years: list[YearPoint | None]) -> Point:
        return Point(self.z, self.standing.product, self.weights, years, self.standing.gap)

    def _of_years(self, name: str, more: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Have each year's first stretch answer for the year, given its inputs and the other stretches' values."""
        crew = self.crew
        with self._journal.timing("bound"):
            others = crew.order("stretch.point", {key: () for keys in crew.keys for key in keys[1:]})
            arguments = {
                keys[0]: (self.z[self._inputs[keys[0]]], [others[key] for key in keys[1:]], *own)
                for keys, own in zip(crew.keys, more, strict=True)
            }
            return list(crew.order(name, arguments).values())

    def _corrector(
        self, newton: Newton | RefinedNewton, last: _Trial, aim: Aim, shares: tuple[float, ...], tuning: StepTuning
    ) -> _Trial:
        return self._trial(newton, self.crew.everyone("stretch.ask", last.shares, aim), shares, tuning)

    def _trial(
        self, newton: Newton | RefinedNewton, sides: Sequence[Floats], shares: tuple[float, ...], tuning: StepTuning
    ) -> _Trial:
        move, parts = newton.solve(self.frame.cost, sides)
        if not np.isfinite(move).all():
            raise FloatingPointError("The direction is not finite.")
        arguments = {key: (part, np.array(shares), tuning.keep) for key, part in parts.items()}
        reaches = list(self.crew.order("stretch.answer", arguments).values())
        steps = self._longest(reaches, tuning)
        if self.frame.curved:
            steps[:] = steps.min(axis=0)
        primal, dual = len(shares) - 1 - np.argmax(steps[:, ::-1], axis=1)
        chosen = float(steps[0, primal]), float(steps[1, dual])
        return _Trial(move, (shares[primal], shares[dual]), chosen, self._weights @ [each.change for each in reaches])

    def _longest(self, reaches: list[Reach], tuning: StepTuning) -> Floats:
        """Return the primal and the dual step for each share. The master's own bounds are never overshot."""
        falls = np.array([each.falls for each in reaches])
        safe = tuning.to_boundary / np.maximum(falls[..., BINS, 1], tuning.to_boundary)
        steps = safe[:-1].min(axis=0)
        if tuning.overshoot:
            tally = np.cumsum(np.tensordot(self._weights[:-1], falls[:-1, :, :, :BINS], 1), axis=2)
            beyond = np.maximum.accumulate(_LENGTHS * tally[..., 1] - (1 - tuning.keep) * tally[..., 0], axis=2)
            for at in np.ndindex(steps.shape):
                allowed = np.interp(tuning.overshoot * self._bounds, beyond[at] + 1e-12 * _LENGTHS, _LENGTHS, left=0.0)
                steps[at] = max(steps[at], allowed)
        return np.minimum(steps, safe[-1])

    def _standing(self, surveys: list[Survey]) -> Standing:
        frame = self.frame
        cost, priced, products = self._weights @ [(each.cost, each.priced_misses, each.products) for each in surveys]
        shared = [np.append(each.border_misses, 0 * self.z[self._inputs[key]]) for key, each in enumerate(surveys)]
        misses = [each.miss for each in surveys] + [np.abs(b.added_up(shared)).max(initial=0) for b in self._borders]
        bounds = max(self._bounds - 2 * frame.counts @ (1 - self.weights), self._bounds / 10)
        if not np.isfinite([cost, priced, products, *misses]).all():
            raise FloatingPointError("The iterate is not finite.")
        cost += frame.constant + frame.cost @ self.z
        return Standing(*map(float, (cost, products, max(products / bounds, 1e-30), priced, max(misses))))

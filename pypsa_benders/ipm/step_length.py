"""The ratio test: how far the slacks and the duals can go along a direction.

A value ``v`` falls at the rate ``-Δv / v``. The usual step is a share of one over the fastest rate. A step ``α`` that
is longer overshoots by ``Σ max(0, α rate - (1 - keep))``, which is added up for some ``α`` and interpolated between.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.ipm.compiled import compiled
from pypsa_benders.ipm.newton import Columns
from pypsa_benders.ipm.settings import StepSettings

# The step lengths at which the overshoot is added up.
_LENGTHS = np.array([0.02, 0.05, 0.1, 0.17, 0.26, 0.36, 0.47, 0.58, 0.68, 0.78, 0.89, 1.0], np.float32)
# So many columns are counted at a time, while they are in the processor's nearest cache.
_BATCH = 256
_PRIMAL, _DUAL = range(2)


@dataclass(frozen=True)
class Rates:
    """How slacks and duals fall. The first two axes are primal or dual, and the weight of the corrector.

    Attributes
    ----------
    overshoot
        For each of some step lengths, by how much all values together overshoot.
    product_change
        ``Σ v Δs``, ``Σ s Δv`` and ``Σ Δs Δv`` along the corrector alone.
    """

    fastest: Floats
    overshoot: Floats
    product_change: Floats

    @classmethod
    def total(cls, parts: list[Rates], weight: float = 1.0) -> Rates:
        return cls(
            fastest=np.max([part.fastest for part in parts], axis=0),
            overshoot=weight * np.sum([part.overshoot for part in parts], axis=0),
            product_change=weight * np.sum([part.product_change for part in parts], axis=0),
        )

    def to_boundary(self, settings: StepSettings) -> Floats:
        """Return the step lengths at which nothing overshoots."""
        return settings.to_boundary / np.maximum(self.fastest, settings.to_boundary)

    def with_overshoot(self, settings: StepSettings, bounds: float) -> Floats:
        """Return the step lengths that use up the overshoot that a program with so many bounds is allowed."""
        lengths = self.to_boundary(settings)
        if settings.overshoot:
            # Between two step lengths, the overshoot grows about exponentially.
            allowed = settings.overshoot * bounds
            logarithms = np.log1p(10 * self.overshoot / allowed) + 1e-9 * _LENGTHS
            for at in np.ndindex(lengths.shape):
                longest = np.interp(np.log1p(10), logarithms[at], _LENGTHS, left=0.0)
                lengths[at] = np.maximum(lengths[at], longest)
        return lengths


def count_rates(first: np.uint32, end: np.uint32, columns: Columns, weights: Floats, keep: float) -> Rates:
    """Return the rates along the direction plus each of these ``weights`` times the corrector."""
    rates = Rates(np.zeros((2, len(weights))), np.zeros((2, len(weights), len(_LENGTHS))), np.zeros(3))
    _count(first, end, columns, weights, keep, rates.fastest, rates.overshoot, rates.product_change)
    return rates


@compiled
def _count(
    first: np.uint32,
    end: np.uint32,
    columns: Columns,
    weights: Floats,
    keep: float,
    fastest: Floats,
    overshoot: Floats,
    product_change: Floats,
) -> None:
    bounds, point, direction, corrector = columns.bounds, columns.point, columns.direction, columns.corrector
    # For the lower and the upper bounds of a batch, the slacks' direction and corrector.
    slacks = np.empty((2, 2, _BATCH))
    scratch = np.empty((3, _BATCH), np.float32)
    for start in range(np.int64(first), np.int64(end), _BATCH):
        stop = min(start + _BATCH, int(np.int64(end)))
        for i in range(np.uint32(stop - start)):
            j = np.uint32(start + i)
            dz, corrector_dz = direction.z[bounds.source[j]], corrector.z[bounds.source[j]]
            slacks[0, 0, i] = direction.y[j] - bounds.lower_slope[j] * dz
            slacks[0, 1, i] = corrector.y[j] - bounds.lower_slope[j] * corrector_dz
            slacks[1, 0, i] = bounds.upper_slope[j] * dz - direction.y[j]
            slacks[1, 1, i] = bounds.upper_slope[j] * corrector_dz - corrector.y[j]
        for side in range(2):
            slack = (point.upper_slack if side else point.lower_slack)[start:stop]
            dual = (point.upper_dual if side else point.lower_dual)[start:stop]
            dual_direction = (direction.upper_dual if side else direction.lower_dual)[start:stop]
            dual_corrector = (corrector.upper_dual if side else corrector.lower_dual)[start:stop]
            _add_product_change(product_change, slack, dual, slacks[side, 1], dual_corrector)
            _as_rates(scratch, slack, slacks[side, 0], slacks[side, 1], dual)
            _add_rates(fastest[_PRIMAL], overshoot[_PRIMAL], scratch, len(slack), weights, keep)
            _as_rates(scratch, dual, dual_direction, dual_corrector, dual)
            _add_rates(fastest[_DUAL], overshoot[_DUAL], scratch, len(dual), weights, keep)


@compiled
def _add_product_change(change: Floats, slack: Floats, dual: Floats, d_slack: Floats, d_dual: Floats) -> None:
    by_primal = by_dual = by_both = 0.0
    for i in range(len(slack)):
        by_primal += dual[i] * d_slack[i]
        by_dual += slack[i] * d_dual[i]
        by_both += d_slack[i] * d_dual[i]
    change[0] += by_primal
    change[1] += by_dual
    change[2] += by_both


@compiled
def _as_rates(scratch: Floats, values: Floats, direction: Floats, corrector: Floats, dual: Floats) -> None:
    """Write the rates along the direction and along the corrector. They are 0 for a bound that does not exist."""
    along_direction, along_corrector = scratch[0], scratch[1]
    for i in range(len(values)):
        per_value = -1 / values[i] if dual[i] > 0 else 0.0
        along_direction[i] = direction[i] * per_value
        along_corrector[i] = corrector[i] * per_value


@compiled
def _add_rates(fastest: Floats, overshoot: Floats, scratch: Floats, size: int, weights: Floats, keep: float) -> None:
    """Single precision will do here, and lets the processor take twice as many rates at a time."""
    along_direction, along_corrector, rates = scratch[0], scratch[1], scratch[2]
    zero, harmless = np.float32(0), np.float32(1 - keep)
    # Positive numbers are in the order of their bits, whose maximum the compiler can vectorize.
    bits = rates.view(np.int32)
    for k in range(len(weights)):
        weight = np.float32(weights[k])
        for i in range(size):
            rates[i] = along_direction[i] + weight * along_corrector[i]
        highest = np.int32(0)
        for i in range(size):
            highest = max(highest, bits[i])
        largest = np.int32(highest).view(np.float32)
        fastest[k] = max(fastest[k], largest)
        for place, length in enumerate(_LENGTHS):
            if length * largest > harmless:
                total = zero
                for i in range(size):
                    beyond = length * rates[i] - harmless
                    total += beyond if beyond > zero else zero
                overshoot[k, place] += total

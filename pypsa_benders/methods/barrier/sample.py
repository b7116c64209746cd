"""Prioritization for the barrier: only a few years form their curvature, and it stands in for that of all.

Most of a wide year's factorization goes into its curvature, and weather years curve much alike. So conjugate gradients
solve the master's true system in a few steps if the sample guides them. A step costs the other years two solves each.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.methods.barrier.crew import Crew
from pypsa_benders.methods.barrier.newton import Border, Newton, factorized, solved
from pypsa_benders.methods.barrier.tuning import SampleTuning


class Sample:
    """The first ``size`` years form their curvature. It grows whenever the others' refinement costs too much."""

    def __init__(self, borders: list[Border], crew: Crew, tuning: SampleTuning, *, spills: bool) -> None:
        self._borders, self._crew, self._tuning = borders, crew, tuning
        first, years = borders[0], borders[:-1]
        alike = all(year.rows == first.rows and np.array_equal(year.inputs, first.inputs) for year in years)
        # Each step of the refinement would read spilled factors from the disk again.
        pays = alike and not spills and len(first.inputs) >= tuning.least_inputs
        self.size = math.ceil(crew.workers / len(crew.keys[0])) if pays else len(years)
        self._last: RefinedNewton | None = None

    def resting(self) -> list[Border]:
        """Return the years that are to form no curvature in the next round."""
        years, tuning = self._borders[:-1], self._tuning
        if self._last is not None and self._last.steps > tuning.steps_an_input * len(years[0].inputs):
            self.size *= 2
        self._last = None
        return years[self.size :] if 2 * self.size <= len(years) else []

    def newton(
        self, resting: list[Border], matrices: Sequence[Floats], z: Floats, product: float
    ) -> Newton | RefinedNewton:
        """Return the factors of a round in which these years rest."""
        if not resting:
            return Newton(self._borders, matrices, z, product)
        *years, master = self._borders
        sample = years[: len(years) - len(resting)]
        scale = sum(year.weight for year in years) / sum(year.weight for year in sample)
        guide = Newton([*sample, master], matrices, z, product, [*(scale * y.weight for y in sample), master.weight])
        self._last = RefinedNewton(guide, resting, matrices, self._crew, self._tuning)
        return self._last


@dataclass(frozen=True)
class _Direction:
    """A conjugate direction of length 1, the curvature times it, and how each resting year's border rows respond."""

    move: Floats
    curved: Floats
    responses: Floats


class RefinedNewton:
    """Solves as `Newton` does, from a ``guide`` without the ``resting`` years. A round's solves share their steps."""

    def __init__(
        self, guide: Newton, resting: list[Border], matrices: Sequence[Floats], crew: Crew, tuning: SampleTuning
    ) -> None:
        self._guide, self._resting, self._crew, self._tuning = guide, resting, crew, tuning
        give = np.diag(guide.gives[0])
        self._factors = [factorized(year.added_up(matrices, rows_only=True) + give) for year in resting]
        self._rows, self._inputs = resting[0].rows, resting[0].inputs
        self._weights = np.array([year.weight for year in resting])
        self._directions: list[_Direction] = []

    @property
    def steps(self) -> int:
        return len(self._directions)

    def solve(self, cost: Floats, sides: Sequence[Floats]) -> tuple[Floats, dict[int, Floats]]:
        """Return the unknowns' direction, and for each key that of its border."""
        duals, own = self._eliminated(np.array([year.added_up(sides) for year in self._resting]))
        pull = self._guide.pull(sides) - cost
        pull[self._inputs] += own
        move, lengths = np.zeros(len(pull)), self._refined(pull)
        for length, direction in zip(lengths, self._directions, strict=True):
            move, duals = move + length * direction.move, duals - length * direction.responses
        parts = self._guide.parts(sides, move)
        for year, dual in zip(self._resting, duals, strict=True):
            parts |= year.shared_out(np.append(dual, move[self._inputs]))
        return move, dict(sorted(parts.items()))

    def _refined(self, pull: Floats) -> list[float]:
        """Return how far to go along each direction, after adding as many as the tolerance asks for."""
        factor, left, lengths = self._guide.factor, pull.copy(), list[float]()
        enough = self._tuning.tolerance**2 * float(pull @ solved(factor, pull))
        while len(lengths) < self.steps or self._extend(left, enough):
            direction = self._directions[len(lengths)]
            lengths.append(float(direction.move @ left))
            left -= lengths[-1] * direction.curved
        return lengths

    def _extend(self, left: Floats, enough: float) -> bool:
        move = solved(self._guide.factor, left)
        if not left @ move > enough or self.steps >= len(self._inputs):
            return False
        for earlier in self._directions:
            move = move - (earlier.curved @ move) * earlier.move
        given = np.tile(np.append(np.zeros(self._rows), move[self._inputs]), (len(self._resting), 1))
        responses, own = self._eliminated(self._multiplied(given))
        curved = self._guide.curvature @ move
        curved[self._inputs] += own
        if not (square := move @ curved) > 0:
            return False
        self._directions.append(_Direction(*(each / np.sqrt(square) for each in (move, curved, responses))))
        return True

    def _eliminated(self, sides: Floats) -> tuple[Floats, Floats]:
        """Return the duals that meet the rows' part of each year's side, and what all that leaves to the inputs."""
        rows, given = self._rows, np.zeros_like(sides)
        given[:, :rows] = [solved(factor, side[:rows]) for factor, side in zip(self._factors, sides, strict=True)]
        across = self._multiplied(given) if rows else given
        return given[:, :rows], self._weights @ (across - sides)[:, rows:]

    def _multiplied(self, vectors: Floats) -> Floats:
        shares = (year.shared_out(vector) for year, vector in zip(self._resting, vectors, strict=True))
        answers = self._crew.order("stretch.multiply", {key: (part,) for own in shares for key, part in own.items()})
        return np.array([year.added_up(answers) for year in self._resting])

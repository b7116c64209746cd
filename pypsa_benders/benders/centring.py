"""Candidates from the middle of the region that the cuts favour, not from its best corner.

The master's optimum lies on the edge of all the scarcity that the cuts know of, and so beyond some that they do
not. An interior-point solve that stops early keeps its distance from every cut, most of all from the steep ones.
With time blocks that halves the rounds.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_benders.solvers.base import Program, Request, Solution, Status
from pypsa_benders.solvers.chain import Solvers

# The duality gap to stop at, in units of the saving that the last step promised.
_GAP = 1.0
# In the same units: the least price of a step as long as the radius.
_LEAST_PRICE = 0.03
# The price is steered towards steps of this share of the radius.
_LENGTH = 0.7
_MOST_SOLVES = 4


class Centring:
    """Solves a master with a ball by putting a price on distance, which it carries from one solve to the next."""

    def __init__(self, solvers: Solvers) -> None:
        self._solvers, self._price = solvers, _LEAST_PRICE

    def solve(self, program: Program, request: Request) -> Solution | None:
        """Return a central point within the ball, or None if there is none to be had this way."""
        ball = program.ball
        if ball is None:
            return None
        request = replace(request, tolerance=_GAP, centred=True)
        for _ in range(_MOST_SOLVES):
            quadratic = np.zeros(len(program.cost))
            quadratic[ball.columns] = self._price / ball.radius**2
            solution = self._solvers.solve_banded(replace(program, quadratic=quadratic, ball=None), request)
            if solution.status is not Status.OPTIMAL:
                break
            length = float(np.linalg.norm(solution.primal[ball.columns])) / ball.radius
            self._price = max(self._price * np.clip(length / _LENGTH, 0.5, 10.0) ** 1.5, _LEAST_PRICE)
            if length <= 1:
                return solution
        self._price = _LEAST_PRICE
        return None

"""Candidates from the middle of the region that the cuts favour, not from its best corner.

The master's optimum lies on the edge of all the scarcity that the cuts know of, and so beyond some that they do
not. An interior-point solve that stops early keeps its distance from every cut, most of all from the steep ones.
With time blocks that halves the rounds.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_benders.methods.benders.master.request import Master
from pypsa_benders.solvers.base import Program, Request, Solution, Status


def solve_centred(program: Program, request: Request, price: float, master: Master) -> tuple[Solution | None, float]:
    """Put a price on distance in place of the ball. Return a central point within it, if any, and the next price."""
    ball, tuning = program.ball, master.tuning
    assert ball is not None
    request = replace(request, tolerance=tuning.central_gap, centred=True)
    for _ in range(4):
        quadratic = np.zeros(len(program.cost))
        quadratic[: ball.columns] = price / ball.radius**2
        solution = master.resources.solvers.solve_banded(replace(program, quadratic=quadratic, ball=None), request)
        if solution.status is not Status.OPTIMAL:
            break
        length = float(np.linalg.norm(solution.primal[: ball.columns])) / ball.radius
        price = max(price * np.clip(length / tuning.central_length, 0.5, 10.0) ** 1.5, tuning.least_distance_price)
        if length <= 1:
            return solution, price
    return None, tuning.least_distance_price

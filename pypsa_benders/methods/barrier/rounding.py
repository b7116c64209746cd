"""Integer numbers of modules near those of the relaxation."""

from __future__ import annotations

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.projection import project
from pypsa_benders.solvers.chain import Solvers


def rounded(problem: Problem, z: Floats, solvers: Solvers, down: float) -> Floats:
    """Return a point with integer modules: the next number up, unless the one below is within ``down``."""
    integral = np.floor(np.clip(np.ceil(z - down), np.ceil(problem.lower), problem.upper))
    return project(problem, np.where(problem.integer, integral, z), solvers, integer=True)

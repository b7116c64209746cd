"""Put the capacities on their bounds that only the barrier keeps off them."""

from __future__ import annotations

import numpy as np

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.ipm.solver import Solver
from pypsa_benders.ipm.start import barrier_pressure


def snapped(solver: Solver) -> tuple[Floats, Mask]:
    """Return ``z`` with the variables on a bound whose slack costs less than the barrier pays, and mark those."""
    program, z = solver.program, solver.z
    below, above = z - program.lower, program.upper - z
    with np.errstate(invalid="ignore"):
        near = (program.cost > 0) & (program.cost * np.minimum(below, above) < barrier_pressure(program) * solver.mu)
    return np.where(near, np.where(below <= above, program.lower, program.upper), z), near

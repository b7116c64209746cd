"""The constants that steer the barrier method. A poor value costs time, and never makes a wrong proof."""

from __future__ import annotations

from dataclasses import dataclass, field

from pypsa_benders.ipm.settings import Settings


@dataclass(frozen=True)
class BarrierSettings:
    """When the method asks for a bound, a copy of the iterate, and a plan."""

    solver: Settings = field(default_factory=Settings)
    # The path ends when its estimated gap is this share of the gap that is asked for.
    final_share: float = 0.3
    # Up to so many columns, and so many rows a step, iterations are cheap, and the path goes on for sharper prices.
    cheap_columns: int = 100_000
    cheap_rows: int = 100
    cheap_gap: float = 1e-7
    # The duals must prove this share of the gap, since the plan needs the rest. Centring steps help them to.
    proven_share: float = 0.8
    centring_steps: int = 6
    # If a plan does not close the gap, the path goes on until its estimated gap is this many times smaller.
    attempts: int = 6
    deeper: float = 2.5
    # Above this gap, capacities that are needed cannot be told from those that the barrier holds up.
    snap_below: float = 2e-3
    # The iterate is copied to the calling process this often, for a checkpoint and in case a worker is lost.
    copy_every: int = 5
    # How often workers may be lost without any progress in between.
    losses: int = 3
    # Phase one is tried once the primal residual is worth this many times the cost and the complementarity.
    diverging: float = 10.0
    # A number of modules is rounded up unless it is within this of the next below.
    rounded_down: float = 0.3
    # Primal recovery takes about as long as so many iterations, and purification so many seconds a column.
    recovery_iterations: float = 6.0
    seconds_a_column: float = 1e-5

"""The constants that steer the barrier method. A poor value costs time, and never makes a wrong proof."""

from __future__ import annotations

from dataclasses import dataclass, field

from pypsa_benders.ipm.settings import Settings


@dataclass(frozen=True)
class BarrierSettings:
    """When the method asks for a bound, a copy of the iterate, and a plan."""

    solver: Settings = field(default_factory=Settings)
    # A plan that the polish is going to replace is not purified.
    will_polish: bool = False
    # Beyond so many operating columns, primal recovery takes as long as the polish. It then runs once, at this gap.
    large_columns: int = 500_000
    polished_gap_if_large: float = 2e-5
    # The path ends when its estimated gap is this share of the gap that is asked for.
    final_share: float = 0.3
    # The duals must prove this share of the gap, since the plan needs the rest.
    proven_share: float = 0.8
    # From this gap on, a bound that is so many estimated gaps below the cost is brought back within so many, by at
    # most so many iterations of the projection.
    projection_from_gap: float = 0.03
    bound_lags: float = 6.0
    bound_within: float = 2.0
    bound_iterations: int = 5
    # If a plan does not close the gap, the path goes on until its estimated gap is this many times smaller.
    attempts: int = 6
    deeper: float = 2.5
    # The polish of a plan whose years are in blocks has their links in its Schur complement, up to so many.
    most_links: int = 5000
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
    # Primal recovery takes about as long as so many iterations, and so many more for each tenth that the estimated gap
    # has fallen to below a hundredth. Purification takes so many seconds a column.
    recovery_iterations: float = 6.0
    further_recovery_iterations: float = 3.0
    seconds_a_column: float = 1e-5

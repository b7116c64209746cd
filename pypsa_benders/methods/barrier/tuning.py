"""The constants that steer the barrier. A poor value costs time; what is proven rests on ``proof/tolerances.py``."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class StartTuning:
    """Quantities are scaled, so that a large load is 100."""

    # The dearer capacities start this far above their lower limits, and no operating column farther than the reach.
    capacity: float = 500.0
    reach: float = 1000.0
    farthest_capacity: float = 1e6
    least_product: float = 100.0
    # A given point is moved inside until each product is within this factor of the mean.
    spread: float = 300.0
    # The point at this gap is kept for the start of a changed problem.
    midway_gap: float = 0.1


@dataclass(frozen=True)
class StepTuning:
    """How a round chooses its direction and its steps.

    Among millions of bounds, a few always block a long step. So rooms and duals may overshoot: they stop at the share
    to ``keep``, and the next round makes up for what that leaves the rows short of.
    """

    keep: float = 0.3
    # The overshoots, in units of each one's own value, may add up to this much for each bound of the problem.
    overshoot: float = 3e-4
    # No product falls below this share of the mean.
    floor: float = 0.1
    to_boundary: float = 0.9
    # Mehrotra's target for the products, as a share of their mean.
    least_centring: float = 0.05
    most_centring: float = 0.5
    # His second-order term counts in full once the first direction allows one over this of a step.
    curvature: float = 5.0
    # Gondzio's correctors: each looks ahead by a factor and a length, and is tried in several shares.
    correctors: int = 2
    look_ahead: tuple[float, float] = (1.5, 0.15)
    shares: tuple[float, ...] = (0.0, 0.5, 1.0)
    good_step: float = 0.8
    least_gain: float = 1.02
    # Whether a sample of the years may stand in for all in the curvature.
    samples: bool = True


@dataclass(frozen=True)
class EndTuning:
    """When the path ends, and how its point becomes a plan."""

    # The products add up to this share of the gap. Up to so many columns, and rows a step, rounds are cheap.
    depth: float = 0.3
    cheap_columns: int = 100_000
    cheap_rows: int = 100
    cheap_depth: float = 1e-7
    # A capacity that is smaller than this many times its smear counts for less in the barrier, and so fades away.
    fading_below: float = 30.0
    fading_rate: float = 0.3
    faintest: float = 1e-3
    fading_from_gap: float = 0.03
    # A capacity that is this near to a limit, in units of its smear, is put on it.
    snap: float = 1.0
    snap_below: float = 2e-3
    window_columns: int = 4_000
    whole_columns: int = 20_000
    # A window pays this many times a row's price for leaving it to later windows.
    markup: float = 1.0
    # Of operations that cost the same, the one with the least flows is taken.
    flow_cost: float = 1e-6
    # A first plan is made at this gap, to have one in hand whatever becomes of the run.
    first_plan_gap: float = 0.025
    # The duals must prove this share of the gap, since the plan needs the rest.
    proven_share: float = 0.8
    # If an ending does not close the gap, the path goes on until its products are this many times smaller.
    attempts: int = 6
    deeper: float = 2.5
    # A number of modules is rounded up unless it is within this of the next below.
    rounded_down: float = 0.3
    # About how long the ending takes, on one core.
    seconds_a_column: float = 1e-5


@dataclass(frozen=True)
class CrewTuning:
    """How the years are shared among the workers."""

    least_columns: int = 20_000
    least_steps: int = 16
    # Each halving of a year adds this share to its work, since the levels at the cut join the border.
    cost_of_a_cut: float = 0.2
    # How often workers may be lost without any progress in between.
    losses: int = 3


@dataclass(frozen=True)
class SampleTuning:
    """When a few years' curvature stands in for that of all, and how far conjugate gradients refine a direction."""

    least_inputs: int = 200
    # Forming a year's curvature takes as long as about so many steps of the refinement, for each of its inputs.
    steps_an_input: float = 0.1
    tolerance: float = 0.01


@dataclass(frozen=True)
class YearTuning:
    """Where the path of a year at given capacities starts and ends, as a sub-problem of the cuts."""

    # Points are kept from this gap on, whenever the products have fallen by the spacing.
    top: float = 10.0
    rung_spacing: float = 3.0
    # A start's products add up to this many times what the change of the capacities is worth.
    room: float = 4.0
    # A cut may fall short by this share of what it adds to the earlier ones.
    share_of_excess: float = 0.02
    # If the operation shows that lifted inputs hide more than this share of it, the cut is made without the lift.
    hidden_by_lift: float = 0.25
    finest: float = 1e-8
    # The duals must prove the cost to within so many times the path's own tolerance.
    proven_within: float = 3.0
    # The first centre of the cuts is one year's own plan, to this gap.
    lone_gap: float = 1e-3


@dataclass(frozen=True)
class Tuning:
    """All of the method's constants."""

    start: StartTuning = StartTuning()
    descent: StepTuning = StepTuning()
    # Without overshoots, the path is slower but keeps its rows. With the products held as well, it settles.
    careful: StepTuning = StepTuning(keep=0.1, overshoot=0.0, floor=0.0, correctors=4, good_step=0.95, samples=False)
    careful_below: float = 1e-4
    end: EndTuning = EndTuning()
    crew: CrewTuning = CrewTuning()
    sample: SampleTuning = SampleTuning()
    year: YearTuning = YearTuning()
    # The point travels to the caller this often, for a bound, for a checkpoint, and in case a worker is lost.
    snapshot_rounds: int = 5
    settling_rounds: int = 6
    patience: int = 15
    diverging_gap: float = 5.0
    # After so many rounds, a warm point is given up if its steps, but for the first, are shorter than this on average.
    warm_rounds: int = 4
    warm_step: float = 0.08
    most_rounds: int = 400


# Without capacities on the border a factorization is cheap, and a second corrector does not pay.
YEAR_ALONE = Tuning(descent=StepTuning(correctors=1))

"""The constants that steer the solver. A poor value costs time; what is proven rests on ``proof/tolerances.py``.

Quantities are scaled, so that a large load is 100.
"""

from __future__ import annotations

from dataclasses import dataclass

UNCAPPED = 1e30


@dataclass(frozen=True)
class StartSettings:
    """How the first iterate is chosen."""

    # The dearer capacities start this far above their lower bounds, and none farther than the second.
    capacity: float = 500.0
    farthest_capacity: float = 1e6
    # No operating column starts farther than this from a bound or from zero.
    farthest_column: float = 1000.0
    least_mu: float = 100.0
    # A given point is moved inside until each complementarity product is within this factor of the mean.
    neighbourhood: float = 300.0
    # The iterate at this gap is the best start for a changed program. A later one is stuck at its bounds.
    warm_start_gap: float = 0.1


@dataclass(frozen=True)
class StepSettings:
    """How an iteration chooses its direction and its step lengths.

    Among millions of bounds, a few always block a long step. So slacks and duals may overshoot: they stop at the share
    to ``keep``, and the next iteration removes the residuals that this leaves.
    """

    keep: float = 0.3
    # The overshoots, each as a share of its own value, may add up to this much for each bound of the program.
    overshoot: float = 3e-4
    # No complementarity product falls below this share of the mean.
    least_product: float = 0.1
    to_boundary: float = 0.9
    # The range of Mehrotra's centring parameter.
    least_centring: float = 0.05
    most_centring: float = 0.5
    # His second-order term counts in full once the predictor allows one over this of a step.
    second_order: float = 5.0
    # Gondzio's correctors aim at steps that are longer by a factor and a length, and are tried with several weights.
    correctors: int = 4
    longer_by_factor: float = 1.5
    longer_by_length: float = 0.15
    corrector_weights: tuple[float, ...] = (0.5, 1.0)
    # The correctors raise a product by at most so many times its size. Where a direction overshoots a bound by far,
    # their terms grow with the square of that, and would block the step of all others.
    most_second_order: float = 20.0
    most_centrality: float = 5.0
    # No more correctors follow once the steps are this long, or have grown by less than this factor.
    good_step: float = 0.8
    least_gain: float = 1.02
    # Whether a sample of the blocks may stand in for all in the Schur complement.
    sample: bool = True


@dataclass(frozen=True)
class SampleSettings:
    """When a sample of the blocks is the preconditioner of the Schur complement, and how far its solves go."""

    # A block's Schur complement must take as long as so many products with it.
    least_products: float = 12.0
    tolerance: float = 0.01


@dataclass(frozen=True)
class TerminationSettings:
    """When the solver gives up."""

    iterations: int = 400
    # Iterations without progress. After a third of them, the steps become careful.
    patience: int = 15
    # A warm start is given up if, after so many iterations, its steps are shorter than this on average.
    warm_iterations: int = 4
    warm_step: float = 0.08


@dataclass(frozen=True)
class ProjectionSettings:
    """How an iterate is projected onto the rows, and its duals onto the dual equations."""

    # The largest primal residual that ends the projection, and that which will do if it falls no further.
    tolerance: float = 1e-9
    acceptable: float = 1e-7
    iterations: int = 50
    dual_iterations: int = 20
    # A step is taken if it leaves at most this share of the residuals. So many others in a row end the projection.
    progress: float = 0.3
    patience: int = 12
    # Between these slacks, the first weights grow with their root: it costs little to widen a small slack many times.
    weighted_slacks: tuple[float, float] = (1e-6, 1e4)
    # A slack that falls by more than this share gets a larger weight, by at most the square of this factor.
    wanted_fall: float = 0.25
    most_reweighting: float = 100.0
    # A slack or a dual that would change its sign keeps this share of its value.
    keep: float = 0.01
    # More slack than so many times the residual does not make a column move more freely, within these limits. A large
    # residual must be able to shift a storage's level for the whole year, and a small one needs a well-scaled matrix.
    slack_per_residual: float = 1e3
    largest_slack: tuple[float, float] = (100.0, 1e5)


@dataclass(frozen=True)
class Settings:
    """All of the solver's constants."""

    start: StartSettings = StartSettings()
    bold: StepSettings = StepSettings()
    careful: StepSettings = StepSettings(
        keep=0.1,
        overshoot=0.0,
        least_product=0.0,
        good_step=0.95,
        most_second_order=UNCAPPED,
        most_centrality=UNCAPPED,
        sample=False,
    )
    # Below this gap, the residuals that bold steps leave would be larger than the gap, so they overshoot less.
    late: StepSettings = StepSettings(overshoot=1e-4, least_product=0.05, most_centring=0.3, good_step=0.9)
    late_below: float = 1e-4
    # From this gap on, each iteration finds duals that prove a lower bound. They aim at products that are larger by
    # this share of the mean, which keeps them off the boundary.
    bound_from_gap: float = 1.0
    dual_margin: float = 0.2
    sample: SampleSettings = SampleSettings()
    termination: TerminationSettings = TerminationSettings()
    projection: ProjectionSettings = ProjectionSettings()
    # The regularization holds a free column as if it had bounds this far away, and a dependent row's dual likewise.
    primal_regularization_distance: float = 1e5
    dual_regularization_distance: float = 1e7

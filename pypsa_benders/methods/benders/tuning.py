"""The constants that steer the search. A poor value costs time; what is proven rests on ``proof/tolerances.py``."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchTuning:
    """A round is as many solves as there are sub-problems. Distances and costs are shares of the total cost."""

    first_step: float = 0.01
    # A start whose cost is off by this factor says nothing about the size of the costs.
    poor_start: float = 100.0
    # The plain master is solved after this many rounds; with few coefficients it is quick, and solved more often.
    bound_rounds: float = 4.0
    small_bound_rounds: float = 0.5
    small_master: int = 6_000
    # The columns of a block that solves as quickly as the master takes up its cut, and of a start of about a second.
    coarse_columns: int = 4_000
    start_columns: int = 8_000
    # Up to this size a year solves so quickly that blocks only add work. A lone one is solved as the start.
    whole_columns: int = 60_000
    # Coarse steps have given what they can once the master promises less than this.
    coarse_saving: float = 0.01
    # The barrier solves a whole year to this share of the gap that the run is to reach.
    solve_tolerance: float = 0.1
    # It lifts tiny capacities by at most this share of the estimated gap in all. No gap counts as wider than the next.
    lift: float = 0.3
    widest_gap: float = 0.3
    # Operating its point takes as long again. That is done within so many targets of the end, and before that only
    # while the proven gap is so many times the estimated one.
    plan_within: float = 10.0
    plan_outdated: float = 4.0
    relaxation_gap: float = 1e-3
    # Rounds without progress after which candidates are solved in full, and after which the search drops its aids.
    check_after: float = 5.0
    despair_after: float = 10.0
    # Candidates that may be waiting for a full set of solves at once. Each further one is made on older news.
    most_checks: int = 3
    most_rays: int = 200
    extensive_form_columns: int = 300_000


@dataclass(frozen=True)
class MasterTuning:
    """Gaps are relative to the master's change from the centre, not to the total cost."""

    candidate_gap: float = 1e-2
    bound_gap: float = 1e-4
    integer_level: float = 0.7
    # With more coefficients than this, an interior-point solve of the plain master beats the simplex method.
    simplex_entries: int = 15_000
    # The plain master roams far from the centre, where cuts count that have been idle for this many rounds.
    bound_patience: float = 15.0
    # A cut counts as binding with this share of its sub-problem's largest multiplier, in money or in the scaled rows.
    # A steep cut is far off in money even where a short step would cross it, and only the scaled rows show that.
    binding: float = 0.05
    near: float = 0.1
    # Soft borders absorb a level that is out of reach, so this share of blocks may have one without a second solve.
    tolerated: float = 0.1
    # In the last gaps' worth of saving, values within this share of a step of their bounds are put on them.
    snap_within: float = 5.0
    snap: float = 1e-3
    # In units of the last promised saving: a central solve's duality gap, and the least price of a step as long as
    # the radius. The price is steered towards steps of the given share of the radius.
    central_gap: float = 1.0
    least_distance_price: float = 0.03
    central_length: float = 0.7
    # Below this price of distance the radius hardly holds the master back, so its promise is near the plain master's.
    unhindered_price: float = 0.4
    # However cheap, a capacity counts for this share of the total cost. Steps far beyond its size would drown its cuts.
    least_worth: float = 1e-4
    # Links are cheap to move, since soft borders make a wrong one harmless. An empty store still has a range.
    link_stiffness: float = 1e-5
    smallest_range: float = 3e-4
    recent_rounds: int = 4


@dataclass(frozen=True)
class SlackTuning:
    """How slack and soft borders are priced."""

    # A soft border costs this many times what a link is worth when it is scarce.
    border_markup: float = 6.0
    penalty_growth: float = 8.0
    insistence: float = 3.0
    # A border that is missed this often in a row is worth more than its price.
    misses_in_a_row: int = 4


@dataclass(frozen=True)
class RecoveryTuning:
    """How a candidate that needs slack becomes a plan."""

    # Moving the links lowers the cost a little, so it is worth trying at this multiple of the gap.
    gain: float = 1.4
    most_in_a_row: int = 7
    dearer: float = 4.0
    # Soft borders that mislead the search this often are given up.
    most_attempts: int = 12
    # A plan is made whenever the centre looks this many times nearer to the bound, until the gap is good. For less it
    # is tried whenever the solves have doubled, but not before some rounds.
    plan_every: float = 8.0
    good_plan: float = 0.02
    plan_overdue: int = 8
    # A window takes as long as dozens of warm solves. On the side, so many blocks get one, or for a first plan a share.
    windows_aside: int = 2
    windows_for_first_plan: float = 0.1
    # Beyond these columns a window takes longer than a few more iterations; beyond these rows, simplex loses to IPX.
    window_columns: int = 150_000
    simplex_rows: int = 10_000
    # Before a time limit, recovery gets as long as it took last time, up to this share of the run.
    time_share: float = 0.1


@dataclass(frozen=True)
class WarmTuning:
    """How to go on from an earlier run with the same blocks."""

    # The first step is expected to be this long and to save this much, at this price of distance.
    length: float = 0.02
    saving: float = 2e-3
    distance_price: float = 1.0
    # Of each sub-problem's old cuts, so many start in the regularised master, and so many in the plain one.
    active_cuts: int = 12
    cuts_for_bound: int = 24


@dataclass(frozen=True)
class Tuning:
    """All of the method's constants."""

    search: SearchTuning = SearchTuning()
    master: MasterTuning = MasterTuning()
    slack: SlackTuning = SlackTuning()
    recovery: RecoveryTuning = RecoveryTuning()
    warm: WarmTuning = WarmTuning()

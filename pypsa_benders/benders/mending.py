"""Turn a candidate that needs slack into a plan. The master must be idle."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.benders.repair import repair
from pypsa_benders.benders.search import Search
from pypsa_benders.priority.candidate import EXACT, Candidate

_MOST_IN_A_ROW = 7
_DEARER = 4.0
# A window takes as long as dozens of warm solves. On the side, this many blocks are repaired, or for a first plan
# this share of them.
_REPAIRED_ASIDE, _REPAIRED_FOR_FIRST_PLAN = 2, 0.1


def worth_mending(search: Search) -> bool:
    """Tell whether the gap would be about closed, if only the centre needed no slack."""
    centre = search.centre
    if centre is None or centre.fidelity.coarsening > 1 or not centre.complete or not search.is_whole(centre):
        return False
    return len(centre.primals) < len(search.problem) and search.nearly_done


def mend(search: Search, candidate: Candidate) -> Candidate | None:
    """Return a candidate nearby that should need less slack, by the cheapest means that is left."""
    if not candidate.feasible.all():
        if candidate.mending < 2 * _MOST_IN_A_ROW and (repaired := _repaired(search, candidate, narrow=False)):
            repaired.mending = candidate.mending + 1
            return repaired
        return None
    if not candidate.corrections:
        return None
    if candidate.mending >= _MOST_IN_A_ROW:
        search.advance(EXACT)
        return _near(search, candidate, candidate.z)
    mended = _corrected(search, candidate)
    mended.mending = candidate.mending + 1
    return mended


def mend_aside(search: Search, candidate: Candidate, complete: Callable[[Candidate], None]) -> None:
    """Try to make a plan of a candidate, and leave the centre and the prices of the borders as they are."""
    usual_price = search.border_price
    complete(candidate)
    try:
        for attempt in range(_MOST_IN_A_ROW):
            mended = None
            if not candidate.feasible.all():
                share = _REPAIRED_FOR_FIRST_PLAN if search.proof.plan is None else 0.0
                if (~candidate.feasible).sum() <= max(_REPAIRED_ASIDE, share * len(search.problem)):
                    mended = _repaired(search, candidate, narrow=True)
            elif candidate.corrections:
                # A miss that keeps hopping from block to block ends at hard borders.
                search.border_price *= _DEARER if attempt < _MOST_IN_A_ROW - 3 else np.inf
                mended = _corrected(search, candidate)
            if mended is None:
                return
            complete(candidate := mended)
    finally:
        search.border_price = usual_price


def _repaired(search: Search, candidate: Candidate, *, narrow: bool) -> Candidate | None:
    master = search.master
    z = repair(search.problem, candidate.z, ~candidate.feasible, master.solvers, master.stop, narrow=narrow)
    return None if z is candidate.z else _near(search, candidate, z)


def _corrected(search: Search, candidate: Candidate) -> Candidate:
    """Move the links to where the blocks that missed them would rather have them."""
    change, count = np.zeros(search.problem.size), np.zeros(search.problem.size)
    for sub, correction in candidate.corrections.items():
        change[search.problem.inputs[sub]] += correction
        count[search.problem.inputs[sub]] += correction != 0
    return _near(search, candidate, candidate.z + change / np.maximum(count, 1))


def _near(search: Search, candidate: Candidate, z: Floats) -> Candidate:
    """Open ``z`` for a check, with those of the candidate's solves that still hold there."""
    near = search.open(search.master.tidy(z, integer=search.is_whole(candidate)), check=True)
    for sub, primal in candidate.primals.items():
        inputs = search.problem.inputs[sub]
        if np.array_equal(near.z[inputs], candidate.z[inputs]):
            near.values[sub], near.primals[sub], near.sent[sub] = candidate.values[sub], primal, True
    return near

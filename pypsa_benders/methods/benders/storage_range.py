"""How far a block can move each storage level, and use each budget: feasibility cuts that need no solve.

Summed over a block, a storage's balance says that its level rises by no more than inflow and charging allow, and
falls by no more than discharging does. Left to find these limits by trial, the master takes dozens of rounds.
A budget that does not bind has no price, so only its limit keeps it from drifting to sizes that no solver handles.
"""

from __future__ import annotations

from collections.abc import Container, Iterator

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.cuts import Cut


def storage_range_cuts(problem: Problem, but: Container[int] = ()) -> list[Cut]:
    """Return the limits of every storage and budget in every block ``but`` some, both ways."""
    cuts = (
        Cut.from_dual(sub, block, sign * weights, feasibility=True, correct=False)
        for sub, block in enumerate(problem.blocks)
        if sub not in but
        for weights in _sums(block)
        for sign in (1.0, -1.0)
    )
    return [cut for cut in cuts if cut is not None and _can_bind(problem, cut)]


def _can_bind(problem: Problem, cut: Cut) -> bool:
    used = np.flatnonzero(cut.slopes)
    inputs, slopes = problem.inputs[cut.sub][used], cut.slopes[used]
    return bool(cut.constant + slopes @ np.where(slopes > 0, problem.upper[inputs], problem.lower[inputs]) > 0)


def _sums(block: Block) -> Iterator[Floats]:
    """Yield weights of the rows: a set for each budget, and for each series of equations that starts at a link."""
    borders = np.unique(block.coupling[:, block.first_link :].tocoo().row)
    for budget in borders[block.row_time[borders] < 0]:
        yield (np.arange(len(block.row_time)) == budget).astype(float)
    borders = borders[(block.row_lower[borders] == block.row_upper[borders]) & (block.row_time[borders] >= 0)]
    if not len(borders):
        return
    matrix = block.matrix
    # A store's flow has no bounds of its own. They come from the other row that it stands in: its bus.
    free = np.flatnonzero(np.isinf(block.lower) & np.isinf(block.upper) & (np.diff(matrix.indptr) == 2))
    first, second = matrix.indptr[free], matrix.indptr[free] + 1
    column = np.repeat(np.arange(len(block.cost)), np.diff(matrix.indptr))
    entry_series, timeless = block.row_series[matrix.indices], block.column_time[column] < 0
    for series in np.unique(block.row_series[borders]):
        own, entries = block.row_series == series, np.flatnonzero(entry_series == series)
        # The last level is a link, and so has no snapshot. Weighted by their levels' coefficients, the rows cancel.
        kinds = block.column_series[column[entries]]
        levels = entries[np.isin(kinds, kinds[timeless[entries]])]
        largest = np.zeros(len(own))
        np.maximum.at(largest, matrix.indices[levels], np.abs(matrix.data[levels]))
        weights = np.divide(1.0, largest, out=own.astype(float), where=largest > 0)
        for here, there in ((first, second), (second, first)):
            leaving = own[matrix.indices[here]] & ~own[matrix.indices[there]]
            here, there = here[leaving], there[leaving]
            weights[matrix.indices[there]] = -weights[matrix.indices[here]] * matrix.data[here] / matrix.data[there]
        yield weights

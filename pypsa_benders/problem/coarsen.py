"""A block on longer time steps: far quicker to solve, and its duals still give valid cuts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.timing import first_steps, rests


def coarsen(block: Block, factor: int) -> tuple[Block, csr_array]:
    """Merge runs of about ``factor`` steps: their rows are averaged, and their columns take one value.

    Also returns the matrix that turns the coarse rows' duals into duals of the block's own rows.
    """
    if factor <= 1:
        return block, sparse.eye_array(len(block.row_lower), format="csr")
    moving = np.zeros(len(block.cost), bool)
    moving[block.lower_slopes.indices] = moving[block.upper_slopes.indices] = True
    preferred = rests(block.matrix, block.row_time, block.column_time, (block.lower == block.upper) & ~moving)
    starts = first_steps(block.steps, max(1, round(block.steps / factor)), preferred)
    row_time, column_time = (np.searchsorted(starts, time, "right") - 1 for time in (block.row_time, block.column_time))
    row_groups, first_rows = _groups(block.row_series, row_time)
    column_groups, first_columns = _groups(block.column_series, column_time)
    rows = _averaging(row_groups, np.ones(len(row_groups)))
    averaged = csc_array(rows @ block.matrix)
    members = csr_array(_averaging(column_groups, np.ones(len(column_groups))) != 0, dtype=float)
    # Of a run of storage levels only the last is left in the averaged rows, so its bounds are the ones that count.
    columns = _averaging(column_groups, abs(averaged).sum(axis=0))
    matrix = csc_array(averaged @ members.T)
    matrix.data[np.abs(matrix.data) < 1e-12] = 0.0
    matrix.eliminate_zeros()
    coarse = replace(
        block,
        matrix=matrix,
        coupling=csr_array(rows @ block.coupling),
        row_lower=rows @ block.row_lower,
        row_upper=rows @ block.row_upper,
        cost=members @ block.cost,
        quadratic=None if block.quadratic is None else members @ block.quadratic,
        lower=columns @ block.lower,
        upper=columns @ block.upper,
        lower_slopes=csc_array(columns @ block.lower_slopes),
        upper_slopes=csc_array(columns @ block.upper_slopes),
        column_series=block.column_series[first_columns],
        column_time=column_time[first_columns],
        row_series=block.row_series[first_rows],
        row_time=row_time[first_rows],
    )
    return coarse, csr_array(rows.T)


def _groups(series: Ints, time: Ints) -> tuple[Ints, Ints]:
    """Return each position's group, one for each series and coarse step, and each group's first member."""
    keys = np.where(time < 0, -1 - np.arange(len(series)), series.astype(np.int64) * (time.max(initial=0) + 1) + time)
    _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
    return groups, first


def _averaging(groups: Ints, weights: Floats) -> csr_array:
    """Return the matrix of each group's weighted mean."""
    weights = np.where(np.bincount(groups, weights)[groups] > 0, weights, 1.0)
    counted = np.flatnonzero(weights)
    shares = weights / np.bincount(groups, weights)[groups]
    return csr_array((shares[counted], (groups[counted], counted)), shape=(groups.max(initial=-1) + 1, len(groups)))

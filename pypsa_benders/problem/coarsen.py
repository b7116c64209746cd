"""A block on longer time steps: far quicker to solve, and its duals still give valid cuts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Ints
from pypsa_benders.problem.block import Block


def coarsen(block: Block, factor: int) -> tuple[Block, csr_array]:
    """Merge runs of about ``factor`` steps: their rows are averaged, and their columns take one value.

    Also returns the matrix that turns the coarse rows' duals into duals of the block's own rows.
    """
    if factor <= 1:
        return block, sparse.eye_array(len(block.row_lower), format="csr")
    steps = max(1, round(block.steps / factor))
    rows, first_rows = _averaging(block.row_series, block.row_time, steps, block.steps)
    columns, first_columns = _averaging(block.column_series, block.column_time, steps, block.steps)
    members = csr_array(columns != 0, dtype=float)
    matrix = csc_array(rows @ block.matrix @ members.T)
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
        column_time=block.column_time[first_columns] * steps // block.steps,
        row_series=block.row_series[first_rows],
        row_time=block.row_time[first_rows] * steps // block.steps,
    )
    return coarse, csr_array(rows.T)


def _averaging(series: Ints, time: Ints, steps: int, fine_steps: int) -> tuple[csr_array, Ints]:
    """Return the matrix that averages each series over each coarse step, and each group's first member."""
    positions = np.arange(len(series))
    run = np.minimum(time.astype(np.int64) * steps // fine_steps, steps - 1)
    keys = np.where(time < 0, -1 - positions, series.astype(np.int64) * steps + run)
    _, first, group, sizes = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    return csr_array((1 / sizes[group], (group, positions)), shape=(len(sizes), len(series))), first

"""Where to cut a time axis: evenly, but where the least is carried over, such as at the end of a daily balance."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Ints, Mask


def rests(matrix: csr_array | csc_array, row_time: Ints, column_time: Ints, fixed: Mask) -> Ints:
    """Return the steps that start with more ``fixed`` levels than usual."""
    candidates = np.flatnonzero(fixed & (column_time >= 0))
    entries = matrix[:, candidates].tocoo()
    carried = row_time[entries.row] > column_time[candidates][entries.col]
    levels = candidates[np.unique(entries.col[carried])]
    counts = np.bincount(column_time[levels], minlength=column_time.max(initial=0) + 1)
    return np.flatnonzero(counts[:-1] > counts[:-1].min(initial=len(levels))) + 1


def first_steps(steps: int, parts: int, preferred: Ints) -> Ints:
    """Return where each part starts: at an even share of the steps, or at a ``preferred`` step close to it."""
    even = np.arange(parts) * steps // parts
    if not len(preferred):
        return even
    nearest = preferred[np.searchsorted((preferred[:-1] + preferred[1:]) / 2, even)]
    # A step may stand in only for the even start that it is closest to, which keeps the starts in order.
    owner = np.searchsorted((even + np.append(even[1:], steps)) / 2, nearest)
    return np.where((owner == np.arange(parts)) & (owner > 0), nearest, even)

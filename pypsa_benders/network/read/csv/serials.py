"""Dates as spreadsheets store them: days since the end of 1899, with the time of day as a fraction."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_benders.arrays import Floats, Ints

_DAY_ZERO = pd.Timestamp("1899-12-30")
# From 1930 to 2199. Smaller numbers are more likely to count hours.
_FIRST, _END = 10_959, 109_575
_DAY, _HOUR = 86_400, 3_600
_STEPS = (_HOUR, 900, 300, 60, 1)
# Filling a column by adding 1/24 drifts, though by less than this many seconds.
_DRIFT = 0.9


def are_serials(days: Floats | Ints) -> bool:
    """Whether all of these numbers could stand for dates."""
    return bool(len(days) and ((days >= _FIRST) & (days < _END)).all())


def serial_dates(days: Floats | Ints, decimals: int = 0) -> pd.DatetimeIndex | None:
    """Return the roundest times that give these serials at so many decimals, or None if that is too few to tell."""
    seconds = days * float(_DAY)
    blur = _DAY / 2 * 10.0**-decimals
    for step in _STEPS:
        rounded = np.round(seconds / step) * step
        error = np.abs(seconds - rounded).max()
        # Any number is close to a fine step, so that being close proves something only for a coarse one.
        is_telling = 4 * blur < step or blur < _DRIFT
        # Halves and quarters of a day need no more decimals than they have.
        is_exact_hour = step == _HOUR and error < _DRIFT
        if is_exact_hour or (is_telling and error <= blur + _DRIFT):
            return _DAY_ZERO + pd.to_timedelta(rounded.astype(np.int64), unit="s")
    return None

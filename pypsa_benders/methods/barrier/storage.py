"""A stretch's large arrays: in memory as far as its budget goes, and beyond that in a temporary file."""

from __future__ import annotations

import mmap
import os
import tempfile
from typing import Any

import numpy as np

from pypsa_benders.errors import SolverError, UnsupportedError

_LEAST_SPILLED = 4096
# About this many dense matrices over a border exist at a time, and they cannot be spilled.
_DENSE_COPIES = 6


def check_width(width: int, budget: float) -> None:
    """Refuse a year whose dense matrices alone are more than the budget."""
    if (needed := _DENSE_COPIES * 8 * width**2) > budget:
        raise UnsupportedError(
            f"The barrier would need {needed / 1e9:.2g} GB on each worker for the {width} capacities and rows that it "
            f"must hold together, and may use {budget / 1e9:.2g} GB. Raise worker_memory, or use method='cuts'."
        )


class Storage:
    """Hands out arrays. The files have no name, so nothing is left behind however the process ends."""

    def __init__(self, budget: float) -> None:
        self._left, self._maps = budget, list[mmap.mmap]()

    @property
    def spilled(self) -> int:
        return sum(map(len, self._maps))

    def empty(self, size: int, kind: Any = float) -> np.ndarray:
        nbytes = size * np.dtype(kind).itemsize
        if nbytes <= max(self._left, _LEAST_SPILLED):
            self._left -= nbytes
            return np.empty(size, kind)
        try:
            with tempfile.TemporaryFile(prefix="pypsa-benders-") as file:
                # A disk that filled up later would kill the process, so the room is claimed now.
                getattr(os, "posix_fallocate", lambda *_: file.truncate(nbytes))(file.fileno(), 0, nbytes)
                self._maps.append(mmap.mmap(file.fileno(), nbytes))
        except OSError as error:
            raise SolverError(
                f"The factors do not fit in memory, nor in {tempfile.gettempdir()} ({error.strerror}). "
                "Raise worker_memory, or set TMPDIR to a larger disk."
            ) from error
        return np.frombuffer(self._maps[-1], kind)

    def keep(self, values: np.ndarray) -> np.ndarray:
        kept = self.empty(len(values), values.dtype)
        kept[:] = values
        return kept

    def release(self) -> None:
        """Let the system take back the pages of the files until they are next used."""
        for pages in self._maps if hasattr(mmap, "MADV_DONTNEED") else ():
            pages.madvise(mmap.MADV_DONTNEED)

"""A worker's large arrays: in memory as far as its budget goes, and beyond that in one temporary file."""

from __future__ import annotations

import mmap
import os
import tempfile
import weakref
from functools import cached_property
from typing import IO, Any

import numpy as np

from pypsa_benders.errors import SolverError

_SMALLEST_SPILLED = 4096
_ALIGNMENT = 64


class Storage:
    """Hands out arrays. The file has no name, so nothing is left behind however the process ends.

    Attributes
    ----------
    spilled
        The bytes that are in the file.
    """

    def __init__(self, budget: float) -> None:
        self.spilled = 0
        self._memory_left = budget
        self._segments: list[mmap.mmap] = []
        self._segment_start = self._file_used = self._file_size = 0

    def empty(self, size: int, dtype: Any = float) -> np.ndarray:
        nbytes = int(size) * np.dtype(dtype).itemsize
        if nbytes <= max(self._memory_left, _SMALLEST_SPILLED):
            self._memory_left -= nbytes
            return np.empty(size, dtype)
        try:
            offset = self._claim(nbytes)
        except OSError as error:
            raise SolverError(
                f"The factors do not fit in memory, nor in {tempfile.gettempdir()} ({error.strerror}). "
                "Raise worker_memory, or set TMPDIR to a larger disk."
            ) from error
        return np.frombuffer(self._segments[-1], dtype, size, offset)

    def keep(self, values: np.ndarray) -> np.ndarray:
        kept = self.empty(len(values), values.dtype)
        kept[:] = values
        return kept

    def release(self) -> None:
        """Give the file's pages back to the system. While they are mapped in, Dask counts them as our memory."""
        if hasattr(mmap, "MADV_DONTNEED"):
            for segment in self._segments:
                segment.madvise(mmap.MADV_DONTNEED)

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile(prefix="pypsa-benders-")  # noqa: SIM115 - It lives as long as the storage.
        weakref.finalize(self, file.close)
        return file

    def _claim(self, nbytes: int) -> int:
        """Return the place of so many bytes in the last segment."""
        if self._file_used + nbytes > self._file_size:
            # Each segment takes a file descriptor, so they grow geometrically.
            pages = -(-max(nbytes, self._file_size // 2) // mmap.ALLOCATIONGRANULARITY)
            self._segment_start = self._file_used = self._file_size
            self._file_size += pages * mmap.ALLOCATIONGRANULARITY
            if os.name == "posix":  # Windows lengthens the file as it is mapped.
                self._file.truncate(self._file_size)
            length = self._file_size - self._segment_start
            self._segments.append(mmap.mmap(self._file.fileno(), length, offset=self._segment_start))
        if hasattr(os, "posix_fallocate"):
            # A disk that filled up later would kill the process.
            os.posix_fallocate(self._file.fileno(), self._file_used, nbytes)
        offset = self._file_used - self._segment_start
        self._file_used += -(-nbytes // _ALIGNMENT) * _ALIGNMENT
        self.spilled += nbytes
        return offset

"""Threads that share the work on one block, where there are more cores than blocks."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Value = TypeVar("Value")

# For fewer columns, handing them to a thread takes longer than the pass over them.
_FEWEST_COLUMNS = 20_000


class ThreadTeam:
    """With a ``size`` of 1, everything runs in the calling thread."""

    def __init__(self, size: int = 1) -> None:
        self.size = size
        # With MKL or OpenMP, the run's limit on the library's own threads does not reach new ones.
        self._pool = ThreadPoolExecutor(size, "pypsa-benders-block", threadpool_limits, (1, "blas"))
        weakref.finalize(self, self._pool.shutdown, wait=False)

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        items = list(items)
        if self.size == 1 or len(items) < 2:
            return [function(item) for item in items]
        futures = [self._pool.submit(function, item) for item in items]
        # Nothing may still write to the block's arrays when an error is raised.
        errors = [future.exception() for future in futures]
        for error in filter(None, errors):
            raise error
        return [future.result() for future in futures]

    def over_columns(
        self,
        count: int,
        kernel: Callable[Concatenate[np.uint32, np.uint32, Arguments], Value],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> list[Value]:
        """Call ``kernel(first, end, ...)`` on equal ranges of so many columns."""
        parts = max(1, min(self.size, count // _FEWEST_COLUMNS))
        ends = [np.uint32(count * part // parts) for part in range(parts + 1)]
        return self.map(lambda part: kernel(ends[part], ends[part + 1], *arguments, **keywords), range(parts))

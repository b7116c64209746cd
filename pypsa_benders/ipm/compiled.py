"""Loops that Numba compiles."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

from pypsa_benders.arrays import Ints

logger = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


class _OptionalCache(FunctionCache):
    """Numba's cache on disk. If it is damaged or cannot be written, the function is compiled in each run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception as error:  # Unpickling a damaged file can raise anything.
            logger.info("The cache of compiled code is damaged, and is made anew (%r).", error)
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            logger.info("Compiled code cannot be kept for later runs (%r).", error)


def compiled(function: Function) -> Function:
    """Compile a function when it is first called, and keep the result for later runs where a folder allows it."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    try:
        dispatcher._cache = _OptionalCache(function)
    except (RuntimeError, OSError) as error:
        logger.info("There is no folder for compiled code (%r).", error)
    return cast(Function, dispatcher)


def unsigned(indices: Ints) -> Ints:
    """Return indices with which compiled loops skip the test for negative ones, and so can be vectorised."""
    return np.ascontiguousarray(indices, np.uint32)

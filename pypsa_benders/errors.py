"""The errors that users can catch."""

from __future__ import annotations

from typing import Any


class BendersError(Exception):
    """Base of all errors of this package."""


class InputError(BendersError, ValueError):
    """An option, a network or a file is wrong. Options are checked before anything is built."""


class UnsupportedError(BendersError):
    """The network has a feature that cannot be solved exactly. The message names it."""


class SolverError(BendersError):
    """A solve failed with all settings, or keeps killing workers.

    Attributes
    ----------
    result : Result or None
        The bounds, history and best plan up to the failure. The network is left unchanged.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class AccuracyError(SolverError):
    """A master or a sub-problem failed with all settings, which odd numbers can cause."""


class InterruptError(Exception):
    """Work was stopped on request. It never reaches the user."""

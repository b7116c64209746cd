"""Why the solver stops."""

from __future__ import annotations

from enum import Enum

from pypsa_benders.ipm.residuals import Residuals
from pypsa_benders.ipm.settings import TerminationSettings

# An iteration makes progress if it takes the gap or the primal residual below this share of their best.
_PROGRESS = 0.8
# A primal residual below this need not fall any further.
_FEASIBLE = 1e-7


class TerminationStatus(Enum):
    """How a call of the solver ended. The values finish the sentence "The interior-point solver ..."."""

    FINISHED = "has finished"
    STALLED = "has stalled"
    ITERATION_LIMIT = "has reached its iteration limit"
    POOR_START = "has made no headway from its warm start"
    NUMERICAL_ERROR = "has met a numerical error"


class Termination:
    """Watches the iterations of one call for reasons to give up."""

    def __init__(self, first: Residuals, settings: TerminationSettings, *, warm: bool) -> None:
        self._settings, self._warm = settings, warm
        self._best_gap, self._best_primal = first.absolute_gap, first.primal
        self._iterations = self._idle = 0
        self._step_lengths = 0.0

    @property
    def is_slow(self) -> bool:
        return self._idle >= self._settings.patience // 3

    @property
    def is_stuck_at_start(self) -> bool:
        """Whether a warm start has hardly moved. Its cost may then be far too high, and any gap small beside it."""
        is_on_trial = self._warm and self._iterations <= self._settings.warm_iterations
        return is_on_trial and self._step_lengths < self._settings.warm_step * max(1, self._iterations - 1)

    def check(self, residuals: Residuals, step_length: float) -> TerminationStatus | None:
        """Take note of an iteration, and return why no other should follow."""
        settings = self._settings
        self._iterations += 1
        self._idle += 1
        self._step_lengths += step_length
        if residuals.absolute_gap < _PROGRESS * self._best_gap:
            self._best_gap, self._idle = residuals.absolute_gap, 0
        if _FEASIBLE < residuals.primal < _PROGRESS * self._best_primal:
            self._best_primal, self._idle = residuals.primal, 0

        # The first step from a warm start is always short.
        creeping = self._step_lengths < settings.warm_step * (self._iterations - 1)
        if self._warm and self._iterations >= settings.warm_iterations and creeping:
            return TerminationStatus.POOR_START
        if self._idle >= settings.patience:
            return TerminationStatus.STALLED
        return TerminationStatus.ITERATION_LIMIT if self._iterations >= settings.iterations else None

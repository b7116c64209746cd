"""A contextual bandit that learns, during the run, which sub-problems are worth solving."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.errors import InputError
from pypsa_benders.priority.base import Saved, Selector, SubproblemIndex
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.priority.cut_error import BanditTuning, ErrorModel, ErrorPredictor


@dataclass(frozen=True)
class Adaptive:
    """Settings of ``surrogate="adaptive"``.

    Parameters
    ----------
    reward
        Count the cut model's error that a solve removes per ``"second"`` or per ``"solve"``. The latter does
        not depend on the clock, so a sequential run repeats exactly.
    """

    reward: Literal["second", "solve"] = "second"

    def __post_init__(self) -> None:
        if self.reward not in ("second", "solve"):
            raise InputError(f"reward must be 'second' or 'solve', not {self.reward!r}.")


class Bandit(Selector):
    """Solve where the expected reward, plus a bonus that grows while a sub-problem waits, is largest."""

    solves_all = False

    def __init__(
        self,
        subs: SubproblemIndex,
        settings: Adaptive,
        seed: int,
        batch: int,
        tuning: BanditTuning,
        errors: ErrorPredictor | None = None,
    ) -> None:
        self.errors, self._tuning = errors or ErrorModel(subs, seed, tuning), tuning
        self._timed, self._batch = settings.reward == "second", batch
        self._seconds = np.full(len(subs), np.nan)
        self._turns, self._last_turn = 0, np.zeros(len(subs))

    def estimate(self, candidate: Candidate) -> Floats:
        return candidate.cut_values + self.errors.posterior(candidate)

    def scores(self, candidate: Candidate) -> Floats:
        gains = candidate.risk_weights * self.errors.posterior(candidate)
        waited = (self._turns - self._last_turn) / len(gains)
        rewards = gains + self._tuning.exploration * np.sqrt(waited) * (gains.mean() + 1e-300)
        if self._timed and not np.isnan(self._seconds).all():
            usual = np.nanmean(self._seconds)
            # Every solve also costs the master some time, however quick it is itself.
            rewards = rewards / (np.where(np.isnan(self._seconds), usual, self._seconds) + 0.3 * usual + 1e-9)
        return np.where(waited > self._tuning.longest_wait, rewards.max() * waited, rewards)

    def wanted(self, candidate: Candidate, to_beat: float) -> int:
        errors = candidate.risk_weights * np.where(
            candidate.solved, np.nan_to_num(candidate.values - candidate.cut_values), self.errors.posterior(candidate)
        )
        return worth_solving(errors, candidate.solved, to_beat - candidate.predicted, self._batch, self._tuning)

    def learn(self, candidate: Candidate, sub: int, seconds: float) -> None:
        self.errors.learn(candidate, sub)
        self._turns += 1
        self._last_turn[sub] = self._turns
        self._seconds[sub] = seconds if np.isnan(self._seconds[sub]) else (self._seconds[sub] + seconds) / 2

    def saved(self) -> dict[str, np.ndarray]:
        return self.errors.saved() | {"bandit.solves": np.array([self._seconds, self._last_turn])}

    def restore(self, saved: Saved) -> None:
        self.errors.restore(saved)
        if "bandit.solves" in saved:
            self._seconds, self._last_turn = saved["bandit.solves"].copy()
            self._turns = int(self._last_turn.max())


def worth_solving(errors: Floats, solved: Mask, room: float, batch: int, tuning: BanditTuning) -> int:
    """Return how many more to solve, given the errors found and expected, and the saving that the master promised."""
    left, found, unseen = int((~solved).sum()), errors[solved].sum(), errors[~solved].sum()
    if not solved.any():
        return min(left, batch)
    if found >= room or not left:
        return 0
    if batch == 1:
        # A new candidate costs next to nothing, so stay only while the master would hardly move.
        return int(found < tuning.nothing_found * min(room, errors[~solved].max()))
    if found >= tuning.enough_found * (found + unseen) and abs(found + unseen - room) > tuning.margin * unseen:
        return 0
    return min(left, math.ceil(batch / 2))

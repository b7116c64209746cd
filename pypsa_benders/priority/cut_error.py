"""Learn how far the cut model lies below each sub-problem's true cost."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.priority.base import Saved, SubproblemIndex, recent
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.priority.estimators import Estimators


@dataclass(frozen=True)
class BanditTuning:
    """The constants of the adaptive policy."""

    # A sub-problem goes first once the others have had this many turns each since its last.
    longest_wait: float = 4.0
    exploration: float = 0.1
    nothing_found: float = 0.01
    # Leave once this share of the expected error is found, unless a margin on the rest could turn the verdict.
    enough_found: float = 0.3
    margin: float = 0.3
    remembered_points: int = 12
    # How many solves' worth of doubt a block or scenario starts with, at each candidate.
    prior_strength: float = 3.0
    # How quickly trust in an expert falls with its loss, and what is left of an old error at the next solve.
    sharpness: float = 8.0
    memory: float = 0.4


class ErrorPredictor(Protocol):
    """Expects an error of the cut model for each sub-problem, in money. The last two methods are a `Selector`'s."""

    def posterior(self, candidate: Candidate) -> Floats: ...

    def learn(self, candidate: Candidate, sub: int) -> None: ...

    def saved(self) -> dict[str, np.ndarray]: ...

    def restore(self, saved: Saved) -> None: ...


class ErrorModel:
    """Predicts each sub-problem's error from several experts, weighted by how wrong they have lately been.

    The experts are the nearest-neighbour surrogate, the inverse-distance one, and two that say that the error
    grows with the distance from the nearest solved point: at the sub-problem's own recent rate, and at that of
    its block in all scenarios. Solves at the same candidate then correct the prediction for the rest.
    """

    def __init__(self, subs: SubproblemIndex, seed: int, tuning: BanditTuning) -> None:
        self._subs, self._tuning = subs, tuning
        size = len(subs)
        self._surrogates = [Estimators(subs, name, seed) for name in ("nearest", "idw")]
        self._points: list[Floats] = [np.empty((0, len(inputs))) for inputs in subs.inputs]
        self._error_sum, self._distance_sum = np.zeros(size), np.zeros(size)
        self.losses = np.array([1.0, 1.0, 0.0, 0.0])
        self._opinions: dict[int, tuple[Floats, Floats]] = {}

    def prior(self, candidate: Candidate) -> Floats:
        """Return the expected errors before any solve at this candidate."""
        experts, _ = self._opinion(candidate)
        trust = np.exp(-self._tuning.sharpness * (self.losses - self.losses.min()))
        return trust @ experts / trust.sum()

    def posterior(self, candidate: Candidate) -> Floats:
        """Return the expected errors, given the solves at this candidate."""
        return corrected(self.prior(candidate), candidate, self._subs, self._tuning)

    def learn(self, candidate: Candidate, sub: int) -> None:
        error = max(float(candidate.values[sub] - candidate.cut_values[sub]), 0.0)
        if np.isfinite(error) and len(self._points[sub]):
            experts, distances = self._opinion(candidate)
            usual = error + experts[2:].mean() + 1e-300
            wrong = np.minimum(np.abs(experts[:, sub] - error), 3.0 * usual) / usual
            self.losses += (wrong - self.losses) / max(len(self._subs), 10)
            self._error_sum[sub] = self._tuning.memory * self._error_sum[sub] + error
            self._distance_sum[sub] = self._tuning.memory * self._distance_sum[sub] + distances[sub]
        for surrogate in self._surrogates:
            surrogate.learn(candidate, sub)
        self._remember(sub)

    def saved(self) -> dict[str, np.ndarray]:
        sums = np.array([self._error_sum, self._distance_sum])
        return self._surrogates[0].saved() | {"errors.sums": sums, "errors.losses": self.losses.copy()}

    def restore(self, saved: Saved) -> None:
        for surrogate in self._surrogates:
            surrogate.restore(saved)
        for sub in range(len(self._subs)):
            self._remember(sub)
        if "errors.sums" in saved:
            self._error_sum, self._distance_sum = saved["errors.sums"].copy()
            self.losses = saved["errors.losses"].copy()

    def _remember(self, sub: int) -> None:
        self._points[sub] = np.array(self._surrogates[0].latest_points(sub, self._tuning.remembered_points))

    def _opinion(self, candidate: Candidate) -> tuple[Floats, Floats]:
        """Return each expert's errors, and the distances, as of the first time that this candidate came up."""
        return recent(self._opinions, candidate.iteration, lambda: self._ask_experts(candidate))

    def _ask_experts(self, candidate: Candidate) -> tuple[Floats, Floats]:
        distances = np.array(
            [
                np.linalg.norm(points - candidate.position[inputs], axis=1).min() if len(points) else 0.0
                for points, inputs in zip(self._points, self._subs.inputs, strict=True)
            ]
        )
        blocks, errors, spans = self._subs.block, self._error_sum, self._distance_sum
        block_errors, block_spans = np.bincount(blocks, errors)[blocks], np.bincount(blocks, spans)[blocks]
        shared = np.divide(block_errors, block_spans, out=np.zeros(len(blocks)), where=block_spans > 0)
        own = np.divide(errors, spans, out=shared.copy(), where=spans > 0)
        above = [
            np.nan_to_num(each.estimate(candidate) - candidate.cut_values, posinf=0.0) for each in self._surrogates
        ]
        return np.array([*np.maximum(above, 0.0), own * distances, shared * distances]), distances


def corrected(prior: Floats, candidate: Candidate, subs: SubproblemIndex, tuning: BanditTuning) -> Floats:
    """Scale expected errors by how the solves at this candidate compare with them."""
    solved = candidate.solved
    if not solved.any() or not prior.any():
        return prior
    found = np.where(solved, np.maximum(np.nan_to_num(candidate.values - candidate.cut_values), 0.0), 0.0)
    foreseen = np.where(solved, prior, 0.0)
    doubt = prior.mean()
    overall = (found.sum() + doubt) / (foreseen.sum() + doubt)
    expected = prior * overall
    groups: Ints
    for groups in (subs.block, subs.scenario):
        if 1 < groups.max() + 1 < len(groups):
            doubt = tuning.prior_strength * expected.mean()
            foreseen = np.bincount(groups, np.where(solved, expected, 0.0))
            expected = expected * ((np.bincount(groups, found) + doubt) / (foreseen + doubt))[groups]
    return expected

"""Learn how far the cut model lies below each sub-problem's true cost."""

from __future__ import annotations

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.priority.base import Family
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.priority.estimators import Estimators

_REMEMBERED_POINTS = 12
# How many solves' worth of doubt a block or scenario starts with, at each candidate.
_PRIOR_STRENGTH = 3.0
# How quickly trust in an expert falls with its loss, and what is left of an old error at the next solve.
_SHARPNESS, _MEMORY = 8.0, 0.4


class ErrorModel:
    """Predicts each sub-problem's error from several experts, weighted by how wrong they have lately been.

    The experts are the nearest-neighbour surrogate, the inverse-distance one, and two that say that the error
    grows with the distance from the nearest solved point: at the sub-problem's own recent rate, and at that of
    its block in all scenarios. Solves at the same candidate then correct the prediction for the rest.
    """

    def __init__(self, family: Family, seed: int) -> None:
        self._family = family
        size = len(family)
        self._surrogates = [Estimators(family, name, seed) for name in ("nearest", "idw")]
        self._points: list[Floats] = [np.empty((0, len(inputs))) for inputs in family.inputs]
        self._error_sum, self._distance_sum = np.zeros(size), np.zeros(size)
        self.losses = np.array([1.0, 1.0, 0.0, 0.0])
        self._opinions: dict[int, tuple[Floats, Floats]] = {}

    def prior(self, candidate: Candidate) -> Floats:
        """Return the expected errors before any solve at this candidate."""
        experts, _ = self._opinion(candidate)
        trust = np.exp(-_SHARPNESS * (self.losses - self.losses.min()))
        return trust @ experts / trust.sum()

    def posterior(self, candidate: Candidate) -> Floats:
        """Return the expected errors, scaled by how the solves at this candidate compare with their priors."""
        prior, solved = self.prior(candidate), candidate.solved
        if not solved.any() or not prior.any():
            return prior
        found = np.where(solved, np.maximum(np.nan_to_num(candidate.values - candidate.model), 0.0), 0.0)
        foreseen = np.where(solved, prior, 0.0)
        doubt = prior.mean()
        overall = (found.sum() + doubt) / (foreseen.sum() + doubt)
        expected = prior * overall
        groups: Ints
        for groups in (self._family.block, self._family.scenario):
            if 1 < groups.max() + 1 < len(groups):
                doubt = _PRIOR_STRENGTH * expected.mean()
                foreseen = np.bincount(groups, np.where(solved, expected, 0.0))
                expected = expected * ((np.bincount(groups, found) + doubt) / (foreseen + doubt))[groups]
        return expected

    def learn(self, candidate: Candidate, sub: int) -> None:
        error = max(float(candidate.values[sub] - candidate.model[sub]), 0.0)
        if np.isfinite(error) and len(self._points[sub]):
            experts, distances = self._opinion(candidate)
            usual = error + experts[2:].mean() + 1e-300
            wrong = np.minimum(np.abs(experts[:, sub] - error), 3.0 * usual) / usual
            self.losses += (wrong - self.losses) / max(len(self._family), 10)
            self._error_sum[sub] = _MEMORY * self._error_sum[sub] + error
            self._distance_sum[sub] = _MEMORY * self._distance_sum[sub] + distances[sub]
        point = candidate.position[self._family.inputs[sub]]
        self._points[sub] = np.vstack([self._points[sub][1 - _REMEMBERED_POINTS :], point])
        for surrogate in self._surrogates:
            surrogate.learn(candidate, sub)

    def _opinion(self, candidate: Candidate) -> tuple[Floats, Floats]:
        """Return each expert's errors, and the distances, as of the first time that this candidate came up."""
        if candidate.iteration not in self._opinions:
            distances = np.array(
                [
                    np.linalg.norm(points - candidate.position[inputs], axis=1).min() if len(points) else 0.0
                    for points, inputs in zip(self._points, self._family.inputs, strict=True)
                ]
            )
            blocks, errors, spans = self._family.block, self._error_sum, self._distance_sum
            block_errors, block_spans = np.bincount(blocks, errors)[blocks], np.bincount(blocks, spans)[blocks]
            shared = np.divide(block_errors, block_spans, out=np.zeros(len(blocks)), where=block_spans > 0)
            own = np.divide(errors, spans, out=shared.copy(), where=spans > 0)
            above = [np.nan_to_num(each.estimate(candidate) - candidate.model, posinf=0.0) for each in self._surrogates]
            experts = np.array([*np.maximum(above, 0.0), own * distances, shared * distances])
            self._opinions[candidate.iteration] = experts, distances
            if len(self._opinions) > 64:
                del self._opinions[next(iter(self._opinions))]
        return self._opinions[candidate.iteration]

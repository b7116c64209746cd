"""One surrogate for each sub-problem, guarded so that a faulty one costs only time."""

from __future__ import annotations

import logging

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.priority.base import Saved, SubproblemIndex
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.priority.surrogates import make_surrogate

logger = logging.getLogger(__name__)

# Beyond any real cost, and far from overflow when added up.
_LARGEST = 1e100


class Estimators:
    """Fits each sub-problem's surrogate on that sub-problem's own solves, when it is next asked."""

    def __init__(self, subs: SubproblemIndex, surrogate: object, seed: int) -> None:
        self._inputs = subs.inputs
        self._surrogates = [make_surrogate(surrogate, seed) for _ in range(len(subs))]
        self._points: list[list[Floats]] = [[] for _ in range(len(subs))]
        self._values: list[list[float]] = [[] for _ in range(len(subs))]
        self._fitted = np.zeros(len(subs), bool)
        self._complained = False

    def learn(self, candidate: Candidate, sub: int) -> None:
        self._points[sub].append(candidate.position[self._inputs[sub]])
        # A value that stays above its own cut would look like an error that no solve removes.
        self._values[sub].append(float(candidate.values[sub] - candidate.shortfalls[sub]))
        self._fitted[sub] = False

    def estimate(self, candidate: Candidate) -> Floats:
        estimates = np.array([self._estimate(sub, candidate) for sub in range(len(self._inputs))])
        return np.where(np.isfinite(estimates), np.clip(estimates, -_LARGEST, _LARGEST), np.nan)

    def saved(self) -> dict[str, np.ndarray]:
        return {
            "surrogates.counts": np.array([len(values) for values in self._values]),
            "surrogates.values": np.concatenate(self._values),
            "surrogates.points": np.concatenate([np.ravel(points) for points in self._points]),
        }

    def restore(self, saved: Saved) -> None:
        if (counts := saved.get("surrogates.counts")) is None:
            return
        widths = np.array([len(inputs) for inputs in self._inputs])
        self._values = [each.tolist() for each in np.split(saved["surrogates.values"], np.cumsum(counts)[:-1])]
        pieces = np.split(saved["surrogates.points"], np.cumsum(counts * widths)[:-1].tolist())
        self._points = [list(each.reshape(shape)) for each, *shape in zip(pieces, counts, widths, strict=True)]
        self._fitted[:] = False

    def latest_points(self, sub: int, count: int) -> list[Floats]:
        return self._points[sub][-count:]

    def _estimate(self, sub: int, candidate: Candidate) -> float:
        if not self._values[sub] or not len(self._inputs[sub]):
            return np.nan
        try:
            if not self._fitted[sub]:
                self._surrogates[sub].fit(np.array(self._points[sub]), np.array(self._values[sub]))
                self._fitted[sub] = True
            return float(np.ravel(self._surrogates[sub].predict(candidate.position[self._inputs[sub]][None]))[0])
        except Exception as error:  # a user's surrogate may raise anything
            if not self._complained:
                logger.warning("The surrogate failed (%r). The run goes on without its estimate.", error)
                self._complained = True
            return np.nan

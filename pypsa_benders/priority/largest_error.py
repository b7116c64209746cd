"""The paper's rule, and its two baselines."""

from __future__ import annotations

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.priority.base import Saved, Selector, SubproblemIndex
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.priority.estimators import Estimators

# As a share of the total cost. An estimate that the cuts refute by more than this counts as an error of this size.
_REFUTED = 2e-5


class LargestError(Selector):
    """Solve the ``batch`` sub-problems whose estimates lie furthest above the cut model, or that are overdue."""

    solves_all = False
    # In rounds. An estimate learns only from its own solves, so one that is too low would never be corrected.
    _longest_wait = 2.0

    def __init__(self, subs: SubproblemIndex, surrogate: object, seed: int, batch: int) -> None:
        self._estimators = Estimators(subs, surrogate, seed)
        self._batch = batch
        self._last_solved = np.zeros(len(subs))

    def estimate(self, candidate: Candidate) -> Floats:
        return self._estimators.estimate(candidate)

    def scores(self, candidate: Candidate) -> Floats:
        values = np.where(candidate.solved, candidate.values, candidate.estimates)
        with np.errstate(invalid="ignore"):
            errors = candidate.risk_weights * (values - candidate.cut_values) / max(abs(candidate.predicted), 1e-300)
        waited = np.maximum(candidate.iteration - self._last_solved, 0)
        # Where the estimates promise nothing, the sub-problems take turns.
        turns = -1 / (2 + waited)
        scores = np.where(errors > 0, errors, np.where(errors < -_REFUTED, _REFUTED * (1 + turns), turns))
        is_overdue = waited * self._batch > self._longest_wait * len(waited)
        return np.where(is_overdue, scores[np.isfinite(scores)].max(initial=0.0) + waited, scores)

    def wanted(self, candidate: Candidate, to_beat: float) -> int:
        return max(0, min(self._batch, len(candidate.values)) - int(candidate.solved.sum()))

    def learn(self, candidate: Candidate, sub: int, seconds: float) -> None:
        self._estimators.learn(candidate, sub)
        self._last_solved[sub] = candidate.iteration

    def saved(self) -> dict[str, np.ndarray]:
        return self._estimators.saved()

    def restore(self, saved: Saved) -> None:
        self._estimators.restore(saved)


class Random(LargestError):
    """Choose at random. The centre still moves by nearest-neighbour estimates."""

    def __init__(self, subs: SubproblemIndex, seed: int, batch: int) -> None:
        super().__init__(subs, "nearest", seed, batch)
        self._seed = seed

    def scores(self, candidate: Candidate) -> Floats:
        return np.random.default_rng([self._seed, candidate.iteration]).random(len(candidate.values))


class Perfect(LargestError):
    """Know every value beforehand. The schedule finds them by hidden solves, and puts them in the candidate."""

    peeks = True
    _longest_wait = np.inf

    def estimate(self, candidate: Candidate) -> Floats:
        return candidate.estimates

"""Run a public `Policy` in any schedule, guarded so that a faulty one costs only time."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.priority.base import Saved, Selector
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.priority.features import Observer
from pypsa_benders.priority.protocol import Features, Outcome, Policy
from pypsa_benders.proof.ledger import Proof

logger = logging.getLogger(__name__)

Answer = TypeVar("Answer")
# As a share of the total cost: beyond any real error, and far from overflow when added up.
_LARGEST = 1e12
# A policy's radius counts up to this factor from the usual one.
_MOST_RESIZING = 4.0


class Guided(Selector):
    """Asks the policy once for each state of a candidate. The policy sees nothing that it could change."""

    solves_all = False

    def __init__(self, proof: Proof, policy: Policy, seed: int, batch: int) -> None:
        self.observer, self._batch = Observer(proof, seed, batch), batch
        self._policy: Any = policy
        self._to_beat, self._complained = np.inf, set[str]()
        self._asked: tuple[int, int] | None = None
        self._chosen, self._rest = np.empty(0, int), np.empty(0)

    def features(self, candidate: Candidate) -> Features:
        return self.observer.features(candidate, self._to_beat)

    def estimate(self, candidate: Candidate) -> Floats:
        features = self.features(candidate)
        errors = features["expected_error"]
        if hasattr(self._policy, "estimate"):
            own = self._guarded("estimate", lambda: _numbers(self._policy.estimate(features), len(errors)))
            errors = errors if own is None else np.where(np.isnan(own), errors, own.clip(0.0, _LARGEST))
        money, weights = errors * self.observer.total(candidate), candidate.risk_weights
        return candidate.cut_values + np.divide(money, weights, out=np.zeros(len(money)), where=weights > 0)

    def scores(self, candidate: Candidate) -> Floats:
        self._ask(candidate)
        scores = np.argsort(np.argsort(self._rest, kind="stable")).astype(float)
        scores[self._chosen] = 2 * len(scores) - np.arange(len(self._chosen))
        return scores

    def wanted(self, candidate: Candidate, to_beat: float) -> int:
        self._to_beat = to_beat
        self._ask(candidate)
        # Without a solve, the master would propose the same candidate again.
        return max(len(self._chosen), int(not candidate.solved.any()))

    def wants_check(self, centre: Candidate, to_beat: float, usual: bool) -> bool:
        if not hasattr(self._policy, "check"):
            return usual
        self._to_beat = to_beat
        features = self._with(centre, {"due": usual})
        answer = self._guarded("check", lambda: bool(self._policy.check(features)))
        return usual if answer is None else answer

    def radius(self, candidate: Candidate, step: Mapping[str, float]) -> float:
        usual = step["radius"]
        if not hasattr(self._policy, "radius"):
            return usual
        features = self._with(candidate, step)
        answer = self._guarded("radius", lambda: _positive(self._policy.radius(features)))
        return usual if answer is None else float(np.clip(answer, usual / _MOST_RESIZING, usual * _MOST_RESIZING))

    def learn(self, candidate: Candidate, sub: int, seconds: float) -> None:
        outcome = Outcome(int(sub), self.observer.learn(candidate, sub), seconds)
        if hasattr(self._policy, "observe"):
            self._guarded("observe", lambda: self._policy.observe(outcome))

    def saved(self) -> dict[str, np.ndarray]:
        state = self._guarded("state", lambda: _arrays(getattr(self._policy, "state", {}))) or {}
        return self.observer.saved() | {self._prefix + name: array for name, array in state.items()}

    def restore(self, saved: Saved) -> None:
        self.observer.restore(saved)
        own = {name.removeprefix(self._prefix): array for name, array in saved.items() if name.startswith(self._prefix)}
        if state := {name: array if array.ndim else array.item() for name, array in own.items()}:
            self._guarded("state", lambda: setattr(self._policy, "state", state))

    @property
    def _prefix(self) -> str:
        """A run may be resumed with another kind of policy, which must not get this one's state."""
        return f"policy.{type(self._policy).__name__}."

    def _with(self, candidate: Candidate, more: Mapping[str, float]) -> Features:
        """Return the features, and more that are the same for all sub-problems."""
        shape = candidate.values.shape
        return {**self.features(candidate), **{name: np.broadcast_to(float(more[name]), shape) for name in more}}

    def _ask(self, candidate: Candidate) -> None:
        solved = candidate.solved
        if self._asked == (asked := (candidate.iteration, int(solved.sum()))):
            return
        features = self.features(candidate)
        # Workers that the choice leaves idle take these, as does a run whose policy has failed.
        self._asked, self._rest = asked, features["expected_error"] * (1 + features["waited"])
        chosen = np.empty(0, int)
        if not solved.all():
            answer = self._guarded("choose", lambda: _positions(self._policy.choose(features), len(solved)))
            chosen = np.argsort(-self._rest)[: self._batch * (not solved.any())] if answer is None else answer
        self._chosen = chosen[~solved[chosen]]

    def _guarded(self, name: str, call: Callable[[], Answer]) -> Answer | None:
        try:
            return call()
        except Exception as error:  # a user's policy may raise anything
            if name not in self._complained:
                logger.warning("The policy's %s failed (%r). The run goes on without it.", name, error)
                self._complained.add(name)
            return None


def _positions(answer: Any, count: int) -> Ints:
    """Return a choice as positions without repeats. It may also be one position, a mask, or None."""
    if answer is None:
        return np.empty(0, int)
    # A generator may never end.
    listed = [each for each, _ in zip(answer, range(2 * count), strict=False)] if np.iterable(answer) else [answer]
    chosen = np.array(listed)
    if chosen.dtype == bool and chosen.shape == (count,):
        return np.flatnonzero(chosen)
    if listed and (chosen.ndim != 1 or chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= count):
        raise ValueError(f"it must return whole numbers from 0 to {count - 1}, not {listed[:5]}")
    return np.array(list(dict.fromkeys(chosen.tolist())), int)


def _numbers(answer: Any, count: int) -> Floats:
    if (numbers := np.array(answer, float)).shape != (count,):
        raise ValueError(f"it must return {count} numbers, not an array of shape {numbers.shape}")
    return numbers


def _positive(answer: Any) -> float:
    if not 0 < (number := float(answer)) < np.inf:
        raise ValueError(f"it must return a number above 0, not {number}")
    return number


def _arrays(state: Any) -> dict[str, np.ndarray]:
    arrays = {name: np.array(value) for name, value in state.items()}
    for name, array in arrays.items():
        if not isinstance(name, str) or array.dtype.kind not in "biufU":
            raise ValueError(f"it must map names to numbers, texts or arrays of them, and {name!r} does not")
    return arrays

"""The surrogate ``"mlp"``: one neural network for all sub-problems, which predicts the cut model's error.

The error grows along the step from a sub-problem's nearest solve, and its gradient is the turn of the slopes on the
way. Each solve thus gives one value to learn from, and a slope for each capacity. Years differ in how sharply their
costs bend, but bend in much the same directions, so each learns from the others.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.priority.base import Saved, SubproblemIndex, recent
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.priority.cut_error import BanditTuning, corrected
from pypsa_benders.priority.planes import PlaneKeeper
from pypsa_benders.priority.torch_extra import import_torch, own_torch
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.packing import packed, stored, unpacked

_HIDDEN, _STEPS, _LEARNING_RATE, _SLOPE_WEIGHT = 16, 5, 0.02, 1.0
# Costs bend less as the steps shrink, so old solves mislead.
_ROUNDS_KEPT, _FEWEST_KEPT, _MOST_KEPT, _MEMORY = 4, 40, 400, 0.5


@dataclass
class Knowledge:
    """The weights, and the examples to train on.

    Attributes
    ----------
    sharpness
        How far each sub-problem's slopes have lately turned. It scales the network's output to money.
    metric
        What a unit of each input counts for in a step's length, or 0 while the input has never moved.
    examples
        A row for each solve: the step's direction, the turn of the slopes, and the error for each unit of length.
    """

    hidden: Floats = field(metadata=stored("hidden"))
    gains: Floats = field(metadata=stored("gains"))
    sharpness: Floats = field(metadata=stored("sharpness"))
    metric: Floats = field(metadata=stored("metric"))
    examples: Floats = field(metadata=stored("examples"))


class SharedMLP:
    """Predicts errors for the `Bandit`. It trains a little on the news whenever a new candidate comes up."""

    def __init__(self, proof: Proof, seed: int) -> None:
        import_torch()
        self._keeper, self._subs = PlaneKeeper(proof), SubproblemIndex.of(proof.problem)
        subs, _, width = self._keeper.planes.points.shape
        hidden = np.random.default_rng(seed).normal(0, 1 / _HIDDEN / max(width, 1) ** 0.5, (width, _HIDDEN))
        empty = np.zeros(subs), np.zeros((subs, width)), np.empty((0, 2 * width + 1))
        self._known = Knowledge(hidden, np.array([-1.0, -3.0]), *empty)
        self._kept = int(np.clip(_ROUNDS_KEPT * subs, _FEWEST_KEPT, _MOST_KEPT))
        self._optimizer: Any = None
        self._priors: dict[int, Floats] = {}

    def posterior(self, candidate: Candidate) -> Floats:
        prior = recent(self._priors, candidate.iteration, lambda: self._predict(candidate))
        return corrected(prior, candidate, self._subs, BanditTuning())

    def learn(self, candidate: Candidate, sub: int) -> None:
        known, planes = self._known, self._keeper.planes
        steps, nearest = self._steps(candidate, np.array([sub]))
        length, slopes = np.linalg.norm(steps), planes.slopes[sub, nearest[0]].copy()
        error, first = max(candidate.values[sub] - candidate.cut_values[sub], 0.0), not planes.counts[sub]
        self._keeper.learn(candidate, sub)
        metric = known.metric[sub]
        turn = np.divide(planes.slopes[sub, 0] - slopes, metric, out=np.zeros(len(metric)), where=metric > 0)
        if first or not length or not np.isfinite(error) or not (size := np.linalg.norm(turn)):
            return
        # The error is measured against the sharpness known before, since that is all that a prediction has.
        before = known.sharpness[sub] or size
        example = np.concatenate([steps[0] / length, turn / size, [min(error / length / before, 3.0)]])
        known.examples = np.vstack([known.examples[1 - self._kept :], example])
        known.sharpness[sub] = before**_MEMORY * size ** (1 - _MEMORY)

    def saved(self) -> dict[str, np.ndarray]:
        return packed(self._known, "mlp") | packed(self._keeper.planes, "planes")

    def restore(self, saved: Saved) -> None:
        self._known = unpacked(self._known, "mlp", saved)
        self._keeper.planes = unpacked(self._keeper.planes, "planes", saved)

    def _steps(self, candidate: Candidate, subs: np.ndarray) -> tuple[Floats, np.ndarray]:
        """Return the step to the candidate from each sub-problem's nearest solve, and which solve that is."""
        z, position = (self._keeper.inputs(each)[subs] for each in (candidate.z, candidate.position))
        self._known.metric[subs] = metric = np.divide(position, z, out=self._known.metric[subs], where=z != 0)
        steps = (z[:, None] - self._keeper.planes.points[subs]) * metric[:, None]
        nearest = np.linalg.norm(steps, axis=2).argmin(axis=1)
        return steps[np.arange(len(subs)), nearest], nearest

    def _predict(self, candidate: Candidate) -> Floats:
        known = self._known
        if not len(known.examples):
            return np.zeros(len(self._subs))
        self._train()
        steps, _ = self._steps(candidate, np.arange(len(self._subs)))
        sharpness = np.where(known.sharpness > 0, known.sharpness, known.sharpness.max())
        errors = _forward(known.hidden, np.exp(known.gains), steps, np.linalg.norm(steps, axis=1))
        return np.nan_to_num(sharpness * errors, posinf=0.0)

    def _train(self) -> None:
        with own_torch() as torch:
            if self._optimizer is None:
                # The tensors share their memory with the arrays, which therefore always hold the weights.
                tensors = [torch.from_numpy(each).requires_grad_() for each in (self._known.hidden, self._known.gains)]
                rates = _LEARNING_RATE / _HIDDEN**0.5, 2 * _LEARNING_RATE
                self._optimizer = torch.optim.Adam(
                    [{"params": [t], "lr": r} for t, r in zip(tensors, rates, strict=True)]
                )
            hidden, gains = (group["params"][0] for group in self._optimizer.param_groups)
            directions, turns, errors = torch.from_numpy(self._known.examples).split([len(hidden), len(hidden), 1], 1)
            for _ in range(_STEPS):
                self._optimizer.zero_grad()
                predicted = _forward(hidden, gains.exp(), directions, 1.0)
                # The gamma deviance judges errors of all sizes alike, and is least at their mean.
                misfit = (errors[:, 0] / predicted + predicted.log()).mean()
                slopes = (directions @ hidden > 0).double() @ hidden.T
                (0.1 * misfit + _SLOPE_WEIGHT * (slopes - turns).square().sum(1).mean()).backward()
                self._optimizer.step()


def _forward(hidden: Any, gains: Any, steps: Any, lengths: Any) -> Any:
    """Each hidden unit is a kink in the cost. The second term stands for the kinks that none has learned."""
    return gains[0] * (steps @ hidden).clip(min=0).sum(1) + gains[1] * lengths

"""Fit the network to the perfect surrogate: to its estimates, and to its choices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.learning import perceptron
from pypsa_benders.priority.torch_extra import own_torch

_EPOCHS, _BATCH, _FEWEST_STEPS, _MOST_STEPS = 25, 64, 200, 4000
_LEARNING_RATE, _DECAY = 5e-3, 0.05
# One surprise of a thousand times the usual error must not outweigh all other lessons.
_LARGEST_ERROR = 30.0


def imitate(lessons: Sequence[Floats], random: np.random.Generator) -> dict[str, Floats]:
    """Return the network's weights."""
    steps = int(np.clip(_EPOCHS * len(lessons) // _BATCH, _FEWEST_STEPS, _MOST_STEPS))
    with own_torch("Training") as torch:
        weights = {
            name: torch.from_numpy(random.normal(0, 0.7 * shape[0] ** -0.5, shape) * (len(shape) - 1)).requires_grad_()
            for name, shape in perceptron.SHAPES.items()
        }
        optimizer = torch.optim.AdamW(weights.values(), _LEARNING_RATE, weight_decay=_DECAY)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
        for _ in range(steps if lessons else 0):
            batch = [torch.from_numpy(lessons[k]) for k in random.integers(len(lessons), size=_BATCH)]
            present = torch.nn.utils.rnn.pad_sequence([each.new_ones(len(each)) for each in batch], batch_first=True)
            table = torch.nn.utils.rnn.pad_sequence(batch, batch_first=True)
            optimizer.zero_grad()
            _loss(weights, table.double(), present.double()).backward()
            torch.nn.utils.clip_grad_norm_(weights.values(), 1.0)
            optimizer.step()
            schedule.step()
        return {name: weight.detach().numpy().round(5) for name, weight in weights.items()}


def _loss(weights: dict[str, Any], table: Any, present: Any) -> Any:
    rows, errors = table[..., :-1], table[..., -1]
    sizes, priorities = perceptron.forward(weights, rows, present)
    unsolved = present * (1 - rows[..., -1])
    # Tweedie's loss fits the mean, which is what adds up to a candidate's cost, and copes with errors of zero.
    misfit = errors.clip(max=_LARGEST_ERROR) * (-sizes / 2).exp() + (sizes / 2).exp()
    # A near miss of the largest error is nearly as good as a hit.
    shares = unsolved * errors**2
    shares = shares / (shares.sum(-1, keepdim=True) + 1e-30)
    choices = (priorities - 1e4 * (1 - unsolved)).log_softmax(-1)
    return (unsolved * misfit).sum() / unsolved.sum() - (shares * choices).sum(-1).mean()

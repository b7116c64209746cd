"""Improve a policy's habits by the policy gradient, with the solves that it takes to reach the gap as their cost.

A single choice hardly shows in the length of a run. So it is the habits that are drawn at random, once for a whole
episode, and each draw plays against its mirror image on the same problem (parameter-exploring policy gradients).
"""

from __future__ import annotations

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.priority.torch_extra import own_torch

# In the order of `HABITS`: a change that shows in a run's length, but does not ruin it.
_SPREADS = np.array([0.5, 0.5, 0.4, 0.4, 0.8, 0.5, 0.4, 1.0, 0.5, 0.5, 0.5, 0.3])
# Few episodes are little evidence, so the step grows with their number, up to this many pairs.
_RATE, _FULL_EVIDENCE = 0.6, 16
_LONGEST_STEP, _LARGEST_HABIT = 1.0, 10.0


def trials(habits: Floats, problems: int, random: np.random.Generator) -> Floats:
    """Return a pair of habits to try for each problem."""
    changes = _SPREADS * random.standard_normal((problems, 1, len(habits)))
    return habits + np.array([[1.0], [-1.0]]) * changes


def reinforce(habits: Floats, tried: Floats, solves: Floats, round_number: int) -> Floats:
    """Return better habits, given the solves that each trial took."""
    # In logarithms, a tenth saved counts the same on every problem.
    rewards = -np.log(solves)
    advantages = rewards - rewards.mean(axis=1, keepdims=True)
    with own_torch("Training") as torch:
        mean = torch.from_numpy(habits / _SPREADS).requires_grad_()
        likelihoods = torch.distributions.Normal(mean, 1.0).log_prob(torch.from_numpy(tried / _SPREADS)).sum(-1)
        (torch.from_numpy(advantages) * likelihoods).sum().backward()
        step = _RATE * min(1.0, _FULL_EVIDENCE / len(solves)) / round_number**0.5 * mean.grad.numpy()
    better = habits + _SPREADS * step.clip(-_LONGEST_STEP, _LONGEST_STEP)
    return better.clip(-_LARGEST_HABIT, _LARGEST_HABIT).round(5)

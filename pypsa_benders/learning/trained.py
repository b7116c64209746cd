"""A policy that `train` has made. It runs on NumPy alone."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from importlib.resources import as_file, files
from typing import Any

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.learning import perceptron, policy_file
from pypsa_benders.priority.adaptive import worth_solving
from pypsa_benders.priority.cut_error import BanditTuning
from pypsa_benders.priority.protocol import Features
from pypsa_benders.validation import checks_keywords

HABITS = (
    *("caution", "early_caution", "grudge", "early_grudge", "fairness", "early_fairness", "variety", "thoroughness"),
    *("growth", "early_growth", "shrinking", "check_margin"),
)
"""What reinforcement learns on top of the network. At zero, the policy is the plain imitation, and does not steer."""

SHAPES = perceptron.SHAPES | {"habits": (len(HABITS),)}


@dataclass(frozen=True, eq=False)
class TrainedPolicy:
    """A `Policy` with fixed weights, so one object can serve any number of runs.

    Attributes
    ----------
    training
        The settings that it was trained with.
    curve
        The learning curve, with an entry for each round. ``pandas.DataFrame(policy.curve)`` makes a table of it.
    """

    weights: dict[str, Floats] = field(repr=False)
    training: dict[str, Any] = field(default_factory=dict)
    curve: list[dict[str, float]] = field(default_factory=list, repr=False)

    def choose(self, features: Features) -> Ints:
        errors, priorities = self._judge(features)
        solved, more = features["solved"] > 0, np.exp(self._habits["thoroughness"])
        usual = BanditTuning()
        tuning = BanditTuning(
            nothing_found=usual.nothing_found * more**2, enough_found=usual.enough_found * np.sqrt(more)
        )
        errors = np.where(solved, features["error"], errors)
        count = worth_solving(errors, solved, features["room"][0], int(features["batch"][0]), tuning)
        return np.argsort(np.where(solved, np.inf, -priorities), kind="stable")[:count]

    def estimate(self, features: Features) -> Floats:
        return self._judge(features)[0]

    def radius(self, features: Features) -> float:
        habits = self._habits
        after_serious_step = habits["growth"] + perceptron.earliness(features) * habits["early_growth"]
        change = after_serious_step if features["serious"][0] else -habits["shrinking"]
        # A step that was judged on some sub-problems counts for their share, as in the search's own rule.
        return float(features["radius"][0] * np.exp(change * features["solved"].mean()))

    def check(self, features: Features) -> bool:
        if (margin := self._habits["check_margin"]) == 0:
            return bool(features["due"][0])
        is_near = features["gap"][0] <= features["target"][0] * np.exp(-margin)
        return bool(is_near and features["due"][0] if margin > 0 else is_near or features["due"][0])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy to a file for `load_policy`. Only another policy is ever replaced."""
        policy_file.write(path, self.weights, self.training, self.curve)

    @property
    def _habits(self) -> dict[str, float]:
        return dict(zip(HABITS, self.weights["habits"], strict=True))

    def _judge(self, features: Features) -> tuple[Floats, Floats]:
        rows, habits, early = perceptron.inputs(features), self._habits, perceptron.earliness(features)
        sizes, priorities = perceptron.forward(self.weights, rows, np.ones(len(rows)))
        # Caution overrates errors, so the centre moves less readily. A grudge favours those who erred before.
        sizes = sizes + habits["caution"] + early * habits["early_caution"]
        grudge = (habits["grudge"] + early * habits["early_grudge"]) * perceptron.relative(features["mean_error"])
        # Fairness favours those who have waited long, and variety holds back those who were solved last.
        fairness = (habits["fairness"] + early * habits["early_fairness"]) * features["waited"].clip(max=4)
        variety = habits["variety"] * np.log(features["waited"] + 0.05)
        return perceptron.unit(features) * np.exp(sizes), priorities + grudge + fairness + variety


@checks_keywords()
def load_policy(path: str | os.PathLike[str]) -> TrainedPolicy:
    """Read a policy that `train` made, to pass as ``surrogate``. Neither this nor the policy needs torch.

    Parameters
    ----------
    path
        A file that the policy's ``save`` or ``pypsa-benders train`` wrote.

    Returns
    -------
    TrainedPolicy
        The policy, with its ``training`` settings and its learning ``curve``.

    Raises
    ------
    InputError
        If the file is missing, damaged, no policy, or from a later release.

    Examples
    --------
    >>> policy = pypsa_benders.load_policy("mine.policy")
    >>> pypsa_benders.solve("grid.nc", surrogate=policy, progress=False).condition
    'optimal'
    """
    return TrainedPolicy(*policy_file.read(path, SHAPES))


def shipped_policy() -> TrainedPolicy:
    """Return the policy behind ``surrogate="learned"``."""
    with as_file(files("pypsa_benders.learning") / "learned.policy") as path:
        return load_policy(path)

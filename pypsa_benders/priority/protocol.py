"""The public face of a policy: what it sees, what it answers, and what it is told."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError

Features = Mapping[str, Floats]
"""Named arrays without units, with one entry for each sub-problem. ``docs/policies.md`` lists them."""


@dataclass(frozen=True)
class Outcome:
    """What a solve has shown.

    Attributes
    ----------
    sub
        The sub-problem's position in the features.
    error
        How far its cost lay above the cut model, times its probability, as a share of the total cost.
    seconds
        How long the solve took.
    """

    sub: int
    error: float
    seconds: float


@runtime_checkable
class Policy(Protocol):
    """Picks the sub-problems to solve. Pass one as ``surrogate``; a bad one costs time, never correctness.

    It needs no base class, and only the method `choose`. These are used if it has them:

    ``observe(outcome)``
        Is told of every solve, with the ``sub``-problem, the ``error`` that was found, and its ``seconds``.
    ``estimate(features)``
        Returns each sub-problem's error, in place of ``features["expected_error"]``, to judge the candidate by.
    ``radius(features)``
        Returns the trust region's next radius, in place of ``features["radius"]``.
    ``check(features)``
        Tells whether to solve all that the centre still lacks, in place of ``features["due"]``.
    ``state``
        A dict of numbers and arrays, which checkpoints keep.
    """

    def choose(self, features: Features) -> Iterable[int]:
        """Return the sub-problems to solve next at this candidate, the most urgent first, or none to leave it."""


def is_policy(surrogate: object) -> bool:
    """Tell a policy from a regressor or a name, and refuse the class of one."""
    if not callable(getattr(surrogate, "choose", None)):
        return False
    if isinstance(surrogate, type):
        name = surrogate.__name__
        raise InputError(f"surrogate must be an instance, not a class. Pass {name}() instead of {name}.")
    return True

"""What an earlier run has left, matched to the problem in hand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pypsa_benders.arrays import Floats, Ints

UNMATCHED = -1


@dataclass(frozen=True)
class Start:
    """Hints for a method. They may be stale, or from an unrelated network, and the proof believes none of them.

    Attributes
    ----------
    capacities
        For each first-stage variable, its old value in the user's units, or NaN. It may lie outside the new limits.
    scenarios
        For each scenario, the position of the old one of its name, or ``UNMATCHED``.
    variables
        For each first-stage variable, the position of the old one of its name, or ``UNMATCHED``.
    own
        The arrays that the old method kept for itself, as it named them.
    """

    capacities: Floats
    scenarios: Ints = field(default_factory=lambda: np.empty(0, int))
    variables: Ints = field(default_factory=lambda: np.empty(0, int))
    own: Mapping[str, np.ndarray] = field(default_factory=dict)

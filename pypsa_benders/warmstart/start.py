"""What an earlier run has left, matched to the problem in hand."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.proof.cuts import Cut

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
    links
        The values of the master's other columns, or NaN. None if all are unknown.
    cuts
        Returns cuts of the problem in hand, which are made from the old duals only when a method asks for them.
    operation
        Each block's scaled operation at these capacities and links, or None. It is empty if none is known.
    is_close
        Whether the old run had the same time steps and blocks, so that its cuts say much about this problem.
    unchanged
        The sub-problems whose cuts were made of equal blocks, and so include those that need no solve.
    """

    capacities: Floats
    scenarios: Ints = field(default_factory=lambda: np.empty(0, int))
    variables: Ints = field(default_factory=lambda: np.empty(0, int))
    own: Mapping[str, np.ndarray] = field(default_factory=dict)
    links: Floats | None = None
    cuts: Callable[[], Sequence[Cut]] = tuple
    operation: Sequence[Floats | None] = ()
    is_close: bool = False
    unchanged: frozenset[int] = frozenset()

    @property
    def is_useful(self) -> bool:
        """Whether it knows at least half of the capacities."""
        return bool(2 * np.isfinite(self.capacities).sum() >= len(self.capacities))

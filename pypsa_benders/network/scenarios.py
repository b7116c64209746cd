"""The one shape that every input takes at the entrance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
from pypsa import Network

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.model import Risk


@dataclass(frozen=True)
class Scenarios:
    """Weather years with their probabilities, and the network that will hold the result.

    Attributes
    ----------
    network
        Returns a fresh network without scenarios for a name. The caller may change it.
    joint
        Where results go: the user's own network if they passed just that, or else a new one.
    positions
        Only for years that came with time axes of their own: for each name, the position in
        ``joint.snapshots`` of each of that year's snapshots. ``joint`` is then no model of the problem,
        since a shorter year leaves some of its snapshots unused.
    has_chosen
        Whether the years hold only the snapshots that the user chose.
    given
        The user's own networks, which the user's functions may refer to.
    """

    names: list[str]
    weights: Floats
    risk: Risk | None
    network: Callable[[str], Network]
    joint: Network
    positions: dict[str, pd.Index] | None = None
    has_chosen: bool = False
    given: tuple[Network, ...] = ()

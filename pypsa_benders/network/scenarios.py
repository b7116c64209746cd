"""The one shape that every input takes at the entrance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from pypsa import Network

from pypsa_benders.arrays import Floats
from pypsa_benders.network.origin import Origin
from pypsa_benders.problem.model import Risk


@dataclass(frozen=True)
class Scenarios:
    """Weather years with their probabilities, and the network that will hold the result.

    Attributes
    ----------
    network
        Returns a fresh network without scenarios for a name, on that year's own time axis. The caller may change it.
    joint
        Where results go: the user's own network if they passed just that, or else a new one.
    positions
        Only for years of unlike length or weightings: for each name, the position in
        ``joint.snapshots`` of each of that year's snapshots. ``joint`` is then no model of the problem,
        since a shorter year leaves some of its snapshots unused.
    has_chosen
        Whether the years hold only the snapshots that the user chose.
    given, files
        The user's own networks, which the user's functions may refer to, and the files that were read.
    origins
        By name, what the years had of their own, if we joined them.
    is_prepared
        Whether the model that ``joint`` holds is the one to solve.
    """

    names: list[str]
    weights: Floats
    risk: Risk | None
    network: Callable[[str], Network]
    joint: Network
    positions: dict[str, pd.Index] | None = None
    has_chosen: bool = False
    given: tuple[Network, ...] = ()
    files: tuple[Path, ...] = ()
    origins: dict[str, Origin] = field(default_factory=dict)
    is_prepared: bool = False

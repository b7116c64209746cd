"""The entrance: every way to pass weather years becomes one `Scenarios`."""

from __future__ import annotations

from typing import Any

import pypsa

from pypsa_benders.errors import InputError
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.slicing import from_network


def gather(source: Any, *, weights: Any = None, split_years: bool | int | str | None = None) -> Scenarios:
    """Bring the user's input into the one shape that the rest of the package reads."""
    if not isinstance(source, pypsa.Network) or weights is not None or split_years:
        raise InputError("Pass one pypsa.Network, without weights or split_years.")
    return from_network(source)

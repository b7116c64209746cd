"""A network whose linopy model the user has made already."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import pypsa

from pypsa_benders.errors import InputError
from pypsa_benders.network import private
from pypsa_benders.network.keywords import ABOUT_THE_MODEL

ON_THE_YEARS = "weights", "split_years", "transmission_iterations"


@dataclass(frozen=True)
class Prepared:
    """Stands for the network among the inputs of `solve`, so that its model is used and no new one is built."""

    network: pypsa.Network


def keywords_of_model(network: Any, given: Collection[str]) -> dict[str, Any]:
    """Return the keywords that the network's model was made with, as far as the results depend on them."""
    if not isinstance(network, pypsa.Network):
        raise InputError(f"solve_model needs a pypsa.Network with its model, not {type(network).__name__}.")
    if (window := private.window_of_model(network)) is None:
        raise InputError("The network has no model. Call n.optimize.create_model() first, or use solve().")
    for name in given:
        if name in (*ABOUT_THE_MODEL, *ON_THE_YEARS):
            raise InputError(f"solve_model cannot take {name}, since the model is built already. Use solve().")
    periods, commitment = private.mode(network)
    return {
        "snapshots": None if window.equals(network.snapshots) else window,
        "multi_investment_periods": periods,
        "linearized_unit_commitment": commitment,
    }

"""Weights in the form of PyPSA's ``optimize_mga``, by the names of the first-stage variables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_benders.errors import InputError
from pypsa_benders.network.layout import listing
from pypsa_benders.validation import is_number, require

Weights = dict[tuple[str, str], float]

_EXAMPLE = "such as {'Generator': {'p_nom': {'wind': 1}}}"


def capacity_variable(component: str, name: object) -> tuple[str, str]:
    """Return the name of an asset's first-stage variable."""
    return f"{component}-{nominal_attrs[component]}", str(name)


def capacity_weights(objective: str, weights: Any, network: pypsa.Network, capacities: pd.Series) -> Weights:
    """Check one objective. As in PyPSA, an asset that is not among the extendable ``capacities`` counts for nothing."""
    subject, found = f"The objective {objective!r}", Weights()
    require(subject, weights, isinstance(weights, Mapping), f"a dict {_EXAMPLE}")
    for component, attributes in weights.items():
        if component not in nominal_attrs:
            raise InputError(f"{subject} names {component!r}, which is not one of {', '.join(nominal_attrs)}.")
        require(subject, weights, isinstance(attributes, Mapping), f"a dict {_EXAMPLE}")
        extendable = [name for kind, name in capacities.index if kind == component]
        for attribute, given in attributes.items():
            if attribute != nominal_attrs[component]:
                raise InputError(
                    f"{subject} can weigh only capacities: {nominal_attrs[component]!r} of a {component}, "
                    f"not {attribute!r}."
                )
            by_name = _by_name(subject, dict.fromkeys(extendable, given) if is_number(given) else given)
            assets = network.components[component].static.index.get_level_values(-1)
            if unknown := [repr(name) for name in by_name if name not in assets]:
                raise InputError(f"{subject} names the {component} {listing(unknown)}, which the network lacks.")
            found |= {capacity_variable(component, name): by_name[name] for name in extendable if by_name.get(name)}
    if not found:
        raise InputError(f"{subject} gives no weight to any extendable capacity.")
    return found


def _by_name(subject: str, given: Any) -> dict[Any, float]:
    require(f"{subject}'s weights", given, isinstance(given, Mapping | pd.Series), "a number, a dict or a Series")
    found: dict[Any, float] = {}
    for label, weight in given.items():
        # The tables of a network with scenarios have each asset once in each.
        name = label[-1] if isinstance(label, tuple) else label
        weight = int(weight) if pd.api.types.is_bool(weight) else weight
        require(f"{subject}'s weight of {name!r}", weight, is_number(weight) and math.isfinite(weight), "a number")
        if found.setdefault(name, float(weight)) != weight:
            raise InputError(f"{subject} gives {name!r} different weights, but it has one capacity for all years.")
    return found

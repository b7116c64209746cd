"""Data for which PyPSA's model of one scenario depends on the other scenarios."""

from __future__ import annotations

import pandas as pd
import pypsa

from pypsa_benders.network import private
from pypsa_benders.network.keywords import ModelOptions

# Kirchhoff's voltage law takes these from the first scenario.
_IMPEDANCES = {
    "Line": ("x", "r"),
    "Transformer": ("x", "r", "s_nom", "tap_ratio", "b", "g"),
}


def differing_impedances(network: pypsa.Network) -> str | None:
    """The first attribute behind the branches' impedances that differs between scenarios.

    The network's dependent values must be calculated, so that line types are applied.
    """
    for kind, attributes in _IMPEDANCES.items():
        for attribute in attributes:
            if _differs(network.components[kind].static[attribute]):
                return f"{kind}.{attribute}"
    if len(network.components["Line"].static) and _differs(network.components["Bus"].static["v_nom"]):
        return "Bus.v_nom"
    return None


def scenarios_interact(network: pypsa.Network, options: ModelOptions) -> bool:
    """Whether PyPSA draws a scenario's growth limits or relaxed commitment from all scenarios."""
    carriers = network.components["Carrier"].static
    # The tightest growth limit of each kind applies.
    if options.multi_investment_periods and any(_differs(carriers[a]) for a in ("max_growth", "max_relative_growth")):
        return True
    # Two tightening constraints are added only if their condition holds in every scenario.
    for component in with_commitment(network):
        names = component.committables
        start, stop = (component.da[cost].sel(name=names) for cost in ("start_up_cost", "shut_down_cost"))
        for condition in (start == stop, component.da["p_min_pu"].sel(name=names) >= 0):
            if (condition.any("scenario") != condition.all("scenario")).any():
                return True
    return False


def common_big_m(network: pypsa.Network, options: ModelOptions) -> dict[str, float]:
    """The big-M that PyPSA derives from all scenarios together, for each component that needs one."""
    if options.committable_big_m is not None:
        return {}
    return {c.name: private.inferred_big_m(network, c.name) for c in with_commitment(network)}


def with_commitment(network: pypsa.Network) -> list[pypsa.Components]:
    """The components that have a committable asset."""
    return [c for c in network.components if "committable" in c.defaults.index and c.static["committable"].any()]


def _differs(values: pd.Series) -> bool:
    return len(values) > 0 and bool((values.groupby(level="name").nunique(dropna=False) > 1).any())

"""Faults of a network that can be named before, or instead of, an obscure error from PyPSA."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pypsa
from pypsa.constants import RE_INVARIANT_ATTRS
from pypsa.descriptors import nominal_attrs

from pypsa_benders.arrays import Ints
from pypsa_benders.errors import BendersError, InputError, UnsupportedError
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import listing
from pypsa_benders.network.scenarios import Scenarios

_RUNNING_COSTS = (
    "marginal_cost",
    "marginal_cost_quadratic",
    "marginal_cost_storage",
    "spill_cost",
    "stand_by_cost",
    "start_up_cost",
    "shut_down_cost",
)
# Where one of these is NaN, PyPSA drops a row or a term without a word. Only the limits may be infinite.
_AMOUNTS = re.compile(
    r"inflow|standing_loss|efficiency(_store|_dispatch|\d*)|rate\d+|e_initial|state_of_charge_initial|sign"
)
_LIMITS = re.compile(r"[pes]_(min|max)_pu|max_hours")


@contextmanager
def naming_errors(scenario: str | None) -> Iterator[None]:
    """Turn what PyPSA raises for a network into our errors, which name the scenario."""
    place = "" if scenario is None else f"Scenario {scenario!r}: "
    try:
        yield
    except BendersError as error:
        if scenario is None:
            raise
        raise type(error)(f"{place}{error}") from None
    except NotImplementedError as error:
        raise UnsupportedError(f"{place}PyPSA cannot model this network: {error}") from error
    except (ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        cause = " ".join(str(error).split())
        kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
        raise InputError(f"{place}PyPSA cannot build the model: {kind}{cause}") from error


def check_scenarios(scenarios: Scenarios, options: ModelOptions) -> None:
    """Raise for what is wrong with all scenarios together."""
    joint = scenarios.joint
    if joint.components["Bus"].static.empty:
        raise InputError("The network has no buses.")
    assets = [component for component in joint.components if component.name in nominal_attrs]
    if not any(component.static["active"].any() for component in assets):
        raise InputError("The network has no active generator, storage or branch, so nothing can be optimised.")
    if options.multi_investment_periods and not joint.has_periods:
        raise InputError("multi_investment_periods=True needs a network with investment periods.")

    allows_commitment = options.linearized_unit_commitment or options.integer_operation
    if not allows_commitment and (names := _flagged(assets, "committable")):
        raise UnsupportedError(
            f"Integer operation is not supported, and these assets are committable: {names}. "
            "Pass linearized_unit_commitment=True to solve PyPSA's linear relaxation."
        )
    if names := _flagged(assets, "maintainable"):
        raise UnsupportedError(
            f"Integer operation is not supported, and maintenance scheduling needs it: {names}. "
            "Put fixed outages in p_max_pu instead."
        )
    if scenarios.risk is not None:
        for component in assets:
            if _is_set(component, "marginal_cost_quadratic"):
                raise UnsupportedError(
                    f"CVaR with quadratic costs ({component.name}.marginal_cost_quadratic) is not supported, "
                    "as in PyPSA. Remove one of the two."
                )
    costs = (*_RUNNING_COSTS, "capital_cost", "overnight_cost", "fom_cost")
    priced = any(_is_set(component, cost) for component in assets for cost in costs)
    if len(scenarios.names) > 1 and not priced:
        raise InputError("No asset has a cost in any scenario, so there is nothing to minimise.")


def check_invariants(network: pypsa.Network) -> None:
    """Raise if what PyPSA needs to be the same in all scenarios is not."""
    for component in network.components:
        static = component.static
        invariant = static[[name for name in static if RE_INVARIANT_ATTRS.fullmatch(name)]]
        if static.index.nlevels == 1 or invariant.empty:
            continue
        differs = invariant.groupby(level="name", sort=False).nunique(dropna=False) > 1
        for attribute in differs.columns[differs.any()]:
            name = differs[attribute].idxmax()
            raise InputError(
                f"{attribute} of {component.name} {name!r} must be the same in all scenarios, "
                f"but is {static[attribute].xs(name, level='name').to_dict()}."
            )


def check_costs(network: pypsa.Network, snapshots: Ints | None) -> None:
    """Raise for a NaN cost, which PyPSA would read as zero, and for an infinite one."""
    for component in network.components:
        if component.name not in nominal_attrs:
            continue
        static = component.static[component.static["active"]]
        extendable = static[static[f"{nominal_attrs[component.name]}_extendable"]]
        faults = {"capital_cost": _undefined(extendable["capital_cost"][extendable["overnight_cost"].isna()])}
        for cost in _RUNNING_COSTS:
            if cost in component.defaults.index and cost in static:
                faults[cost] = _with_gaps(component, cost, static, network, snapshots, infinite=True)
        for cost, names in faults.items():
            if names:
                culprits = listing([repr(name) for name in names])
                raise InputError(f"{cost} is NaN or infinite for {component.name} {culprits}.")


def check_gaps(network: pypsa.Network, snapshots: Ints | None) -> None:
    """Raise for a demand, an availability or their like that is NaN, or infinite where that means nothing."""
    for component in network.components:
        if component.name != "Load" and component.name not in nominal_attrs:
            continue
        active = component.static[component.static["active"]]
        for attribute in active.columns.intersection(component.defaults.index):
            is_size = attribute == nominal_attrs.get(component.name)
            is_limit = is_size or bool(_LIMITS.fullmatch(attribute))
            if not (is_limit or _AMOUNTS.fullmatch(attribute) or (component.name, attribute) == ("Load", "p_set")):
                continue
            static = active[~active[f"{attribute}_extendable"]] if is_size else active
            if port := re.search(r"\d+$", attribute):
                static = static[static.get(f"bus{port[0]}", pd.Series("", static.index)).fillna("") != ""]
            if attribute.endswith("_initial"):
                static = static[~static["e_cyclic" if attribute == "e_initial" else "cyclic_state_of_charge"]]
            if names := _with_gaps(component, attribute, static, network, snapshots, infinite=not is_limit):
                what = "NaN" if is_limit else "NaN or infinite"
                raise InputError(f"{attribute} is {what} for {component.name} {listing([repr(n) for n in names])}.")


def _with_gaps(
    component: pypsa.Components,
    attribute: str,
    static: pd.DataFrame,
    network: pypsa.Network,
    snapshots: Ints | None,
    *,
    infinite: bool,
) -> list[str]:
    """Name the assets among ``static`` whose value or series has a NaN, or with ``infinite`` also such a number."""
    series = component.dynamic.get(attribute, pd.DataFrame())
    fixed = static[attribute][~static.index.isin(series.columns)]
    if len(series.columns):
        series = series.reindex(network.snapshots if snapshots is None else network.snapshots[snapshots])
    wrong = (lambda values: ~np.isfinite(values)) if infinite else np.isnan
    varying = series.columns[wrong(series.to_numpy(float)).any(axis=0)]
    return [*fixed.index[wrong(fixed.to_numpy(float))], *(name for name in varying if name in static.index)]


def check_loads_are_connected(network: pypsa.Network, options: ModelOptions) -> None:
    """Raise for a load at a bus without any active asset."""
    demand = network.get_switchable_as_dense("Load", "p_set").fillna(0.0)
    loads = network.components["Load"].static
    for period in network.periods if options.multi_investment_periods else [None]:
        served: set[str] = set()
        for component in network.components:
            if component.name in nominal_attrs:
                active = component.static[component.get_active_assets(period)]
                served.update(active.filter(regex=r"^bus\d*$").to_numpy().ravel())
        needed = (demand if period is None else demand.loc[period]).any() & loads["active"]
        if cut_off := sorted(set(loads["bus"][needed]) - served):
            when = "" if period is None else f" in period {period}"
            raise InputError(f"Load cannot be met{when} at buses without any active asset: {listing(cut_off)}.")


def snapshot_positions(scenarios: Scenarios, options: ModelOptions) -> list[Ints | None]:
    """For each scenario, where the chosen snapshots are among its own. None stands for all."""
    if options.snapshots is None or scenarios.has_chosen:
        return [None] * len(scenarios.names)
    available = scenarios.joint.snapshots
    wanted = options.snapshots
    if wanted.empty:
        raise InputError("snapshots is empty.")
    chosen = available.get_indexer(wanted)
    if (chosen < 0).any():
        unknown = listing([str(snapshot) for snapshot in wanted[chosen < 0]], 3)
        raise InputError(f"snapshots has entries that the network lacks: {unknown}. Its first is {available[0]}.")
    if wanted.has_duplicates:
        raise InputError(f"snapshots has {wanted[wanted.duplicated()][0]} more than once.")
    if scenarios.positions is None:
        return [chosen] * len(scenarios.names)
    windows: list[Ints | None] = []
    for name in scenarios.names:
        own = np.flatnonzero(np.isin(scenarios.positions[name], chosen))
        if not len(own):
            raise InputError(f"Scenario {name!r} has none of the chosen snapshots.")
        windows.append(own)
    return windows


def _flagged(components: list[pypsa.Components], flag: str) -> str:
    return listing(
        [
            f"{component.name} {name!r}"
            for component in components
            if flag in component.defaults.index
            for name in component.static.index[component.static[flag] & component.static["active"]].unique("name")
        ]
    )


def _is_set(component: pypsa.Components, attribute: str) -> bool:
    """Whether any active asset has a value other than zero."""
    if attribute not in component.static:
        return False
    static = component.static[attribute][component.static["active"]]
    series = component.dynamic.get(attribute, pd.DataFrame())
    values = (static[~static.index.isin(series.columns)], series.loc[:, series.columns.isin(static.index)])
    return any(np.nan_to_num(part.to_numpy(float)).any() for part in values)


def _undefined(values: pd.Series) -> list[str]:
    return list(values.index[~np.isfinite(values.to_numpy(float))])

"""Every private name of PyPSA and linopy that the project uses. Check this file at each of their releases."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import linopy
import pandas as pd
import pypsa
from pypsa.descriptors import _update_ports_component_attrs
from pypsa.network import power_flow
from pypsa.optimization.optimize import define_objective
from pypsa.optimization.window import SnapshotWindow

_SETTINGS = ("_meta", "_crs", "_snapshots_data", "_investment_periods_data", "_multi_invest")
SET_BY_A_MODEL = frozenset({"_linearized_uc", "_committable_big_m"})


def copy_settings(source: pypsa.Network, target: pypsa.Network, scenarios: bool) -> None:
    """Copy what a network holds besides components and results. The public setters reindex every table."""
    for name in _SETTINGS + (("_scenarios_data", "_risk_preference") if scenarios else ()):
        setattr(target, name, copy.copy(getattr(source, name)))


def pypsa_options(node: Any = pypsa.options, path: str = "") -> dict[str, Any]:
    """All of PyPSA's options by their paths, but for the solver's, which may hold a licence's secrets."""
    values: dict[str, Any] = {}
    for name, child in node._children.items():
        if isinstance(child, type(node)):
            values |= pypsa_options(child, f"{path}{name}.")
        elif name != "solver_options":
            values[path + name] = getattr(node, name)
    return values


def linopy_options() -> dict[str, Any]:
    """All of linopy's options."""
    return dict(linopy.options._current_values)


@contextmanager
def lent_model(networks: Iterable[pypsa.Network], model: Any) -> Iterator[None]:
    """Make ``model`` these networks' own for a while."""
    own = [(network, network._model) for network in networks]
    try:
        for network, _ in own:
            network._model = model
        yield
    finally:
        for network, before in own:
            network._model = before


def model_snapshots(network: pypsa.Network) -> pd.Index:
    """The snapshots of the last model built, as `extra_functionality` receives them."""
    return network.optimize._window.model_index


def window_of_model(network: pypsa.Network) -> pd.Index | None:
    """The snapshots that the network's model was built for, or None if it has no model."""
    window = None if network._model is None else network._optimize_window
    return None if window is None else window.network_index


def share_model(source: pypsa.Network, target: pypsa.Network, model: Any) -> None:
    """Make ``model`` that of ``target``, as if it had been built there like that of ``source``."""
    window = source._optimize_window
    target._model = model
    target._optimize_window = SnapshotWindow(target, window.network_index, window.model_index)
    target._objective_constant = source._objective_constant
    set_mode(target, *mode(source))


@contextmanager
def kept_model(network: pypsa.Network) -> Iterator[None]:
    """Give the network its model back afterwards."""
    before = network._model, network._optimize_window
    try:
        yield
    finally:
        network._model, network._optimize_window = before


def drop_probabilities(network: pypsa.Network) -> None:
    """Give every scenario the weight 1, and forget the risk preference. PyPSA reads both only for the objective."""
    network._scenarios_data = network._scenarios_data.assign(weight=1.0)
    network._risk_preference = None


def keep_scenarios(network: pypsa.Network, kept: Any) -> None:
    """Name only the marked scenarios, with equal weights and without a risk preference. No table is changed."""
    network._scenarios_data = network._scenarios_data[kept].assign(weight=1 / kept.sum())
    network._risk_preference = None


def unweighted_objective(network: pypsa.Network) -> linopy.Objective:
    """Return PyPSA's objective for the network's model with every weight at 1. Network and model stay as they were."""
    model = network._model
    objective = model._objective
    kept = {name: getattr(network, name) for name in ("_scenarios_data", "_risk_preference", "_objective_constant")}
    try:
        drop_probabilities(network)
        define_objective(network, model_snapshots(network), include_objective_constant=False, piecewise_options=[])
        return model.objective
    finally:
        model._objective = objective
        vars(network).update(kept)


def inferred_big_m(network: pypsa.Network, component: str) -> float:
    """The big-M that PyPSA derives from the network's size for committable assets without a limit."""
    return float(network.components[component]._infer_committable_big_m_scale())


def impose_big_m(network: pypsa.Network, component: str, value: float) -> None:
    """Replace `inferred_big_m`. The public keyword cannot hold one value for each component."""
    network.components[component]._infer_committable_big_m_scale = lambda: value


@contextmanager
def repeatable_cycles() -> Iterator[None]:
    """Let PyPSA search cycles on numbered buses. It walks sets of names, whose order varies by process."""
    search = power_flow.bfs_refined_cycle_basis

    def on_numbers(graph: Any) -> list[list[Any]]:
        buses = sorted(graph, key=str)
        number = {bus: place for place, bus in enumerate(buses)}
        numbered = type(graph)()
        numbered.add_nodes_from(range(len(buses)))
        numbered.add_edges_from(sorted(sorted((number[one], number[other])) for one, other in graph.edges()))
        return [[buses[place] for place in cycle] for cycle in search(numbered)]

    power_flow.bfs_refined_cycle_basis = on_numbers
    try:
        yield
    finally:
        power_flow.bfs_refined_cycle_basis = search


def attach_model(network: pypsa.Network, model: Any, snapshots: pd.Index) -> None:
    """Make `model` the one that PyPSA's ``assign_solution`` and its kin read."""
    network._model = model
    network._optimize_window = SnapshotWindow(network, snapshots, snapshots)


def detach_model(network: pypsa.Network) -> None:
    """Forget the last model."""
    network._model = None
    network._optimize_window = None


def release_model(network: pypsa.Network) -> None:
    """Free the model's arrays now. Its reference cycles would keep them until the next full collection."""
    model = network._model
    model.constraints.data.clear()
    model.variables.data.clear()
    model._objective = None
    detach_model(network)


def mode(network: pypsa.Network) -> tuple[bool, bool]:
    """Whether the last model had investment periods, and whether it had linearized unit commitment."""
    return bool(network._multi_invest), bool(getattr(network, "_linearized_uc", False))


def set_mode(network: pypsa.Network, multi_investment_periods: bool, linearized_unit_commitment: bool) -> None:
    """Record the keywords that PyPSA's post-processing and statistics look up."""
    network._multi_invest = int(multi_investment_periods)
    network._linearized_uc = int(linearized_unit_commitment)


def set_objective(network: pypsa.Network, objective: float, constant: float) -> None:
    """Set ``objective`` and ``objective_constant``, which marks the network as solved."""
    network._objective = objective
    network._objective_constant = constant


def register_ports(network: pypsa.Network) -> None:
    """Tell PyPSA about the further ports in tables that were put in place whole."""
    _update_ports_component_attrs(network)


def restore_references(network: pypsa.Network) -> None:
    """Mend copied tables: the name of a time axis with periods is lost, and sub-networks point elsewhere."""
    network._restore_references()

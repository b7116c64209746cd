"""Solutions back into the network, through PyPSA's own post-processing."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_benders.arrays import Floats
from pypsa_benders.network import private
from pypsa_benders.network.copying import PLAIN_NAME, copy_network, model_size, user_attributes, with_constants
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import Layout
from pypsa_benders.network.outputs import clear_outputs, output_columns, output_series
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.write.solved_model import SolvedModel, fit_side_by_side
from pypsa_benders.problem.model import ScenarioSolution

Series = dict[tuple[str, str], pd.DataFrame]  # by component and attribute
Solved = tuple[str, Layout, ScenarioSolution]  # with the prefix of its assets' names

# PyPSA takes a third of a second to fill a network of any size, so small scenarios share one up to this many
# snapshots times assets.
_SHARED_SIZE = 1_000_000


def write_results(
    scenarios: Scenarios,
    options: ModelOptions,
    layouts: Sequence[Layout],
    solutions: Iterable[ScenarioSolution],
    total_cost: float,
) -> None:
    """Replace all results in ``scenarios.joint``. After an error it is as it was."""
    joint = scenarios.joint
    with quiet():
        if joint.has_scenarios:
            staged, series = _Gathering(scenarios, options).of(layouts, solutions)
        else:
            staged = scenarios.network(scenarios.names[0])
            staged.calculate_dependent_values()
            series = _assign(staged, options, [("", layouts[0], next(iter(solutions)))], angles=True)
    constant = float(scenarios.weights @ [layout.objective_constant for layout in layouts])
    with quiet():
        clear_outputs(joint)
        for component in joint.components.values():
            component.static = staged.components[component.name].static
        for (kind, attribute), table in series.items():
            joint.components[kind].dynamic[attribute] = table
        private.restore_references(joint)
        private.detach_model(joint)
        private.set_mode(joint, options.multi_investment_periods, options.linearized_unit_commitment)
        private.set_objective(joint, float(total_cost) - constant, constant)


def adopt(network: pypsa.Network, solved: pypsa.Network) -> None:
    """Take over the static tables and the results of a solved copy, and the attributes that it has gained."""
    with quiet():
        clear_outputs(network)
        for source in solved.components.values():
            target = network.components[source.name]
            target.static = source.static
            results = output_series(source)
            target.dynamic.update({k: v for k, v in source.dynamic.items() if k in results or k not in target.dynamic})
        vars(network).update(user_attributes(solved))
        private.restore_references(network)
        private.detach_model(network)
        private.set_mode(network, *private.mode(solved))
        private.set_objective(network, solved.objective, solved.objective_constant)


def extendable_capacities(network: pypsa.Network) -> pd.Series:
    """The optimal capacity of each active extendable asset. Where the scenarios have their own, it is their mean."""
    table = capacities_by_scenario(network)
    if not network.has_scenarios:
        return table.iloc[:, 0].rename("capacity")
    means = table @ network.scenario_weightings["weight"].to_numpy(float)
    return table.iloc[:, 0].where(table.nunique(axis=1) <= 1, means).rename("capacity")


def capacities_by_scenario(network: pypsa.Network) -> pd.DataFrame:
    """The optimal capacities by component and name, with a column for each scenario."""
    scenarios = pd.Index(network.scenarios.astype(str) if network.has_scenarios else [PLAIN_NAME], name="scenario")
    keys, values = [], []
    for kind, attribute in nominal_attrs.items():
        static = network.components[kind].static
        names = static.index[static[f"{attribute}_extendable"] & static["active"]].unique(-1)
        labels = pd.MultiIndex.from_product([network.scenarios, names]) if network.has_scenarios else names
        keys += [(kind, name) for name in names]
        values.append(static[f"{attribute}_opt"].reindex(labels).to_numpy(float).reshape(len(scenarios), len(names)))
    return pd.DataFrame(np.hstack(values).T, pd.MultiIndex.from_tuples(keys, names=["component", "name"]), scenarios)


def _assign(network: pypsa.Network, options: ModelOptions, solved: list[Solved], angles: bool) -> Series:
    """Write solutions to the network that holds their assets, and return the time series that this filled."""
    clear_outputs(network)
    limits = network.components["GlobalConstraint"]
    added = [
        layout.added_constraints.add_prefix(p, 0) for p, layout, _ in solved if layout.added_constraints is not None
    ]
    if added:
        limits.static = pd.concat([limits.static, *added])
    private.set_mode(network, options.multi_investment_periods, options.linearized_unit_commitment)
    inputs, window = _time_series(network), solved[0][1].snapshots
    snapshots = network.snapshots if window is None else network.snapshots[window]
    private.attach_model(network, SolvedModel(solved, snapshots, _component_names(network)), snapshots)
    if angles:
        _find_topology(network, options, snapshots)
    else:
        # PyPSA gives stochastic networks no voltage angles. It skips them for sub-networks without objects.
        network.components["SubNetwork"].static = pd.DataFrame({"carrier": ["AC"]})
    network.optimize.assign_solution()
    network.optimize.assign_duals(options.assign_all_duals)
    network.optimize.post_processing()
    private.detach_model(network)
    for kind, attribute in nominal_attrs.items():
        static = network.components[kind].static
        rounded_below = (static[f"{attribute}_opt"] < 0) & (static[f"{attribute}_min"] >= 0)
        static.loc[rounded_below & static[f"{attribute}_extendable"], f"{attribute}_opt"] = 0.0
    return {key: table for key, table in _time_series(network).items() if table is not inputs.get(key)}


def _find_topology(network: pypsa.Network, options: ModelOptions, snapshots: pd.Index) -> None:
    """Leave the sub-networks as building a model does."""
    period = snapshots[-1][0] if options.multi_investment_periods else None
    network.determine_network_topology(investment_period=period, skip_isolated_buses=True)


def _time_series(network: pypsa.Network) -> Series:
    return {
        (component.name, attribute): table
        for component in network.components
        for attribute, table in component.dynamic.items()
        if len(table.columns)
    }


def _component_names(network: pypsa.Network) -> set[str]:
    return {name for component in network.components.values() for name in (component.name, component.list_name)}


class _Gathering:
    """Collects the results of a few scenarios at a time, in tables of the stochastic network's shape."""

    def __init__(self, scenarios: Scenarios, options: ModelOptions) -> None:
        self._scenarios, self._options, self._labels = scenarios, options, scenarios.joint.scenarios
        self._staged = copy_network(scenarios.joint, series=False)
        clear_outputs(self._staged)
        self._staged.calculate_dependent_values()
        self._static: dict[str, list[pd.DataFrame]] = {}
        self._values: dict[tuple[str, str], Floats] = {}

    def of(self, layouts: Sequence[Layout], solutions: Iterable[ScenarioSolution]) -> tuple[pypsa.Network, Series]:
        """Return a network with the new static tables, and the new time series."""
        scenarios, count, pairs = self._scenarios, len(layouts), zip(layouts, solutions, strict=True)
        alike = scenarios.positions is None and fit_side_by_side(layouts, _component_names(self._staged))
        together = max(1, count * _SHARED_SIZE // max(1, model_size(scenarios))) if alike else 1
        for first in range(0, count, together):
            places = range(count)[first : first + together]
            prefixes = [f"{place}:" if alike else "" for place in places]
            if alike:
                network = self._side_by_side(places)
            else:
                network = scenarios.network(scenarios.names[first])
                network.calculate_dependent_values()
            solved = [(prefix, *pair) for prefix, pair in zip(prefixes, islice(pairs, len(places)), strict=True)]
            self._add(places, prefixes, network, _assign(network, self._options, solved, angles=False))
            # A network refers to itself, so its tables would pile up until the garbage collector comes by.
            for component in network.components.values():
                component.dynamic.clear()
        return self._finish()

    def _side_by_side(self, places: range) -> pypsa.Network:
        """Return an ordinary network with a copy of each asset for each of these scenarios."""

        def chosen(index: pd.Index) -> tuple[np.ndarray, np.ndarray, pd.Index]:
            place = self._labels.get_indexer(index.get_level_values(0))
            own = np.flatnonzero((place >= places.start) & (place < places.stop))
            prefix = np.char.add(place[own].astype(str), ":").astype(object)
            return own, prefix, pd.Index(prefix + index.get_level_values(-1)[own].to_numpy(object), object, name="name")

        network = copy_network(self._staged, self._scenarios.names[0], series=False)
        for source in self._scenarios.joint.components:
            if "active" not in source.defaults.index and source.name not in ("Bus", "GlobalConstraint"):
                continue
            target, static = network.components[source.name], self._staged.components[source.name].static
            own, prefix, names = chosen(static.index)
            target.static = static.iloc[own].set_axis(names).copy()
            for port in target.static.filter(regex=r"^bus\d*$"):
                buses = target.static[port].fillna("").to_numpy(object)
                target.static[port] = pd.Series(np.where(buses == "", "", prefix + buses), names, object)
            for attribute in set(source.dynamic) - set(output_series(source)):
                if len((table := with_constants(source, attribute)).columns):
                    own, _, names = chosen(table.columns)
                    target.dynamic[attribute] = table.iloc[:, own].set_axis(names, axis=1)
        private.register_ports(network)
        return network

    def _add(self, places: range, prefixes: list[str], network: pypsa.Network, series: Series) -> None:
        joint, positions = self._scenarios.joint, self._scenarios.positions
        times = slice(None) if positions is None else np.asarray(positions[self._scenarios.names[places[0]]])
        for (kind, attribute), table in series.items():
            assets = joint.components[kind].static.index.unique("name")
            if (kind, attribute) not in self._values:
                self._values[kind, attribute] = np.zeros((len(self._labels), len(assets), len(joint.snapshots)))
            names = [prefix + asset for prefix in prefixes for asset in assets]
            own = table.reindex(index=network.snapshots, columns=names, fill_value=0.0).to_numpy(float).T
            self._values[kind, attribute][places.start : places.stop, :, times] = own.reshape(
                len(places), len(assets), -1
            )
        for component in network.components:
            if output_columns(component):
                keys = [name.split(":", 1) if prefixes[0] else (places[0], name) for name in component.static.index]
                index = pd.MultiIndex.from_tuples(
                    [(self._labels[int(k)], name) for k, name in keys], names=["scenario", "name"]
                )
                self._static.setdefault(component.name, []).append(component.static.set_axis(index))

    def _finish(self) -> tuple[pypsa.Network, Series]:
        joint, staged = self._scenarios.joint, self._staged
        for kind, tables in self._static.items():
            component, stacked = staged.components[kind], pd.concat(tables)
            added = stacked[~stacked.index.isin(component.static.index)]
            if len(added):
                component.static = pd.concat([component.static, added]) if len(component.static) else added
            for column in output_columns(component):
                component.static[column] = stacked[column].reindex(component.static.index).fillna(0.0)
        _find_topology(staged, self._options, joint.snapshots)
        series = {}
        for (kind, attribute), values in self._values.items():
            assets = joint.components[kind].static.index.unique("name")
            columns = pd.MultiIndex.from_product([joint.scenarios, assets], names=["scenario", "name"])
            flat = values.reshape(len(columns), len(joint.snapshots)).T
            series[kind, attribute] = pd.DataFrame(flat, joint.snapshots, columns, copy=False)
        return staged, series

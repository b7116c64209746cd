"""Solutions back into the network, through PyPSA's own post-processing."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from pypsa.descriptors import nominal_attrs

from pypsa_benders.arrays import Floats
from pypsa_benders.network import private
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import SNAPSHOT, Family, Layout, spans
from pypsa_benders.network.outputs import clear_outputs, output_columns
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.slicing import copy_network
from pypsa_benders.problem.model import ScenarioSolution

Series = dict[tuple[str, str], pd.DataFrame]  # by component and attribute


def write_results(
    scenarios: Scenarios,
    options: ModelOptions,
    layouts: Sequence[Layout],
    solutions: Iterable[ScenarioSolution],
    total_cost: float,
) -> None:
    """Replace all results in ``scenarios.joint``. After an error it is as it was."""
    joint = scenarios.joint
    gather = _Gathering(scenarios) if joint.has_scenarios else None
    for name, layout, solution in zip(scenarios.names, layouts, solutions, strict=True):
        with quiet():
            staged = scenarios.network(name)
            series = _assign(staged, options, layout, solution, angles=gather is None)
            if gather is not None:
                gather.add(name, staged, series)
    constant = float(scenarios.weights @ [layout.objective_constant for layout in layouts])
    with quiet():
        if gather is not None:
            staged, series = gather.finish(options)
        clear_outputs(joint)
        for component in joint.components.values():
            component.static = staged.components[component.name].static
        for (kind, attribute), table in series.items():
            joint.components[kind].dynamic[attribute] = table
        private.restore_references(joint)
        private.detach_model(joint)
        private.set_mode(joint, options.multi_investment_periods, options.linearized_unit_commitment)
        private.set_objective(joint, float(total_cost) - constant, constant)


def extendable_capacities(network: pypsa.Network) -> pd.Series:
    """The optimal capacity of each active extendable asset, by component and name."""
    keys, values = [], []
    for kind, attribute in nominal_attrs.items():
        static = network.components[kind].static
        chosen = static.loc[static[f"{attribute}_extendable"] & static["active"], f"{attribute}_opt"]
        once = chosen.groupby(level=-1, sort=False).first()
        keys += [(kind, name) for name in once.index]
        values += once.tolist()
    index = pd.MultiIndex.from_tuples(keys, names=["component", "name"])
    return pd.Series(values, index, dtype=float, name="capacity")


class _SolvedModel:
    """What PyPSA reads of a solved linopy model. Building the real one again would take ten times as long."""

    def __init__(self, layout: Layout, solution: ScenarioSolution, snapshots: pd.Index) -> None:
        self.objective = SimpleNamespace(value=0.0)
        self.variables = {
            family.name: SimpleNamespace(
                solution=_labelled(family, solution.primal[span], snapshots), dims=tuple(family.axes)
            )
            for family, span in spans(layout.columns)
        }
        self.constraints = {
            family.name: xr.Dataset({"dual": _labelled(family, solution.dual[span], snapshots)})
            for family, span in spans(layout.rows)
        }

    def __getitem__(self, name: str) -> Any:
        return self.variables[name]


def _labelled(family: Family, values: Floats, snapshots: pd.Index) -> xr.DataArray:
    others = {name: (name, axis) for name, axis in family.axes.items() if name != SNAPSHOT}
    array = xr.DataArray(family.spread(values), others, tuple(family.axes))
    if SNAPSHOT not in family.axes:
        return array
    times = snapshots[family.axes[SNAPSHOT]]
    if isinstance(times, pd.MultiIndex):
        return array.assign_coords(xr.Coordinates.from_pandas_multiindex(times, SNAPSHOT))
    return array.assign_coords({SNAPSHOT: times})


def _assign(
    network: pypsa.Network, options: ModelOptions, layout: Layout, solution: ScenarioSolution, angles: bool
) -> Series:
    """Write one scenario's solution to its network, and return the time series that this filled."""
    clear_outputs(network)
    if layout.added_constraints is not None:
        limits = network.components["GlobalConstraint"]
        limits.static = pd.concat([limits.static, layout.added_constraints])
    private.set_mode(network, options.multi_investment_periods, options.linearized_unit_commitment)
    network.calculate_dependent_values()
    inputs = _time_series(network)
    snapshots = network.snapshots if layout.snapshots is None else network.snapshots[layout.snapshots]
    private.attach_model(network, _SolvedModel(layout, solution, snapshots), snapshots)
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


class _Gathering:
    """Collects the results of single scenarios in tables of the stochastic network's shape."""

    def __init__(self, scenarios: Scenarios) -> None:
        self._scenarios = scenarios
        self._labels = {str(label): label for label in scenarios.joint.scenarios}
        self._static: dict[str, dict[Any, pd.DataFrame]] = {}
        self._values: dict[tuple[str, str], Floats] = {}

    def add(self, name: str, network: pypsa.Network, series: Series) -> None:
        joint, positions = self._scenarios.joint, self._scenarios.positions
        times = slice(None) if positions is None else np.asarray(positions[name])
        place = list(self._labels).index(name)
        for (kind, attribute), table in series.items():
            assets = joint.components[kind].static.index.unique("name")
            if (kind, attribute) not in self._values:
                self._values[kind, attribute] = np.zeros((len(self._labels), len(assets), len(joint.snapshots)))
            own = table.reindex(index=network.snapshots, columns=assets, fill_value=0.0)
            self._values[kind, attribute][place][:, times] = own.to_numpy(float).T
        for component in network.components:
            if output_columns(component):
                self._static.setdefault(component.name, {})[self._labels[name]] = component.static

    def finish(self, options: ModelOptions) -> tuple[pypsa.Network, Series]:
        """A network with the new static tables, and the new time series."""
        joint = self._scenarios.joint
        staged = copy_network(joint, series=False)
        clear_outputs(staged)
        for kind, tables in self._static.items():
            component = staged.components[kind]
            stacked = pd.concat(tables, names=["scenario", "name"])
            added = stacked[~stacked.index.isin(component.static.index)]
            if len(added):
                component.static = pd.concat([component.static, added]) if len(component.static) else added
            for column in output_columns(component):
                component.static[column] = stacked[column].reindex(component.static.index).fillna(0.0)
        staged.calculate_dependent_values()
        _find_topology(staged, options, joint.snapshots)
        series = {}
        for (kind, attribute), values in self._values.items():
            assets = joint.components[kind].static.index.unique("name")
            columns = pd.MultiIndex.from_product([joint.scenarios, assets], names=["scenario", "name"])
            flat = values.reshape(len(columns), len(joint.snapshots)).T
            series[kind, attribute] = pd.DataFrame(flat, joint.snapshots, columns, copy=False)
        return staged, series

"""From scenarios to their models, with PyPSA building one at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import pypsa

from pypsa_benders.arrays import Ints
from pypsa_benders.network import extraction, private
from pypsa_benders.network.checks import check_scenarios, naming_errors, snapshot_positions
from pypsa_benders.network.creation import create_model
from pypsa_benders.network.keywords import ModelOptions, solver_defaults
from pypsa_benders.network.layout import Layout
from pypsa_benders.network.outputs import clear_outputs
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.slicing import copy_network
from pypsa_benders.problem.model import ScenarioModel

__all__ = ["Layout", "ModelOptions", "Recipe", "recipes", "solver_defaults"]


class Recipe(Protocol):
    """All that one scenario's model is made from. It pickles, and builds the same arrays anywhere."""

    @property
    def name(self) -> str: ...

    def build(self) -> tuple[ScenarioModel, Layout]: ...


def recipes(scenarios: Scenarios, options: ModelOptions) -> Iterator[Recipe]:
    """Check the input now, and return the scenarios' recipes, each made when it is asked for."""
    with quiet(), naming_errors(None):
        check_scenarios(scenarios, options)
        snapshots = snapshot_positions(scenarios, options)
        big_m = _big_m(scenarios, options)
    portable = replace(options, snapshots=None)
    several = len(scenarios.names) > 1
    return (
        _FromNetwork(name, _inputs(scenarios.network(name), window), portable, window, big_m, several)
        for name, window in zip(scenarios.names, snapshots, strict=True)
    )


@dataclass(frozen=True)
class _FromNetwork:
    name: str
    network: pypsa.Network
    options: ModelOptions
    snapshots: Ints | None
    big_m: dict[str, float]
    one_of_several: bool

    def build(self) -> tuple[ScenarioModel, Layout]:
        with quiet(), naming_errors(self.name if self.one_of_several else None):
            network = copy_network(self.network)
            for component, value in self.big_m.items():
                private.impose_big_m(network, component, value)
            model = create_model(network, self.options, self.snapshots, may_be_free=self.one_of_several)
            snapshots = private.model_snapshots(network)
            extraction.refuse_special_forms(model)
            columns = extraction.read_columns(model, snapshots, without=[extraction.OBJECTIVE_CONSTANT])
            rows = extraction.read_rows(model, snapshots, columns, model.constraints)
            cost, quadratic = extraction.read_costs(model, columns)
            shared = extraction.timeless(columns.families)
            arrays = extraction.to_scenario_model(columns, rows, cost, quadratic, shared, len(snapshots))
            constant = float(network.objective_constant or 0.0)
            return arrays, Layout(columns.families, rows.families, self.snapshots, constant)


def _inputs(network: pypsa.Network, snapshots: Ints | None) -> pypsa.Network:
    # Ramps and commitment of a model that starts late go on from the results just before it.
    if snapshots is None or snapshots[0] == 0:
        clear_outputs(network)
    return network


def _big_m(scenarios: Scenarios, options: ModelOptions) -> dict[str, float]:
    """PyPSA derives its big-M from all scenarios together."""
    joint = scenarios.joint
    if options.committable_big_m is not None or not joint.has_scenarios:
        return {}
    return {
        component.name: private.inferred_big_m(joint, component.name)
        for component in joint.components
        if "committable" in component.defaults.index and component.static["committable"].any()
    }

"""From scenarios to their models, with PyPSA building one at a time wherever that is exact."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Protocol

import pypsa

from pypsa_benders.arrays import Ints
from pypsa_benders.errors import BendersError
from pypsa_benders.errors import UnsupportedError
from pypsa_benders.network.build import extraction
from pypsa_benders.network import private
from pypsa_benders.network.build.ambient import Ambient
from pypsa_benders.network.build.capacity_rules import CapacityRules
from pypsa_benders.network.build.capacity_rules import capacity_rules
from pypsa_benders.network.build.checks import check_invariants
from pypsa_benders.network.build.checks import check_scenarios
from pypsa_benders.network.build.checks import naming_errors
from pypsa_benders.network.build.checks import snapshot_positions
from pypsa_benders.network.build.creation import create_model
from pypsa_benders.network.build.differences import common_big_m
from pypsa_benders.network.build.differences import differing_impedances
from pypsa_benders.network.build.differences import scenarios_interact
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.keywords import solver_defaults
from pypsa_benders.network.layout import Layout
from pypsa_benders.network.outputs import clear_outputs
from pypsa_benders.network.build.partition import partition
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.copying import copy_network
from pypsa_benders.network.build.whole import build_whole
from pypsa_benders.problem.model import ScenarioModel

logger = logging.getLogger(__name__)


class Recipe(Protocol):
    """All that one scenario's model is made from. It pickles, and builds the same problem anywhere."""

    @property
    def name(self) -> str: ...

    def build(self) -> tuple[ScenarioModel, Layout]: ...


def recipes(scenarios: Scenarios, options: ModelOptions, *, at_once: bool = False) -> Iterator[Recipe]:
    """Check the input now, and return the scenarios' recipes, each made when it is asked for.

    `extra_functionality` is called here, once. With `at_once`, one model of all scenarios is cut up, which is
    quicker where PyPSA's fixed cost of about a second a model is all that counts.
    """
    joint, several = scenarios.joint, len(scenarios.names) > 1
    impedance, interact, big_m = None, False, {}
    with quiet(), naming_errors(None):
        check_scenarios(scenarios, options)
        windows = snapshot_positions(scenarios, options)
        if several:
            static = copy_network(joint, series=False)
            clear_outputs(static)
            check_invariants(static)
            static.calculate_dependent_values()
            impedance = differing_impedances(static)
            interact, big_m = scenarios_interact(joint, options), common_big_m(joint, options)

    if impedance and scenarios.positions is not None:
        raise UnsupportedError(
            f"{impedance} differs between years with different time axes. PyPSA has one set of impedances "
            "for all scenarios, so make it the same in all years."
        )
    if impedance:
        message = "%s differs between scenarios. As in PyPSA, Kirchhoff's voltage law uses those of %r for all."
        logger.warning(message, impedance, scenarios.names[0])
    needed = options.extra_functionality or impedance or interact
    if scenarios.positions is None and (needed or (at_once and several)):
        try:
            parts = partition(build_whole(scenarios, options, windows[0]), scenarios.names, windows[0])
            first = next(parts)  # raises what is wrong with the first stage
        except BendersError:
            # One at a time, PyPSA builds more kinds of constraint, and an error can name its scenario.
            if needed:
                raise
        else:
            return (_Built(name, *part) for name, part in zip(scenarios.names, chain([first], parts), strict=True))

    rules = capacity_rules(scenarios, options) if options.extra_functionality else None
    portable = replace(options, snapshots=None, extra_functionality=None, env=None)
    return (
        _FromNetwork(name, _inputs(scenarios.network(name), window), portable, window, big_m, rules, several)
        for name, window in zip(scenarios.names, windows, strict=True)
    )


@dataclass(frozen=True)
class _Built:
    name: str
    model: ScenarioModel
    layout: Layout

    def build(self) -> tuple[ScenarioModel, Layout]:
        return self.model, self.layout


@dataclass(frozen=True)
class _FromNetwork:
    name: str
    network: pypsa.Network
    options: ModelOptions
    snapshots: Ints | None
    big_m: dict[str, float]
    rules: CapacityRules | None
    one_of_several: bool
    ambient: Ambient = field(default_factory=Ambient)

    def build(self) -> tuple[ScenarioModel, Layout]:
        with self.ambient.applied(), quiet(), naming_errors(self.name if self.one_of_several else None):
            network = copy_network(self.network)
            for component, value in self.big_m.items():
                private.impose_big_m(network, component, value)
            model = create_model(network, self.options, self.snapshots, may_be_free=self.one_of_several)
            snapshots = private.model_snapshots(network)
            extraction.refuse_special_forms(model)
            columns = extraction.read_columns(model, snapshots, without=[extraction.OBJECTIVE_CONSTANT])
            rows = extraction.read_rows(model, snapshots, columns, model.constraints)
            cost, quadratic = extraction.read_costs(model, columns)
            private.release_model(network)
            layout = Layout(columns.families, rows.families, self.snapshots, network.objective_constant or 0.0)
            if self.rules is not None:
                rows = self.rules.appended_to(rows, columns)
            shared = extraction.timeless(columns.families)
            return extraction.to_scenario_model(columns, rows, cost, quadratic, shared, len(snapshots)), layout


def _inputs(network: pypsa.Network, snapshots: Ints | None) -> pypsa.Network:
    # Ramps and commitment of a model that starts late go on from the results just before it.
    if snapshots is None or snapshots[0] == 0:
        with quiet():
            clear_outputs(network)
    return network

"""From scenarios to their models, with PyPSA building one at a time wherever that is exact."""

from __future__ import annotations

import logging
from collections.abc import Container, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Protocol

import pypsa

from pypsa_benders.arrays import Ints
from pypsa_benders.errors import BendersError
from pypsa_benders.network import private
from pypsa_benders.network.build.across_years import AcrossYears
from pypsa_benders.network.build.ambient import Ambient
from pypsa_benders.network.build.capacity_rules import CapacityRules, capacity_rules
from pypsa_benders.network.build.checks import naming_errors
from pypsa_benders.network.build.creation import create_model
from pypsa_benders.network.build.draft import Draft
from pypsa_benders.network.build.each_year import call_each_year, grafted
from pypsa_benders.network.build.joint_model import build_joint_model
from pypsa_benders.network.build.partition import partition
from pypsa_benders.network.build.survey import survey
from pypsa_benders.network.copying import attributes_of_year, copy_network, from_network, some_years
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import SNAPSHOT, Layout
from pypsa_benders.network.outputs import clear_outputs
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.problem.model import ScenarioModel

logger = logging.getLogger(__name__)


class Recipe(Protocol):
    """All that one scenario's model is made from. It pickles, and builds the same problem anywhere."""

    @property
    def name(self) -> str: ...

    def draft(self) -> Draft: ...

    def build(self) -> tuple[ScenarioModel, Layout]: ...


def recipes(
    scenarios: Scenarios,
    options: ModelOptions,
    *,
    at_once: bool = False,
    together: int = 1,
    known: Container[str] = (),
    own_costs: bool = True,
) -> Iterator[Recipe]:
    """Check the input now, and return the recipes of the scenarios that are not `known`, each when it is asked for.

    `extra_functionality` is called here, once, and `each_year` where a recipe is built. With `at_once`, one model of
    all scenarios is cut up, which is quicker where PyPSA's fixed cost of about a second a model is all that counts.
    Otherwise, so many scenarios may be built `together`.
    `own_costs` is that of `build_joint_model`. Only checkpoints of earlier releases need models without.
    """
    joint, several = scenarios.joint, len(scenarios.names) > 1
    found = survey(scenarios, options)
    windows, needed = found.windows, found.needs_joint_model
    if found.impedance:
        message = "%s differs between scenarios. As in PyPSA, Kirchhoff's voltage law uses those of %r for all."
        logger.warning(message, found.impedance, scenarios.names[0])
    portable = replace(options, snapshots=None, extra_functionality=None, env=None)

    def own_model(name: str, window: Ints | None, rules: CapacityRules | None, part: Draft | None) -> Recipe:
        attributes = attributes_of_year(joint, scenarios.origins, name) if options.each_year else {}
        network = _inputs(scenarios.network(name), window)
        across = AcrossYears.of(scenarios, options, name, window)
        return _FromNetwork(name, network, attributes, portable, window, found.big_m, rules, part, several, across)

    def from_part(name: str, part: Draft) -> Recipe:
        if is_grafted:
            return own_model(name, windows[0], None, part)
        return _Built(name, AcrossYears.of(scenarios, options, name, windows[0]).applied_to(part))

    def cut_up(some: Scenarios) -> Iterator[Recipe] | None:
        try:
            model = build_joint_model(some, options, windows[0], own_costs=own_costs)
            parts = partition(model, some.names, windows[0])
            first = next(parts)
            first.finish(relaxed=options.integer_operation)  # raises what is wrong with the first stage
        except BendersError:
            # One at a time, PyPSA builds more kinds of constraint, and an error can name its scenario.
            if needed or options.each_year:
                raise
            return None
        named = zip(some.names, chain([first], parts), strict=True)
        return (from_part(name, part) for name, part in named if name not in known)

    def in_groups(names: list[str]) -> Iterator[Recipe]:
        for first in range(0, len(names), together):
            group = names[first : first + together]
            parts = cut_up(from_network(some_years(joint, group))) if len(group) > 1 else None
            yield from parts or (own_model(name, windows[0], None, None) for name in group)

    # Without scenarios, the joint model is the year's own.
    is_grafted = options.each_year is not None and joint.has_scenarios
    suits = not joint.has_scenarios if options.each_year else at_once and several
    if scenarios.positions is None and (needed or suits):
        if (parts := cut_up(scenarios)) is not None:
            return parts
    elif scenarios.positions is None and together > 1 and found.is_independent and options.each_year is None:
        return in_groups([name for name in scenarios.names if name not in known])

    rules = capacity_rules(scenarios, options) if options.extra_functionality else None
    named = zip(scenarios.names, windows, strict=True)
    return (own_model(name, window, rules, None) for name, window in named if name not in known)


@dataclass(frozen=True)
class _Built:
    name: str
    part: Draft

    def draft(self) -> Draft:
        return self.part

    def build(self) -> tuple[ScenarioModel, Layout]:
        return self.part.finish()


@dataclass(frozen=True)
class _FromNetwork:
    """A year's own model. With a ``part`` of the joint model, it only serves to see what `each_year` does."""

    name: str
    network: pypsa.Network
    attributes: dict[str, Any]
    options: ModelOptions
    snapshots: Ints | None
    big_m: dict[str, float]
    rules: CapacityRules | None
    part: Draft | None
    one_of_several: bool
    across: AcrossYears
    ambient: Ambient = field(default_factory=Ambient)

    def build(self) -> tuple[ScenarioModel, Layout]:
        draft = self.draft()
        with naming_errors(self.name if self.one_of_several else None):
            return draft.finish()

    def draft(self) -> Draft:
        named = self.name if self.one_of_several else None
        with self.ambient.applied():
            with quiet(), naming_errors(named):
                network = copy_network(self.network)
                vars(network).update(self.attributes)
                for component, value in self.big_m.items():
                    private.impose_big_m(network, component, value)
                standard = set(create_model(network, self.options, self.snapshots, self.one_of_several).variables)
                before = None if self.part is None else Draft.of(network, self.snapshots)
            if self.options.each_year is not None:
                call_each_year(self.options.each_year, network, named)
            with quiet(), naming_errors(named):
                draft = self._with_additions(Draft.of(network, self.snapshots), network, standard)
                private.release_model(network)
                if self.rules is not None:
                    draft = draft.with_rows(self.rules.over(draft.columns))
                if self.part is not None and before is not None:
                    draft = grafted(self.part, before, draft)
                return self.across.applied_to(draft)

    def _with_additions(self, draft: Draft, network: pypsa.Network, standard: set[str]) -> Draft:
        limits, given = (each.components["GlobalConstraint"].static for each in (network, self.network))
        added = limits[~limits.index.isin(given.index)]
        variables = (f.name for f in draft.columns.families if f.name not in standard and SNAPSHOT not in f.axes)
        return replace(draft, added_constraints=added if len(added) else None, added_variables=tuple(variables))


def _inputs(network: pypsa.Network, snapshots: Ints | None) -> pypsa.Network:
    # Ramps and commitment of a model that starts late go on from the results just before it.
    if snapshots is None or snapshots[0] == 0:
        with quiet():
            clear_outputs(network)
    return network

"""What is known of the scenarios before any model is built."""

from __future__ import annotations

from dataclasses import dataclass, field

from pypsa_benders.arrays import Ints
from pypsa_benders.errors import BendersError, UnsupportedError
from pypsa_benders.network.build.across_years import check_across_years
from pypsa_benders.network.build.checks import check_invariants, check_scenarios, naming_errors, snapshot_positions
from pypsa_benders.network.build.differences import (
    common_big_m,
    differing_impedances,
    scenarios_interact,
    with_commitment,
)
from pypsa_benders.network.copying import copy_network
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.outputs import clear_outputs
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.scenarios import Scenarios


@dataclass(frozen=True)
class Survey:
    """How the scenarios' models must be built.

    Attributes
    ----------
    windows
        For each scenario, the positions of the chosen snapshots, or None for all.
    needs_joint_model
        Whether a scenario's model can only be cut out of the model of all.
    impedance
        An attribute behind the impedances that differs between scenarios, if there is one.
    big_m
        By component, the big-M that PyPSA derives from all scenarios.
    is_independent
        Whether no scenario's model takes anything from the others.
    """

    windows: list[Ints | None]
    needs_joint_model: bool
    impedance: str | None = None
    big_m: dict[str, float] = field(default_factory=dict)
    is_independent: bool = False


def are_independent(scenarios: Scenarios, options: ModelOptions) -> bool:
    """Tell whether the model of all scenarios can be built, and holds for each the model that it would have alone."""
    try:
        found = survey(scenarios, options)
    except BendersError:
        # One at a time, the years either have no such fault, or an error names the one that has.
        return False
    return found.is_independent


def survey(scenarios: Scenarios, options: ModelOptions) -> Survey:
    """Check the scenarios together, and find out what their models take from each other."""
    joint = scenarios.joint
    is_users_model = options.extra_functionality is not None or scenarios.is_prepared
    with quiet(), naming_errors(None):
        check_scenarios(scenarios, options)
        windows = snapshot_positions(scenarios, options)
        check_across_years(scenarios, options, windows)
        if len(scenarios.names) == 1:
            return Survey(windows, is_users_model)
        static = copy_network(joint, series=False)
        clear_outputs(static)
        check_invariants(static)
        static.calculate_dependent_values()
        impedance = differing_impedances(static)
        interact = scenarios_interact(joint, options)
        big_m = common_big_m(joint, options)
    if impedance and scenarios.positions is not None:
        raise UnsupportedError(
            f"{impedance} differs between years with different time axes. PyPSA has one set of impedances "
            "for all scenarios, so make it the same in all years."
        )
    needs_joint_model = is_users_model or interact or impedance is not None
    is_independent = not (needs_joint_model or with_commitment(joint) or options.multi_investment_periods)
    return Survey(windows, needs_joint_model, impedance, big_m, is_independent)

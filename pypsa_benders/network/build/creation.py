"""Let PyPSA create a network's linopy model."""

from __future__ import annotations

import linopy
import pypsa
from pypsa import consistency

from pypsa_benders.arrays import Ints
from pypsa_benders.errors import InputError
from pypsa_benders.network import private
from pypsa_benders.network.build.carry_over import carried_storages, make_cyclic
from pypsa_benders.network.build.checks import check_costs, check_gaps, check_loads_are_connected
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import listing

_EMPTY_BALANCE = "Empty LHS"
_NO_PERIODS = "has no investment periods"
_NO_COSTS = "Objective function could not be created"


def create_model(
    network: pypsa.Network, options: ModelOptions, snapshots: Ints | None, may_be_free: bool = False
) -> linopy.Model:
    """The model of ``n.optimize()`` before `extra_functionality`. It changes the network.

    With `may_be_free`, a network without any cost is no error.
    """
    check_tables(network, snapshots)
    if options.carry_over:
        make_cyclic(network, carried_storages(network, options.carry_over))
    window = None if snapshots is None else network.snapshots[snapshots]
    try:
        with private.repeatable_cycles():
            network.optimize.create_model(window, consistency_check=False, **options.for_create_model())
    except ValueError as error:
        if _NO_PERIODS in str(error) and network.has_periods:
            raise InputError(_limits_need_periods(network)) from error
        if _EMPTY_BALANCE in str(error):
            check_loads_are_connected(network, options)
        # The objective comes last, so the rest of the model stands.
        if not (may_be_free and _NO_COSTS in str(error)):
            raise
    return network.model


def check_tables(network: pypsa.Network, snapshots: Ints | None) -> None:
    """Raise for the faults that the tables show without a model. It calculates the network's dependent values."""
    # Of PyPSA's consistency checks these can fail a run. The others only log, and take time.
    network.calculate_dependent_values()
    for component in network.components:
        consistency.check_for_unknown_buses(network, component, strict=True)
        consistency.check_phase_shift_bounds(component, strict=True)
        consistency.check_cost_consistency(component)
        consistency.check_maintenance_attributes(network, component, strict=True)
    check_costs(network, snapshots)
    check_gaps(network, snapshots)


def _limits_need_periods(network: pypsa.Network) -> str:
    limits = network.components["GlobalConstraint"].static
    names = limits.index[limits["investment_period"].notna()].unique("name")
    return (
        f"The network has investment periods, and the global constraint {listing([repr(name) for name in names], 3)} "
        "holds in one of them. Pass multi_investment_periods=True, as n.optimize() needs it too."
    )

"""The model of all scenarios at once, for the cases in which no single scenario's model is a slice of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.network import private
from pypsa_benders.network.build import extraction
from pypsa_benders.network.build.checks import naming_errors
from pypsa_benders.network.build.creation import create_model
from pypsa_benders.network.build.each_year import call_each_year
from pypsa_benders.network.build.extraction import OBJECTIVE_CONSTANT, Columns, Rows
from pypsa_benders.network.build.risk import RISK_VARIABLES, operating_cost, risk_constraints
from pypsa_benders.network.copying import copy_attributes, copy_network
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import SCENARIO, Family, describe, of_families
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.scenarios import Scenarios

NOBODY = -1
_ONE_YEAR_HINT = (
    " It gets all years at once, in tables with a scenario index. "
    "If it is written for an ordinary network, pass it as each_year instead."
)


@dataclass(frozen=True)
class Whole:
    """The problem of ``n.optimize()`` without its CVaR terms.

    Attributes
    ----------
    cost, quadratic
        Not weighted by probabilities.
    owner
        The number of each column's scenario, or ``NOBODY`` for a first-stage column.
    """

    columns: Columns
    rows: Rows
    cost: Floats
    quadratic: Floats | None
    owner: Ints
    steps: int
    objective_constant: float
    added_constraints: pd.DataFrame


def modelled_copy(original: pypsa.Network, options: ModelOptions, snapshots: Ints | None) -> pypsa.Network:
    """A copy of a network with its model, ready for `extra_functionality`."""
    with quiet(), naming_errors(None):
        network = copy_network(original)
        copy_attributes(original, network)
        create_model(network, options, snapshots)
    return network


def _prepared_copy(original: pypsa.Network, *, own_model: bool) -> pypsa.Network:
    with quiet():
        network = copy_network(original, series=own_model)
        copy_attributes(original, network)
        private.share_model(original, network, original.model.copy() if own_model else original.model)
    return network


def call_extra_functionality(scenarios: Scenarios, network: pypsa.Network, options: ModelOptions) -> None:
    """Call the user's function, if there is one. Its own warnings and log lines are the user's to see."""
    if options.extra_functionality is None:
        return
    try:
        # A function may reach for the network that the user passed. An old model there would take rows in vain.
        with private.lent_model(scenarios.given, None), private.lent_model([scenarios.joint], network.model):
            options.extra_functionality(network, private.model_snapshots(network))
    except Exception as error:
        cause = f"{str(error).rstrip('.')}.{_ONE_YEAR_HINT}" if network.has_scenarios else error
        raise InputError(f"extra_functionality raised {type(error).__name__}: {cause}") from error
    extraction.refuse_special_forms(network.model)


def build_whole(scenarios: Scenarios, options: ModelOptions, snapshots: Ints | None) -> Whole:
    """Build the joint model, apply `extra_functionality` to it, and read it."""
    is_users_model = scenarios.is_prepared and not (options.extra_functionality or options.each_year)
    if scenarios.is_prepared:
        network = _prepared_copy(scenarios.joint, own_model=not is_users_model)
    else:
        network = modelled_copy(scenarios.joint, options, snapshots)
    model, times = network.model, private.model_snapshots(network)
    if options.each_year is not None and not network.has_scenarios:
        with private.lent_model([scenarios.joint], model):
            call_each_year(options.each_year, network)
    call_extra_functionality(scenarios, network, options)
    with quiet(), naming_errors(None):
        extraction.refuse_special_forms(model)
        columns = extraction.read_columns(model, times)
        rows = extraction.read_rows(model, times, columns, model.constraints)
        cost, quadratic = extraction.read_costs(model, columns)
        owner = _owners(columns, scenarios, quadratic)
        weight = np.append(scenarios.weights, scenarios.weights.sum())[owner]
        _add_constant(columns, cost, weight)
        cost = _unweighted(cost, weight, columns)
        quadratic = None if quadratic is None else _unweighted(quadratic, weight, columns)
        if scenarios.risk is not None:
            cost = np.where(owner == NOBODY, cost, operating_cost(model, times, columns, rows, owner, scenarios))
            rows = _without_rows(rows, risk_constraints(scenarios))
        spare = of_families(columns.families, RISK_VARIABLES if scenarios.risk else ())
        used = np.bincount(rows.matrix.indices, minlength=len(cost)) > 0
        spare |= of_families(columns.families, (OBJECTIVE_CONSTANT,)) & ~used & (np.abs(cost) < 1e-9)
    limits = network.components["GlobalConstraint"].static
    added = limits[~limits.index.isin(scenarios.joint.components["GlobalConstraint"].static.index)]
    constant = float(network.objective_constant or 0.0)
    if not is_users_model:
        private.release_model(network)
    kept = ~spare
    return Whole(
        columns.keep(kept),
        Rows(rows.families, rows.matrix[:, np.flatnonzero(kept)], rows.lower, rows.upper),
        cost[kept],
        None if quadratic is None else quadratic[kept],
        owner[kept],
        len(times),
        constant,
        added,
    )


def scenario_numbers(families: list[Family], names: list[str]) -> Ints:
    """For each entry, the number of the scenario that labels it, or ``NOBODY``."""
    parts: list[Ints] = [np.empty(0, np.int32)]
    for family in families:
        if SCENARIO in family.axes:
            numbers = pd.Index(names).get_indexer(family.axes[SCENARIO].astype(str)).astype(np.int32)
            if (numbers == NOBODY).any():
                raise InputError(f"{family.name} has a dimension 'scenario' with other labels than {names}.")
            parts.append(family.along(SCENARIO, numbers))
        else:
            parts.append(np.full(family.count, NOBODY, np.int32))
    return np.concatenate(parts)


def _owners(columns: Columns, scenarios: Scenarios, quadratic: Floats | None) -> Ints:
    if scenarios.joint.has_scenarios:
        return scenario_numbers(columns.families, scenarios.names)
    # With one scenario any column may belong to either stage, but only the second takes quadratic costs.
    shared = extraction.timeless(columns.families)
    if quadratic is not None:
        shared &= (quadratic == 0) | _is_capacity(columns.families)
    return np.where(shared, NOBODY, 0)


def _is_capacity(families: list[Family]) -> np.ndarray:
    return of_families(families, tuple(f.name for f in families if f.name.endswith(("_nom", "-n_mod"))))


def _add_constant(columns: Columns, cost: Floats, weight: Floats) -> None:
    """The total cost is the objective plus the constant, so this usually cancels PyPSA's fixed variable."""
    constant = of_families(columns.families, (OBJECTIVE_CONSTANT,))
    cost[constant] += weight[constant]


def _unweighted(cost: Floats, weight: Floats, columns: Columns) -> Floats:
    if (lost := (weight == 0) & (cost != 0)).any():
        culprits = describe(columns.families, lost)
        raise UnsupportedError(f"extra_functionality puts a cost on a scenario of weight 0: {culprits}.")
    return np.divide(cost, weight, out=np.zeros_like(cost), where=weight > 0)


def _without_rows(rows: Rows, names: tuple[str, ...]) -> Rows:
    kept = ~of_families(rows.families, names)
    families = [family for family in rows.families if family.name not in names]
    return Rows(families, rows.matrix[np.flatnonzero(kept)], rows.lower[kept], rows.upper[kept])

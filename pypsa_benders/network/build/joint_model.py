"""The model of all scenarios at once, for the cases in which no single scenario's model is a slice of it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import linopy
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
from pypsa_benders.network.build.extraction import OBJECTIVE_CONSTANT, ModelColumns, ModelRows
from pypsa_benders.network.build.own_costs import capital_costs, first_stage_costs, objective_constants
from pypsa_benders.network.build.risk import RISK_VARIABLES, operating_cost, risk_constraints
from pypsa_benders.network.copying import copy_attributes, copy_network
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import SCENARIO, Family, describe, keep_entries, of_families
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.scenarios import Scenarios

NOBODY = -1
_ONE_YEAR_HINT = (
    " It gets all years at once, in tables with a scenario index. "
    "If it is written for an ordinary network, pass it as each_year instead."
)


@dataclass(frozen=True)
class JointModel:
    """The problem of ``n.optimize()`` without its CVaR terms.

    Attributes
    ----------
    cost, quadratic
        Not weighted by probabilities.
    owner
        The number of each column's scenario, or ``NOBODY`` for a first-stage column.
    first_stage_costs, objective_constants
        Those of each scenario, a row each. ``cost`` has the expected cost of a first-stage column.
    is_standard
        Whether it is PyPSA's model as it stands, so that each scenario's part is that scenario's own model.
    """

    columns: ModelColumns
    rows: ModelRows
    cost: Floats
    quadratic: Floats | None
    owner: Ints
    steps: int
    first_stage_costs: Floats
    objective_constants: Floats
    added_constraints: pd.DataFrame
    is_standard: bool = False


def modelled_copy(
    original: pypsa.Network, options: ModelOptions, snapshots: Ints | None, *, weighted: bool = True
) -> pypsa.Network:
    """A copy of a network with its model, ready for `extra_functionality`."""
    with quiet(), naming_errors(None):
        network = copy_network(original)
        copy_attributes(original, network)
        if not weighted:
            private.drop_probabilities(network)
        create_model(network, options, snapshots)
    return network


def _prepared_copy(original: pypsa.Network, *, own_model: bool, series: bool) -> pypsa.Network:
    with quiet():
        network = copy_network(original, series=series)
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


def build_joint_model(
    scenarios: Scenarios, options: ModelOptions, snapshots: Ints | None, *, own_costs: bool = True
) -> JointModel:
    """Build the joint model, apply `extra_functionality` to it, and read it.

    Without ``own_costs``, every scenario has the expected capital costs, and one of weight 0 has no running costs.
    """
    own_costs = own_costs and scenarios.joint.has_scenarios
    if own_costs and not scenarios.is_prepared and options.extra_functionality is None:
        return _standard(scenarios, options, snapshots)
    # With CVaR, the running costs stand without their weights in rows.
    lacks_costs = own_costs and scenarios.risk is None and not scenarios.weights.all()
    is_users_model = scenarios.is_prepared and not (options.extra_functionality or options.each_year)
    if scenarios.is_prepared:
        network = _prepared_copy(
            scenarios.joint, own_model=not is_users_model, series=lacks_costs or not is_users_model
        )
    else:
        network = modelled_copy(scenarios.joint, options, snapshots)
    with quiet(), naming_errors(None):
        capital = capital_costs(network) if own_costs else None
        unweighted = private.unweighted_objective(network) if lacks_costs else None
    if options.each_year is not None and not network.has_scenarios:
        with private.lent_model([scenarios.joint], network.model):
            call_each_year(options.each_year, network)
    call_extra_functionality(scenarios, network, options)
    with quiet(), naming_errors(None):
        joint = _read(network, scenarios, unweighted)
        if capital is not None:
            joint = _with_own_costs(joint, network, capital, scenarios.weights)
    if not is_users_model:
        private.release_model(network)
    return joint


def _standard(scenarios: Scenarios, options: ModelOptions, snapshots: Ints | None) -> JointModel:
    """Build a model that no code of the user's sees. It needs no probabilities, so none can get into a year's costs."""
    network = modelled_copy(scenarios.joint, options, snapshots, weighted=False)
    weights = np.ones(len(scenarios.names))
    with quiet(), naming_errors(None):
        joint = _read(network, replace(scenarios, weights=weights, risk=None))
        joint = _with_own_costs(joint, network, capital_costs(network), weights)
    private.release_model(network)
    return replace(joint, is_standard=True)


def _read(network: pypsa.Network, scenarios: Scenarios, unweighted: linopy.Objective | None = None) -> JointModel:
    """Read the model, with the costs of scenarios of weight 0 from the ``unweighted`` objective."""
    model, times = network.model, private.model_snapshots(network)
    extraction.refuse_special_forms(model)
    columns = extraction.read_columns(model, times)
    rows = extraction.read_rows(model, times, columns, model.constraints)
    cost, quadratic = extraction.read_costs(model.objective, columns)
    owner = _owners(columns, scenarios, quadratic)
    weight = np.append(scenarios.weights, scenarios.weights.sum())[owner]
    _add_constant(columns, cost, weight)
    cost = _unweighted(cost, weight, columns)
    quadratic = None if quadratic is None else _unweighted(quadratic, weight, columns)
    if unweighted is not None:
        own_cost, own_quadratic = extraction.read_costs(unweighted, columns)
        cost = np.where(weight == 0, own_cost, cost)
        if own_quadratic is not None:
            quadratic = np.where(weight == 0, own_quadratic, 0.0 if quadratic is None else quadratic)
    if scenarios.risk is not None:
        cost = np.where(owner == NOBODY, cost, operating_cost(model, times, columns, rows, owner, scenarios))
        rows = _without_rows(rows, risk_constraints(scenarios))
    spare = of_families(columns.families, RISK_VARIABLES if scenarios.risk else ())
    used = np.bincount(rows.matrix.indices, minlength=len(cost)) > 0
    spare |= of_families(columns.families, (OBJECTIVE_CONSTANT,)) & ~used & (np.abs(cost) < 1e-9)
    kept = ~spare
    limits = network.components["GlobalConstraint"].static
    return JointModel(
        columns=columns.keep(kept),
        rows=ModelRows(rows.families, rows.matrix[:, np.flatnonzero(kept)], rows.lower, rows.upper),
        cost=cost[kept],
        quadratic=None if quadratic is None else quadratic[kept],
        owner=owner[kept],
        steps=len(times),
        first_stage_costs=np.tile(cost[kept & (owner == NOBODY)], (len(scenarios.names), 1)),
        objective_constants=np.full(len(scenarios.names), network.objective_constant or 0.0),
        added_constraints=limits[~limits.index.isin(scenarios.joint.components["GlobalConstraint"].static.index)],
    )


def _with_own_costs(
    joint: JointModel, network: pypsa.Network, capital: dict[str, pd.DataFrame], weights: Floats
) -> JointModel:
    shared = joint.owner == NOBODY
    costs = first_stage_costs(keep_entries(joint.columns.families, shared), joint.cost[shared], capital, weights)
    return replace(joint, first_stage_costs=costs, objective_constants=objective_constants(network))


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


def _owners(columns: ModelColumns, scenarios: Scenarios, quadratic: Floats | None) -> Ints:
    if scenarios.joint.has_scenarios:
        return scenario_numbers(columns.families, scenarios.names)
    # With one scenario any column may belong to either stage, but only the second takes quadratic costs.
    shared = extraction.timeless(columns.families)
    if quadratic is not None:
        shared &= (quadratic == 0) | _is_capacity(columns.families)
    return np.where(shared, NOBODY, 0)


def _is_capacity(families: list[Family]) -> np.ndarray:
    return of_families(families, tuple(f.name for f in families if f.name.endswith(("_nom", "-n_mod"))))


def _add_constant(columns: ModelColumns, cost: Floats, weight: Floats) -> None:
    """The total cost is the objective plus the constant, so this usually cancels PyPSA's fixed variable."""
    constant = of_families(columns.families, (OBJECTIVE_CONSTANT,))
    cost[constant] += weight[constant]


def _unweighted(cost: Floats, weight: Floats, columns: ModelColumns) -> Floats:
    if (lost := (weight == 0) & (cost != 0)).any():
        culprits = describe(columns.families, lost)
        raise UnsupportedError(f"extra_functionality puts a cost on a scenario of weight 0: {culprits}.")
    return np.divide(cost, weight, out=np.zeros_like(cost), where=weight > 0)


def _without_rows(rows: ModelRows, names: tuple[str, ...]) -> ModelRows:
    kept = ~of_families(rows.families, names)
    families = [family for family in rows.families if family.name not in names]
    return ModelRows(families, rows.matrix[np.flatnonzero(kept)], rows.lower[kept], rows.upper[kept])

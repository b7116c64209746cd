"""The model of all scenarios at once, for the cases in which no single scenario's model is a slice of it."""

from __future__ import annotations

from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import pypsa

from pypsa_benders.arrays import Floats
from pypsa_benders.arrays import Ints
from pypsa_benders.errors import InputError
from pypsa_benders.errors import UnsupportedError
from pypsa_benders.network.build import extraction
from pypsa_benders.network import private
from pypsa_benders.network.build.checks import naming_errors
from pypsa_benders.network.build.creation import create_model
from pypsa_benders.network.build.extraction import OBJECTIVE_CONSTANT
from pypsa_benders.network.build.extraction import Columns
from pypsa_benders.network.build.extraction import Rows
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import SCENARIO
from pypsa_benders.network.layout import Family
from pypsa_benders.network.layout import describe
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.copying import copy_attributes
from pypsa_benders.network.copying import copy_network

NOBODY = -1
_RISK_VARIABLES = ("CVaR", "CVaR-a", "CVaR-theta")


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


def call_extra_functionality(scenarios: Scenarios, network: pypsa.Network, options: ModelOptions) -> None:
    """Call the user's function, if there is one. Its own warnings and log lines are the user's to see."""
    if options.extra_functionality is None:
        return
    try:
        # A function may reach for the network that the user passed. An old model there would take rows in vain.
        with private.lent_model(scenarios.given, None), private.lent_model([scenarios.joint], network.model):
            options.extra_functionality(network, private.model_snapshots(network))
    except Exception as error:
        raise InputError(f"extra_functionality raised {type(error).__name__}: {error}") from error
    extraction.refuse_special_forms(network.model)


def build_whole(scenarios: Scenarios, options: ModelOptions, snapshots: Ints | None) -> Whole:
    """Build the joint model, apply `extra_functionality` to it, and read it."""
    network = modelled_copy(scenarios.joint, options, snapshots)
    model, times = network.model, private.model_snapshots(network)
    risk = _RiskTerms(model, times) if scenarios.risk else None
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
        if risk is not None:
            risk.check_untouched(model, times, columns, rows, owner, quadratic)
            cost = np.where(owner == NOBODY, cost, risk.operating_cost(columns))
            rows = _without_rows(rows, risk.constraints)
        spare = _of_families(columns.families, _RISK_VARIABLES if risk else ())
        used = np.bincount(rows.matrix.indices, minlength=len(cost)) > 0
        spare |= _of_families(columns.families, (OBJECTIVE_CONSTANT,)) & ~used & (np.abs(cost) < 1e-9)
    limits = network.components["GlobalConstraint"].static
    added = limits[~limits.index.isin(scenarios.joint.components["GlobalConstraint"].static.index)]
    constant = float(network.objective_constant or 0.0)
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
    return _of_families(families, tuple(f.name for f in families if f.name.endswith(("_nom", "-n_mod"))))


def _of_families(families: list[Family], names: tuple[str, ...]) -> np.ndarray:
    return np.repeat([family.name in names for family in families], [family.count for family in families])


def _add_constant(columns: Columns, cost: Floats, weight: Floats) -> None:
    """The total cost is the objective plus the constant, so this usually cancels PyPSA's fixed variable."""
    constant = _of_families(columns.families, (OBJECTIVE_CONSTANT,))
    cost[constant] += weight[constant]


def _unweighted(cost: Floats, weight: Floats, columns: Columns) -> Floats:
    if (lost := (weight == 0) & (cost != 0)).any():
        culprits = describe(columns.families, lost)
        raise UnsupportedError(f"extra_functionality puts a cost on a scenario of weight 0: {culprits}.")
    return np.divide(cost, weight, out=np.zeros_like(cost), where=weight > 0)


def _without_rows(rows: Rows, names: tuple[str, ...]) -> Rows:
    kept = ~_of_families(rows.families, names)
    families = [family for family in rows.families if family.name not in names]
    return Rows(families, rows.matrix[np.flatnonzero(kept)], rows.lower[kept], rows.upper[kept])


class _RiskTerms:
    """PyPSA's CVaR formulation as it was before `extra_functionality`. The master has its own."""

    def __init__(self, model: linopy.Model, times: pd.Index) -> None:
        self.constraints = tuple(name for name in model.constraints if name.startswith("CVaR-"))
        self._columns = extraction.read_columns(model, times)
        self._rows = extraction.read_rows(model, times, self._columns, self.constraints)
        self._cost = extraction.read_costs(model, self._columns)[0]

    def operating_cost(self, columns: Columns) -> Floats:
        """Read from the rows ``excess - opex + theta >= 0``. The objective loses it at a weight of 0."""
        cost = -np.asarray(self._rows.matrix.sum(axis=0))
        cost[_of_families(self._columns.families, _RISK_VARIABLES)] = 0.0
        return self._moved(cost, columns)

    def check_untouched(
        self,
        model: linopy.Model,
        times: pd.Index,
        columns: Columns,
        rows: Rows,
        owner: Ints,
        quadratic: Floats | None,
    ) -> None:
        """Raise unless all that was added leaves the risk term and the operating cost as they were."""
        risk = _of_families(columns.families, _RISK_VARIABLES)
        before = _of_families(self._columns.families, _RISK_VARIABLES)
        own = extraction.read_rows(model, times, columns, set(self.constraints) & set(model.constraints))
        same = (
            np.array_equal(own.matrix.data, self._rows.matrix.data)
            and np.array_equal([own.lower, own.upper], [self._rows.lower, self._rows.upper])
            and np.array_equal(columns.lower[risk], self._columns.lower[before])
            and np.array_equal(columns.upper[risk], self._columns.upper[before])
        )
        if not same or risk[rows.matrix.indices].sum() != risk[own.matrix.indices].sum():
            raise UnsupportedError("extra_functionality may not use or change the CVaR variables and constraints.")
        cost = extraction.read_costs(model, columns)[0]
        changed = ~np.isclose(cost, self._moved(self._cost, columns), rtol=1e-12, atol=0) & (risk | (owner != NOBODY))
        if quadratic is not None:
            changed |= quadratic != 0
        if changed.any():
            raise UnsupportedError(
                "With CVaR, extra_functionality may not change operating costs, which PyPSA would leave "
                f"out of the risk term: {describe(columns.families, changed)}."
            )

    def _moved(self, values: Floats, columns: Columns) -> Floats:
        """Values for the earlier columns, at their present places."""
        size = min(len(self._columns.position), len(columns.position))
        old, new = self._columns.position[:size], columns.position[:size]
        both = (old >= 0) & (new >= 0)
        moved = np.zeros(len(columns.lower))
        moved[new[both]] = values[old[both]]
        return moved

"""A batch of `evaluate`: operate the plan, and find out why demand goes unserved."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

import numpy as np
import pandas as pd

from pypsa_benders.api.evaluation.batch import Batch
from pypsa_benders.api.evaluation.dispatch import Dispatch, DispatchSolver, NoDispatch
from pypsa_benders.api.evaluation.operated_year import OperatedYear, operated_years, without_operation
from pypsa_benders.api.preparation import model_fingerprint
from pypsa_benders.errors import InputError, SolverError, UnsupportedError
from pypsa_benders.network.build.ambient import Ambient
from pypsa_benders.network.build.carry_over import carried_storages, make_cyclic
from pypsa_benders.network.build.draft import Draft
from pypsa_benders.network.build.pricing import priced, prices_from_duals, without_limits
from pypsa_benders.network.build.recipes import recipes
from pypsa_benders.network.copying import copy_network, from_network, some_years
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import listing
from pypsa_benders.network.plan import operation
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.value_of_lost_load import set_values_of_lost_load
from pypsa_benders.network.write.shadow_prices import ShadowPrices
from pypsa_benders.network.write.tables import write_results

SHORT = "short of capacity"
# A limit is a cause if lifting it serves at least this share of the unserved energy.
_TELLING_SHARE = 1e-3


class _Lifted(Enum):
    """Which global and custom constraints a run leaves out."""

    NONE = auto()
    ON_CAPACITIES = auto()
    ALL = auto()


@dataclass(frozen=True)
class Operator:
    """All that is the same for the years. Calling it operates a batch.

    Attributes
    ----------
    prices, duals
        The limits that are charged for and not enforced: at the user's prices, and else at the plan's duals.
    keeps, draws
        Whether to return each year's network, and its hardest week.
    """

    capacities: pd.Series
    values_of_lost_load: pd.Series
    prices: Mapping[str, float]
    duals: ShadowPrices
    shedding: Collection[str] | None
    options: ModelOptions
    dispatcher: DispatchSolver
    keeps: bool
    draws: bool
    ambient: Ambient = field(default_factory=Ambient)

    def __call__(self, batch: Batch) -> dict[str, OperatedYear]:
        years = self._run(batch, batch.names)
        infeasible = [name for name, year in years.items() if year.failure]
        years |= self._run(batch, infeasible, with_slack=True)
        # A plan that breaks a rule on capacities, such as this year's reserve margin, can still be operated.
        conflicts = {name: year.failure for name, year in years.items() if year.failure}
        years |= self._run(batch, list(conflicts), with_slack=True, lifted=_Lifted.ON_CAPACITIES)

        # What is still unserved without the limits lacks capacity.
        free = dict(years)
        in_doubt = [name for name, year in years.items() if year.failure or (year.unserved > 0 and year.binding)]
        for with_slack in (False, True):
            names = [name for name in in_doubt if (name in infeasible) == with_slack]
            free |= self._run(batch, names, with_slack=with_slack, lifted=_Lifted.ALL)
        return {
            name: replace(year, row=year.row | _causes(year, free[name], conflicts.get(name, "")))
            for name, year in years.items()
        }

    def model_digest(self, batch: Batch) -> str:
        """Return a digest of a single year's model, which alone shows what the user's functions do."""
        with self._errors_named(batch):
            scenarios, options, _ = self._held(batch, with_slack=False)
            model, _ = next(recipes(scenarios, options)).draft().finish(relaxed=options.integer_operation)
        return model_fingerprint(model)

    def _run(
        self, batch: Batch, names: list[str], *, with_slack: bool = False, lifted: _Lifted = _Lifted.NONE
    ) -> dict[str, OperatedYear]:
        if not names:
            return {}
        batch, found, prices = batch.only(names), dict[str, Dispatch](), dict[str, Any]()
        years = {}
        with self._errors_named(batch):
            scenarios, options, limits = self._held(batch, with_slack=with_slack)
            for name, recipe in zip(names, recipes(scenarios, options, at_once=True), strict=True):
                draft = recipe.draft()
                prices = prices_from_duals(draft, self.duals) | dict(self.prices)
                alone = replace(scenarios, names=[recipe.name])
                dispatch = self.dispatcher.dispatch(_changed(draft, prices, lifted), alone, batch.outlook)
                if isinstance(dispatch, Dispatch):
                    found[name] = dispatch
                else:
                    years[name] = _failed(name, dispatch, lifted)
        if found:
            solved = _written(scenarios, options, found)
            operation.restore_limits(solved.joint, limits)
            keeps, draws = (wanted and lifted is not _Lifted.ALL for wanted in (self.keeps, self.draws))
            years |= operated_years(
                solved, batch.origins, found, prices, self.shedding, feasible=not with_slack, keeps=keeps, draws=draws
            )
        return {name: years[name] for name in names}

    def _held(self, batch: Batch, *, with_slack: bool) -> tuple[Scenarios, ModelOptions, dict[str, pd.DataFrame]]:
        """Return a copy of the years with the plan's capacities held, their keywords, and the limits that they had."""
        network, given = copy_network(batch.network), self.options
        vars(network).update(batch.attributes)
        limits = operation.hold_capacities(network, self.capacities)
        set_values_of_lost_load(network, self.values_of_lost_load)
        if given.carry_over:
            make_cyclic(network, carried_storages(network, given.carry_over))
        if with_slack:
            operation.add_slack_generators(network)
        options = replace(
            given,
            snapshots=None if batch.window is None else network.snapshots[batch.window],
            each_year=operation.seeing_limits(given.each_year, limits),
            extra_functionality=operation.seeing_limits(given.extra_functionality, limits),
            expected=(),
            carry_over=False,
        )
        return from_network(network), options, limits

    @contextmanager
    def _errors_named(self, batch: Batch) -> Iterator[None]:
        try:
            with self.ambient.applied():
                yield
        except (InputError, UnsupportedError) as error:
            if len(batch.names) > 1:
                raise
            raise type(error)(f"Year {batch.names[0]!r}: {error}") from error.__cause__


def _changed(draft: Draft, prices: Mapping[str, float | pd.Series], lifted: _Lifted) -> Draft:
    draft = priced(draft, prices) if prices else draft
    return draft if lifted is _Lifted.NONE else without_limits(draft, on_operation=lifted is _Lifted.ALL)


def _failed(name: str, ending: NoDispatch, lifted: _Lifted) -> OperatedYear:
    if ending.condition != "infeasible" and lifted is _Lifted.NONE:
        raise SolverError(f"The operation of year {name!r} ended as {ending.condition!r}: {ending.message}")
    return without_operation(ending.message)


def _written(scenarios: Scenarios, options: ModelOptions, found: Mapping[str, Dispatch]) -> Scenarios:
    """Fill a network of the years that have an operation. Its duals carry the probabilities, as PyPSA's do."""
    if len(found) < len(scenarios.names):
        scenarios = from_network(some_years(scenarios.joint, list(found)))
    solutions = (replace(each.solution, dual=each.solution.dual / len(found)) for each in found.values())
    write_results(scenarios, options, [each.layout for each in found.values()], solutions, 0.0)
    return scenarios


def _causes(year: OperatedYear, free: OperatedYear, conflict: str) -> dict[str, Any]:
    """Return the columns that compare a year with the same year ``free`` of its limits."""
    causes = [SHORT] if free.unserved > 0 else []
    limits = year.binding if free.unserved < (1 - _TELLING_SHARE) * year.unserved else year.exceeded
    if limits:
        causes.append(f"over the limit {listing(list(map(repr, limits)))}")
    if year.short_of_goods:
        causes.append(f"short of a good other than energy at {listing(list(map(repr, year.short_of_goods)))}")
    if conflict:
        causes.append(f"infeasible: {conflict}")
    return {
        "cause": " and ".join(causes),
        "unserved_without_limits": free.unserved,
        "emissions_without_limits": np.nan if year.unserved == 0 else free.row["emissions"],
    }

"""One year of `evaluate`: operate the plan, and find out why demand goes unserved."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_benders.api.options import Options
from pypsa_benders.api.result import Result
from pypsa_benders.api.session import Call, solve_scenarios
from pypsa_benders.errors import InputError, SolverError, UnsupportedError
from pypsa_benders.network.build.ambient import Ambient
from pypsa_benders.network.build.recipes import recipes
from pypsa_benders.network.copying import copy_network, from_network
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import listing
from pypsa_benders.network.plan import operation
from pypsa_benders.network.plan.adequacy import COLUMNS, adequacy, buses_short_of_goods
from pypsa_benders.network.scenarios import Network
from pypsa_benders.network.write.tables import copy_solved
from pypsa_benders.report.tables import SMALLEST_PRICE
from pypsa_benders.running.stopping import Stopper
from pypsa_benders.solvers.chain import Solvers

SHORT = "short of capacity"
# A limit is a cause if lifting it serves at least this share of the unserved energy.
_TELLING_SHARE = 1e-3


@dataclass(frozen=True)
class HeldYear:
    """A year with the plan's capacities held. ``own_limits`` are the bounds on them that it came with."""

    name: str
    network: Network
    attributes: dict[str, Any]
    own_limits: dict[str, pd.DataFrame]
    snapshots: pd.Index | None


@dataclass(frozen=True)
class Operator:
    """All that is the same for the years. Calling it returns a year's row, and its network if ``keeps`` is set."""

    ambient: Ambient
    shedding: Collection[str] | None
    options: Options
    model_options: ModelOptions
    solvers: Solvers
    keeps: bool

    def __call__(self, year: HeldYear) -> tuple[dict[str, Any], Network | None]:
        result, conflict = self._run(year), ""
        feasible = result.status == "ok"
        if not feasible:
            result = self._run(year, last_resort=True)
        if result.status != "ok":
            # A plan that breaks a rule on capacities, such as this year's reserve margin, can still be operated.
            conflict, result = result.message, self._run(year, last_resort=True, lifted="on capacities")
        row = self._figures(result, feasible)
        row |= self._causes(year, result, row, conflict)
        if not self.keeps or result.status != "ok":
            return row, None
        # As in the table, the objective leaves out the charges and the last resort.
        kept = copy_solved(result.network, row["total_cost"])
        operation.restore_limits(kept, year.own_limits)
        operation.note_prices(kept, self.model_options.prices)
        return row, kept

    def _run(self, year: HeldYear, *, last_resort: bool = False, lifted: Any = "none") -> Result:
        network, given = copy_network(year.network), self.model_options
        vars(network).update(year.attributes)
        if last_resort:
            operation.add_last_resort(network)
        model_options = replace(
            given,
            snapshots=year.snapshots,
            lifted=lifted,
            each_year=operation.seeing_limits(given.each_year, year.own_limits),
            extra_functionality=operation.seeing_limits(given.extra_functionality, year.own_limits),
        )
        alone, call = from_network(network), Call(self.options, model_options, self.solvers, Stopper())
        try:
            with self.ambient.applied():
                result = solve_scenarios(alone, recipes(alone, model_options), call)
        except (InputError, UnsupportedError) as error:
            raise type(error)(f"Year {year.name!r}: {error}") from error.__cause__
        if result.condition not in ("optimal", "infeasible") and not (lifted != "none" and result.status != "ok"):
            raise SolverError(f"The operation of year {year.name!r} ended as {result.condition!r}: {result.message}")
        return result

    def _figures(self, result: Result, feasible: bool) -> dict[str, Any]:
        investment, operating = result.scenario_costs.iloc[0][["investment_cost", "operating_cost"]]
        served = dict.fromkeys(COLUMNS, np.nan)
        if result.status == "ok":
            operating -= operation.last_resort_cost(result.network)
            served = adequacy(result.network, self.shedding).iloc[0].to_dict()
        if not feasible and served["unserved_energy"] != 0:
            # The last resort sets it, at a cost of our own choice.
            served["mean_price"] = np.nan
        costs = {"investment_cost": investment, "operating_cost": operating, "total_cost": investment + operating}
        return costs | {"unserved_energy": served["unserved_energy"], "feasible": feasible} | served

    def _causes(self, year: HeldYear, result: Result, row: dict[str, Any], conflict: str) -> dict[str, Any]:
        """Operate a year that is short again without its limits. What is still unserved then lacks capacity."""
        unserved, causes, free = row["unserved_energy"], [], row
        binding = [repr(name) for name, price in result.shadow_prices.items() if _is_binding(price)]
        if result.status != "ok" or (unserved > 0 and binding):
            free = self._figures(self._run(year, last_resort=not row["feasible"], lifted="all"), False)
        left = free["unserved_energy"]
        if left > 0:
            causes.append(SHORT)
        if left < (1 - _TELLING_SHARE) * unserved:
            causes.append(f"over the limit {listing(binding)}")
        if result.status == "ok" and (buses := buses_short_of_goods(result.network, self.shedding)):
            causes.append(f"short of a good other than energy at {listing(list(map(repr, buses)))}")
        if conflict:
            causes.append(f"infeasible: {conflict}")
        return {
            "cause": " and ".join(causes),
            "unserved_without_limits": left,
            "emissions_without_limits": np.nan if unserved == 0 else free["emissions"],
        }


def _is_binding(price: float | pd.Series) -> bool:
    is_hourly = isinstance(price, pd.Series) and not {"snapshot", "timestep"}.isdisjoint(price.index.names)
    return not is_hourly and bool(np.any(np.abs(price) > SMALLEST_PRICE))

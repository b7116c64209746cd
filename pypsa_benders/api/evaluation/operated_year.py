"""What `evaluate` reads from each operated year, and the table of all."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pypsa_benders.api.evaluation.dispatch import Dispatch
from pypsa_benders.network.constraint_names import public_names
from pypsa_benders.network.layout import SNAPSHOT, spans
from pypsa_benders.network.origin import Origin
from pypsa_benders.network.plan import adequacy, operation
from pypsa_benders.network.plan.chronology import Week, hardest_week
from pypsa_benders.network.plan.solved_year import solved_years
from pypsa_benders.network.plan.technologies import technologies
from pypsa_benders.network.scenarios import Network, Scenarios
from pypsa_benders.network.write.year import solved_year
from pypsa_benders.report.tables import SMALLEST_PRICE

COLUMNS = [
    *("investment_cost", "operating_cost", "total_cost", "unserved_energy", "feasible", *adequacy.COLUMNS[1:]),
    *("cause", "unserved_without_limits", "emissions_without_limits", "charges", "settlement"),
]
NOT_OPERATED = "not operated before the stop"


@dataclass(frozen=True)
class OperatedYear:
    """A year's ``row`` of the table, and what else was asked for.

    Attributes
    ----------
    failure
        Why the year has no operation, if it has none.
    binding, exceeded
        The yearly limits that have a price, and those that limited foresight could not keep.
    short_of_goods
        The buses at which shedding supplies something other than energy.
    """

    row: dict[str, Any]
    week: Week | None = None
    network: Network | None = None
    failure: str = ""
    binding: list[str] = field(default_factory=list)
    exceeded: list[str] = field(default_factory=list)
    short_of_goods: list[str] = field(default_factory=list)

    @property
    def unserved(self) -> float:
        return self.row["unserved_energy"]


def without_operation(failure: str) -> OperatedYear:
    """Return a year that has no numbers."""
    return OperatedYear(dict.fromkeys(COLUMNS, np.nan) | {"feasible": False}, failure=failure)


def operated_years(
    solved: Scenarios,
    origins: Mapping[str, Origin],
    found: Mapping[str, Dispatch],
    prices: Mapping[str, float | pd.Series],
    shedding: Collection[str] | None,
    *,
    feasible: bool,
    keeps: bool,
    draws: bool,
) -> dict[str, OperatedYear]:
    """Read the years that were ``found`` from their network. Unless they are ``feasible``, it has slack generators."""
    network, years = solved.joint, {}
    served = adequacy.on_own_axes(adequacy.adequacy(network, shedding), network, origins)
    for (name, dispatch), year in zip(found.items(), solved_years(network), strict=True):
        operating = dispatch.operating_cost - operation.slack_cost(year)
        total = dispatch.investment_cost + operating
        row = served.loc[year.name].to_dict() | {
            "investment_cost": dispatch.investment_cost,
            "operating_cost": operating,
            "total_cost": total,
            "feasible": feasible and not dispatch.exceeded,
            "charges": dispatch.charges,
            "settlement": dispatch.settlement,
        }
        if not feasible and row["unserved_energy"] != 0:
            # The slack generators set it, at a cost of our own choice.
            row["mean_price"] = np.nan
        kept = solved_year(network, origins, year.name, {}, total) if keeps else None
        if kept is not None:
            operation.note_prices(kept, prices)
        names = public_names(dispatch.layout.rows)
        years[name] = OperatedYear(
            row,
            week=hardest_week([year], technologies(year, nice=True), shedding) if draws else None,
            network=kept,
            binding=_binding(dispatch),
            exceeded=[names.get(family, family) for family in dispatch.exceeded],
            short_of_goods=adequacy.buses_short_of_goods([year], shedding),
        )
    return years


def _binding(dispatch: Dispatch) -> list[str]:
    rows = dispatch.layout.rows
    names, is_priced = public_names(rows), np.abs(dispatch.solution.dual) > SMALLEST_PRICE
    return [
        names[family.name]
        for family, span in spans(rows)
        if family.name in names and SNAPSHOT not in family.axes and is_priced[span].any()
    ]


def table_of(scenarios: Scenarios, years: Mapping[str, OperatedYear]) -> pd.DataFrame:
    """Return a row for each scenario. One that is not among the ``years`` has no numbers."""
    rows = [years[name].row if name in years else {"cause": NOT_OPERATED} for name in scenarios.names]
    table = pd.DataFrame(rows, pd.Index(scenarios.names, name="year"), COLUMNS, dtype=object)
    labels = table[["peak_shortfall_bus", "peak_shortfall_time"]]
    table = table.infer_objects()
    # Beside a missing one, a snapshot's number would become a float.
    if table["peak_shortfall_time"].dtype.kind != "M":
        table[labels.columns] = labels
    if len(years) < len(table):
        table["feasible"] = table["feasible"].astype("boolean")
    table.insert(0, "weight", scenarios.weights)
    return table

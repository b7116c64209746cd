"""The horizons of a pathway side by side."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from pypsa_benders.network.pathway.vintages import annuities, has_no_vintages
from pypsa_benders.network.plan.solved_year import SolvedYear
from pypsa_benders.network.scenarios import Network
from pypsa_benders.report.tables import Tables, has_plan
from pypsa_benders.report.timeline import Timeline


def planned(studied: Mapping[int, Tables]) -> dict[int, Tables]:
    """Return the horizons that have a plan."""
    return {horizon: tables for horizon, tables in studied.items() if has_plan(tables.result)}


def timeline(studied: Mapping[int, Tables]) -> Timeline:
    """A horizon adds its new assets. What grids and free supplies add is how much they have grown."""
    in_service = {horizon: tables.sized_assets for horizon, tables in planned(studied).items()}
    built: dict[int, pd.DataFrame] = {}
    for horizon, assets in in_service.items():
        goes_on = _has_no_vintages(studied[horizon].solved_years[0], assets)
        built[horizon] = assets[~goes_on] if built else assets
    return Timeline.of(in_service, built)


def _has_no_vintages(year: SolvedYear, assets: pd.DataFrame) -> pd.Series:
    marks = {component: has_no_vintages(year, component) for component in assets["component"].unique()}
    keys = zip(assets["component"], assets["name"], strict=True)
    return pd.Series([marks[component][name] for component, name in keys], assets.index, bool)


def costs(studied: Mapping[int, Tables]) -> pd.DataFrame:
    """Return by horizon what its own and the earlier assets cost in a year, and what its operation does."""
    rows, earlier = {}, dict[int, Network]()
    for horizon, tables in planned(studied).items():
        result, years = tables.result, tables.years
        investment = years["investment_cost"] @ years["weight"]
        paid = annuities(result.network, earlier)
        rows[horizon] = paid, investment, result.total_cost - investment, result.total_cost + paid
        earlier[horizon] = result.network
    columns = ["earlier_annuities", "investment_cost", "operating_cost", "cost_with_annuities"]
    return pd.DataFrame.from_dict(rows, "index", float, columns)


def with_timeline(table: pd.DataFrame, studied: Mapping[int, Tables]) -> pd.DataFrame:
    """Add the `costs`, the additions and the retirements to a comparison of the horizons."""
    parts = [table, costs(studied).reindex(table.index)]
    if planned(studied):
        changes = timeline(studied)
        for word in ("added", "retired"):
            own = changes.parts[word].loc[:, changes.additions.any() | changes.retirements.any()]
            names = [f"{word} {technology} ({unit})" for unit, technology in own.columns]
            parts.append(own.set_axis(names, axis=1).reindex(table.index))
    return pd.concat(parts, axis=1).rename_axis("horizon")

"""Several results side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pypsa_benders.report.tables import QUANTITIES, Tables, has_plan
from pypsa_benders.report.text import cell, number, percent, printable

NOT_BEGUN = "not begun"
LOST_LOAD = ["unserved_energy", "loss_of_load_hours"]
PRICE_OF = "price of "


def technologies(tables: Tables) -> pd.Series:
    """Return the total capacity of each technology that can be built, by ``unit`` and ``technology``.

    With investment periods, it is what is in service in the last. For display, the `Tables.unsized` are left out.
    """
    offered = tables.sized_assets if tables.is_nice else tables.assets
    is_offered = offered.groupby(["unit", "technology"])["extendable"].any().astype(bool)
    return _totals(tables).reindex(is_offered.index[is_offered], fill_value=0.0)


def _totals(tables: Tables) -> pd.Series:
    return tables.final_assets.groupby(["unit", "technology"])["total"].sum()


def capacities(studied: Mapping[str, Tables]) -> pd.DataFrame:
    """Return the `technologies` of each result with a plan as a row."""
    rows = {name: technologies(tables) for name, tables in studied.items() if has_plan(tables.result)}
    offered = {key for row in rows.values() for key in row.index}
    keys = sorted(offered, key=lambda key: (list(QUANTITIES).index(key[0]), key[1]))
    # What one variant can build, another may have as it stands.
    totals = [_totals(studied[name]) for name in rows]
    columns = pd.MultiIndex.from_tuples(keys, names=["unit", "technology"])
    return pd.DataFrame(
        [[own.get(key, 0.0) for key in keys] for own in totals],
        pd.Index(list(rows), tupleize_cols=False),
        columns,
        float,
    )


def comparison(studied: Mapping[str, Tables], names: list[str], *, objectives: bool) -> pd.DataFrame:
    """Return a row for each name. Numbers that a run lacks are NaN."""
    numbers = (
        ["objective", "objective_bound", "gap", "total_cost"] if objectives else ["total_cost", "lower_bound", "gap"]
    )
    rows: list[dict[str, Any]] = []
    for name in names:
        rows.append({"condition": NOT_BEGUN})
        if name in studied:
            result = studied[name].result
            rows[-1] = {key: getattr(result, key) for key in numbers if math.isfinite(getattr(result, key))}
            rows[-1] |= {"condition": result.condition, "seconds": result.timings.get("total")}
    index = pd.Index(names, name="name", tupleize_cols=False)
    table, built = pd.DataFrame(rows, index, ["condition", *numbers, "seconds"]), capacities(studied)
    built.columns = pd.Index([f"{technology} ({unit})" for unit, technology in built.columns], dtype=str)
    return pd.concat(
        [table.astype(dict.fromkeys(table.columns[1:], float)), built.reindex(index), outcomes(studied).reindex(index)],
        axis=1,
    )


def outcomes(studied: Mapping[Any, Tables]) -> pd.DataFrame:
    """Return each plan's expected emissions and lost load, and its mean price of each limit that binds in any."""
    rows, prices = {}, {}
    for name, tables in studied.items():
        if has_plan(tables.result):
            years = tables.lost_load[LOST_LOAD].assign(emissions=tables.emissions["tonnes"])
            rows[name], prices[name] = tables.weights @ years, tables.limit_prices.fillna(0.0) @ tables.weights
    index = pd.Index(list(rows), tupleize_cols=False)
    limits = pd.DataFrame(list(prices.values()), index, dtype=float).fillna(0.0).add_prefix(PRICE_OF)
    return pd.concat([pd.DataFrame(list(rows.values()), index, ["emissions", *LOST_LOAD], float), limits], axis=1)


def as_text(table: pd.DataFrame) -> str:
    """Return a `comparison` without its capacities, for a terminal."""
    columns = [*table.columns[: table.columns.get_loc("seconds")], "cost_with_annuities", "emissions", "seconds"]
    shown = table.filter(columns).rename(index=printable).rename_axis(None)
    formats = dict.fromkeys(shown.columns[1:], lambda value: number(value, 6)) | {"gap": percent, "seconds": cell}
    return shown.to_string(formatters=formats, na_rep="-")

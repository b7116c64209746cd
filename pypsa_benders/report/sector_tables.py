"""The sectors' balances as they are shown."""

from __future__ import annotations

import pandas as pd

from pypsa_benders.network.plan.commodities import CO2, ENERGY
from pypsa_benders.network.plan.sectors import Balance
from pypsa_benders.network.plan.technologies import LOST_LOAD, SHORTFALL
from pypsa_benders.report.tables import Tables
from pypsa_benders.report.text import fitting_unit

TITLES = {ENERGY: "Energy", CO2: "CO2"}
ROWS_A_SIDE = 7
# A technology with less than this share of its sector's supply gets no row of its own.
THINNEST = 0.002


def overviews(tables: Tables) -> dict[tuple[str, str], pd.DataFrame]:
    """Return by title and unit a row for each sector: its ``supply`` and ``demand``, and its main ``source``.

    Sectors feed each other, so the rows must not be added up.
    """
    rows: dict[tuple[str, str], dict[str, dict[str, object]]] = {}
    for sector, balance in tables.balances.items():
        own = rows.setdefault((TITLES.get(balance.commodity, "Other goods"), balance.unit), {})
        own[sector] = {
            "supply": balance.supply,
            "demand": balance.demand,
            "source": balance.flows.index[0],
            "share": balance.flows.iloc[0] / balance.supply,
        }
    shown = {}
    for (title, unit), by_sector in rows.items():
        table = pd.DataFrame.from_dict(by_sector, orient="index")
        size, name = fitting_unit(table["supply"].max(), unit)
        shown[title, name] = table.assign(supply=table["supply"] / size, demand=table["demand"] / size)
    return shown


def details(tables: Tables) -> dict[tuple[str, str], pd.Series]:
    """Return by sector and unit its supplies and, below zero, its uses. One source and one use need no such table."""
    shown = {}
    for sector, balance in tables.balances.items():
        flows = pd.concat([_side(balance, balance.flows), -_side(balance, -balance.flows)])
        if len(flows) > 2:
            size, name = fitting_unit(flows.abs().max(), balance.unit)
            shown[sector, name] = flows / size
    return shown


def _side(balance: Balance, flows: pd.Series) -> pd.Series:
    """Return the positive flows from the largest down, with the small ones as one. Shedding keeps its row."""
    flows = flows[flows > 1e-6 * balance.supply].sort_values(ascending=False)
    is_kept = flows >= THINNEST * balance.supply
    is_kept.iloc[ROWS_A_SIDE:] = False
    is_kept |= flows.index.isin([LOST_LOAD, SHORTFALL])
    rest = flows[~is_kept]
    if len(rest) < 2:
        return flows
    return pd.concat([flows[is_kept], pd.Series({f"{len(rest)} others": rest.sum()})])

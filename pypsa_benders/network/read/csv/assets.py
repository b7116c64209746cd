"""The tables of a CSV folder that describe assets, typed by PyPSA's own list of attributes."""

from __future__ import annotations

import difflib
import logging
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pypsa_benders.network.read.csv.layouts import PORTS, ROW_NUMBERS, TIME_LABELS
from pypsa_benders.network.read.csv.table import Table, spelling
from pypsa_benders.network.read.csv.time import Axis, row_order
from pypsa_benders.network.read.csv.values import BLANKS, booleans, is_numeric, numbers

logger = logging.getLogger(__name__)

_SKIPPED_NAMES = "skipped_names"
_PORT_ATTRIBUTES = ("bus", "efficiency", "rate", "delay", "cyclic_delay", "p")
_CONSTRAINT_TYPES = (
    "primary_energy",
    "operational_limit",
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)


def attributes(component: Any, mentioned: Iterable[str]) -> pd.DataFrame:
    """Return PyPSA's description of a component's attributes, with the further ports that are mentioned."""
    described = component.defaults.copy()
    if component.name in ("Link", "Process"):
        for port in {found[1] for text in mentioned if (found := re.search(r"(\d+)$", text))} - {"0", "1"}:
            for stem in _PORT_ATTRIBUTES:
                like = next((name for name in (f"{stem}1", stem) if name in component.defaults.index), None)
                if like is not None:
                    described.loc[stem + port] = described.loc[like]
    return described


def closest(text: str, names: Iterable[str]) -> str | None:
    """Return the one name that ``text`` is, or spells in another way."""
    names = list(names)
    if text in names:
        return text
    matches = [name for name in names if spelling(name) == spelling(text)]
    return matches[0] if len(matches) == 1 else None


def read_static(table: Table, component: Any, known: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Read a table with one row an asset. ``known`` holds the tables read so far, by list name."""
    described = attributes(component, table.header)
    name_column, columns = _static_columns(table, component, described)
    names = pd.Index(table.cells[:, name_column], dtype=object)
    # Networks often list the blank carrier, which assets have by default.
    for row in np.flatnonzero(names.duplicated() | ((names == "") & (component.name != "Carrier"))):
        raise table.cell_error(row, name_column, "is blank or occurs twice, but names must be unique.")

    kinds = {name: _kind(name, described, table.cells[:, column]) for name, column in columns.items()}
    numeric = [name for name, kind in kinds.items() if kind in ("float", "int")]
    values: dict[str, Any] = dict(zip(numeric, numbers(table, [columns[n] for n in numeric]).T, strict=True))
    for name, column in columns.items():
        if kinds[name] == "boolean":
            values[name] = booleans(table, column, bool(described["default"].get(name, False)))
        elif kinds[name] == "string":
            values[name] = _texts(table, column, name, component, described, known)
        elif kinds[name] == "int":
            for row in np.flatnonzero(~np.isnan(values[name]) & (np.mod(values[name], 1) != 0)):
                raise table.cell_error(row, column, "is not a whole number.")
    static = pd.DataFrame({name: values[name] for name in columns}, index=names)
    static.attrs[_SKIPPED_NAMES] = table.skipped_names
    return static


def read_series(table: Table, assets: pd.Index, axis: Axis, needs_values: bool) -> pd.DataFrame:
    """Read a table with one row a snapshot and one column an asset."""
    by_case = _by_case(assets)
    columns: dict[str, int] = {}
    label_columns: list[int] = []
    for column, title in enumerate(table.header):
        asset = title if title in assets else by_case.get(title.casefold())
        is_label = spelling(title) in (*ROW_NUMBERS, *TIME_LABELS, "period")
        if is_label and (asset is None or column == 0) and len(label_columns) < 2:
            label_columns.append(column)
        elif asset is None and table.is_remark(column):
            continue
        elif asset is None or asset in columns:
            raise table.error(f"the header has {title!r}, which is repeated or names none of these assets.")
        else:
            columns[asset] = column
    order = row_order(table, label_columns, axis)
    values = numbers(table, list(columns.values()))
    for row, place in np.argwhere(np.isnan(values) & needs_values):
        raise table.cell_error(row, list(columns.values())[place], "is a gap in the series. Fill it in.")
    return pd.DataFrame(values[order], columns=pd.Index(list(columns), dtype=object))


def read_curves(table: Table, assets: pd.Index) -> pd.DataFrame:
    """Read piecewise curves: asset names and attributes in two header rows, then one row a breakpoint."""
    for title in table.header[1:]:
        if title not in assets:
            raise table.error(f"the header has {title!r}, which names none of these assets.")
    start = 1 if len(table.cells) < 2 or any(table.cells[1, 1:]) else 2
    points = Table(table.path, table.separator, table.header, table.cells[start:], table.lines[start:])
    columns = pd.MultiIndex.from_arrays([table.header[1:], [cell.lower() for cell in table.cells[0, 1:]]])
    return pd.DataFrame(numbers(points, range(1, len(table.header))), columns=columns)


def _static_columns(table: Table, component: Any, described: pd.DataFrame) -> tuple[int, dict[str, int]]:
    titles = [closest(title, described.index) or title for title in table.header]
    first = spelling(titles[0])
    if "name" in titles:
        name_column = titles.index("name")
    elif first in (*ROW_NUMBERS, "id", spelling(component.name), spelling(component.list_name)):
        name_column = 0
    elif spelling(component.name) in map(spelling, titles) and component.name != "Bus":
        name_column = list(map(spelling, titles)).index(spelling(component.name))
    else:
        raise table.error(f"no header has a column 'name'. The table starts with {titles[0]!r}.")
    columns: dict[str, int] = {}
    for column, title in enumerate(titles):
        if column == name_column or (column == 0 and first in ROW_NUMBERS):
            continue
        if not title or title in columns:
            raise table.error(f"column {column + 1} of the header is blank or repeated ({title!r}).")
        if title not in described.index:
            _check_custom(table, title, described.index.difference(titles))
        columns[title] = column
    for port in set(PORTS) & set(described.index) - set(columns):
        if len(table.cells) and component.name != "GlobalConstraint":
            raise table.error(f"it has no column {port!r}.")
    return name_column, columns


def _check_custom(table: Table, title: str, absent: pd.Index) -> None:
    """PyPSA keeps an unknown column as the user's own, so a misspelt one would leave the default in force."""
    if meant := closest(re.sub(r"[(\[].*", "", title), absent):
        raise table.error(f"rename the column {title!r} to {meant!r}, with values in PyPSA's units.")
    if similar := difflib.get_close_matches(title.lower(), list(absent), n=1, cutoff=0.85):
        logger.warning("%s: PyPSA does not use the column %r. Did you mean %r?", table.path, title, similar[0])


def _kind(name: str, described: pd.DataFrame, cells: np.ndarray) -> str:
    if name in described.index:
        kind = described.at[name, "type"]
        return {"string": "string", "geometry": "string", "boolean": "boolean", "int": "int"}.get(kind, "float")
    if len(cells) and {cell.casefold() for cell in cells} <= {"true", "false"}:
        return "boolean"
    # A column of "NA" alone is a country code.
    return "float" if is_numeric(cells) and any(c.casefold() not in BLANKS for c in cells) else "string"


def _texts(
    table: Table, column: int, name: str, component: Any, described: pd.DataFrame, known: dict[str, pd.DataFrame]
) -> np.ndarray:
    """Return a column of text, in which references to buses and carriers are checked."""
    texts = table.cells[:, column].copy()
    if name in described.index and re.fullmatch(r"bus\d*", name):
        _check_not_skipped(table, column, "buses", known)
        buses = known["buses"].index
        by_case = _by_case(buses)
        optional = name not in PORTS or component.name == "GlobalConstraint"
        for row in np.flatnonzero(~pd.Index(texts).isin(buses)):
            # A column of numbers with blanks comes out of pandas as 1.0, 2.0.
            bus = by_case.get(texts[row].casefold().removesuffix(".0"))
            if bus is None and not (optional and texts[row].casefold() in BLANKS):
                raise table.cell_error(row, column, "is not in buses.csv.")
            texts[row] = bus or ""
    elif name == "carrier" and "carriers" in known:
        _check_not_skipped(table, column, "carriers", known)
        carriers = known["carriers"].index
        by_case = _by_case(carriers)
        for row in np.flatnonzero(~pd.Index(texts).isin([*carriers, "AC", "DC"])):
            if carrier := by_case.get(texts[row].casefold()):
                raise table.cell_error(row, column, f"is spelt {carrier!r} in carriers.csv. Use one spelling.")
    elif name == "type" and component.name == "GlobalConstraint":
        texts[:] = [closest(text, _CONSTRAINT_TYPES) or text for text in texts]
    if isinstance(default := described["default"].get(name), str):
        texts[texts == ""] = default
    return texts


def _check_not_skipped(table: Table, column: int, list_name: str, known: dict[str, pd.DataFrame]) -> None:
    """A row that looked like a total or a note was an asset after all, if another one refers to it."""
    for name, line in known[list_name].attrs[_SKIPPED_NAMES].items():
        if name and name not in known[list_name].index:
            for row in np.flatnonzero(table.cells[:, column] == name):
                problem = f"looks like a total or a note on line {line} of {list_name}.csv. Give it another name."
                raise table.cell_error(row, column, problem)


def _by_case(names: pd.Index) -> dict[str, str]:
    folded = pd.Index([name.casefold() for name in names])
    unique = ~folded.duplicated(keep=False)
    return dict(zip(folded[unique], names[unique], strict=True))

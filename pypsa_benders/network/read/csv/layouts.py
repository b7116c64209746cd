"""What the header and the rows of each kind of file look like, so that they can be told from what surrounds them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Protocol

import pandas as pd

from pypsa_benders.network.read.csv.table import spelling
from pypsa_benders.network.read.csv.values import BLANKS, is_date, is_number

ROW_NUMBERS = ("", "unnamed0", "index")
TIME_LABELS = ("snapshot", "snapshots", "timestep", "name", "time", "date", "datetime", "timestamp")
PORTS = ("bus", "bus0", "bus1")
SUMMARY = re.compile(
    r"(grand |sub-?)?total[es]?|totaal|sum(s|me|a|ma)?|somme|(gesamt|zwischen)summe|(ins)?gesamt|合计|合計|итого"
    r"|average|avg|mean|mittelwert|durchschnitt|moyenne|min(imum)?|max(imum)?",
    re.IGNORECASE,
)


class Fit(Enum):
    """How well a row fits its table."""

    DATA = auto()
    """It has what only data has, such as a date or a known bus."""
    POSSIBLE = auto()
    """It would be valid as data, but so would any text in place of its name."""
    FAULTY = auto()
    """It is not valid, but may be data with a mistake."""
    FOREIGN = auto()
    """It has words where every row has a date or a number."""


@dataclass
class HeaderColumns:
    """The positions of the columns that a header names. The row that scores highest is the header."""

    labels: list[int] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)
    texts: dict[int, str] = field(default_factory=dict)
    score: int = 0

    @property
    def known(self) -> set[int]:
        return {*self.labels, *self.units, *self.texts}

    def label(self, cells: Sequence[str]) -> str:
        """Return the cell that names a row."""
        return cells[self.labels[-1]] if self.labels else ""

    def has_numbers(self, cells: Sequence[str]) -> bool:
        return any(is_number(cells[column]) for column in self.units)


class TableLayout(Protocol):
    """One kind of file."""

    def columns(self, header: Sequence[str]) -> HeaderColumns:
        """Return what a row would mean as the header."""

    def fit(self, cells: Sequence[str], columns: HeaderColumns, first_labels: Sequence[str]) -> Fit:
        """Judge a row. ``first_labels`` are those at the top of the table."""


class AssetLayout:
    """One row an asset."""

    def __init__(self, component: Any, buses: Sequence[str]) -> None:
        described = component.defaults
        self._component = component.name
        self._aliases = ("id", spelling(component.name), spelling(component.list_name))
        self._texts = set(map(spelling, described.index[described["type"].isin(["string", "geometry", "boolean"])]))
        self._units = {spelling(name): unit for name, unit in described["unit"].astype(object).fillna("").items()}
        self._buses = {bus.casefold() for bus in buses}

    def columns(self, header: Sequence[str]) -> HeaderColumns:
        titles = list(map(spelling, header))
        found = HeaderColumns(_unnamed(header))
        for column, title in enumerate(titles):
            # Further ports are like the first.
            forms = (title, re.sub(r"\d+$", "1", title), re.sub(r"(?<=efficiency)\d+$", "", title))
            like = next((form for form in forms if form in self._units), title)
            if like in self._texts and title != "name":
                found.texts[column] = title
            elif like in self._units and title != "name":
                found.units[column] = self._units[like]
        named = [titles.index(title) for title in ("name", *self._aliases) if title in titles]
        # Beside an unnamed first column, "id" is one more attribute.
        if named and ("name" in titles or not found.labels):
            found.labels.append(named[0])
        if found.labels:
            found.score = 1 + 2 * len({titles[column] for column in found.known} & set(self._units))
        return found

    def fit(self, cells: Sequence[str], columns: HeaderColumns, first_labels: Sequence[str]) -> Fit:
        texts = {title: cells[column] for column, title in columns.texts.items()}
        if self._component == "GlobalConstraint":
            # Nothing refers to a constraint, so nothing would show that it was left out by mistake.
            if columns.label(cells) and (any(texts.values()) if texts else columns.has_numbers(cells)):
                return Fit.DATA
        elif ports := [texts[port] for port in PORTS if port in texts]:
            known = any(port.casefold().removesuffix(".0") in self._buses for port in ports)
            return Fit.DATA if known else Fit.FAULTY
        return Fit.POSSIBLE if columns.label(cells) or self._component == "Carrier" else Fit.FAULTY


@dataclass(frozen=True)
class AxisLayout:
    """One row a snapshot or a period. The first of the ``label_titles`` is PyPSA's own."""

    label_titles: Sequence[str]
    units: Mapping[str, str]

    def columns(self, header: Sequence[str]) -> HeaderColumns:
        titles = list(map(spelling, header))
        labels = [column for column, title in enumerate(titles) if title in self.label_titles]
        units = {column: self.units[title] for column, title in enumerate(titles) if title in self.units}
        score = len(labels) + (self.label_titles[0] in titles) + 2 * len(units)
        return HeaderColumns(_unnamed(header) + labels, units, score=score)

    def fit(self, cells: Sequence[str], columns: HeaderColumns, first_labels: Sequence[str]) -> Fit:
        label = columns.label(cells)
        if is_number(label) or is_date(label):
            return Fit.DATA
        if any(map(is_date, first_labels)):
            return Fit.FOREIGN
        if SUMMARY.fullmatch(label) and any(map(is_number, first_labels)):
            return Fit.FOREIGN
        return Fit.POSSIBLE if label and all(is_number(cells[column]) for column in columns.units) else Fit.FAULTY


class SeriesLayout:
    """One row a snapshot, and one column an asset."""

    def __init__(self, assets: pd.Index, unit: str, snapshots: pd.Index) -> None:
        self._assets = {asset.casefold() for asset in assets}
        self._unit = unit
        self._snapshots = snapshots.get_level_values(-1)

    def columns(self, header: Sequence[str]) -> HeaderColumns:
        found = HeaderColumns(_unnamed(header))
        for column, title in enumerate(header):
            is_asset = title.casefold() in self._assets
            if (column == 0 or not is_asset) and spelling(title) in TIME_LABELS:
                found.labels.append(column)
            elif is_asset:
                found.units[column] = self._unit
        if found.units:
            found.score = len({header[column] for column in found.units}) + bool(found.labels)
        return found

    def fit(self, cells: Sequence[str], columns: HeaderColumns, first_labels: Sequence[str]) -> Fit:
        if not columns.labels:
            is_blank = all(cells[column].casefold() in BLANKS for column in columns.units)
            return Fit.POSSIBLE if is_blank or columns.has_numbers(cells) else Fit.FOREIGN
        label = columns.label(cells)
        is_snapshot = self._snapshots.dtype.kind not in "iM" and label in self._snapshots
        return Fit.DATA if is_snapshot or is_number(label) or is_date(label) else Fit.FOREIGN


class CurveLayout(SeriesLayout):
    """One row a breakpoint, below a row that names each column's attribute."""

    def __init__(self, assets: pd.Index) -> None:
        super().__init__(assets, "", pd.RangeIndex(0))

    def fit(self, cells: Sequence[str], columns: HeaderColumns, first_labels: Sequence[str]) -> Fit:
        if is_number(columns.label(cells)):
            return Fit.DATA
        return Fit.FOREIGN if SUMMARY.fullmatch(columns.label(cells)) else Fit.POSSIBLE

    def columns(self, header: Sequence[str]) -> HeaderColumns:
        found = super().columns(header)
        # The row of attributes is neither numbers nor their units.
        return HeaderColumns(found.labels or [0], score=found.score)


class PropertiesLayout:
    """The one row of network.csv."""

    def columns(self, header: Sequence[str]) -> HeaderColumns:
        return AxisLayout(("name",), dict.fromkeys(("multiinvest", "pypsaversion", "srid"), "")).columns(header)

    def fit(self, cells: Sequence[str], columns: HeaderColumns, first_labels: Sequence[str]) -> Fit:
        return Fit.DATA if columns.has_numbers(cells) else Fit.POSSIBLE


def _unnamed(header: Sequence[str]) -> list[int]:
    """Return the columns at the left that have no title of their own, as pandas writes an index."""
    count = next((column for column, title in enumerate(header) if spelling(title) not in ROW_NUMBERS), len(header))
    return list(range(count))

"""The time axis of a CSV folder, and how the rows of its series line up with it."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_benders.arrays import Ints
from pypsa_benders.network.read.csv.layouts import ROW_NUMBERS, TIME_LABELS, AxisLayout
from pypsa_benders.network.read.csv.serials import are_serials, serial_dates
from pypsa_benders.network.read.csv.table import Table, spelling
from pypsa_benders.network.read.csv.values import labels, numbers, report_serials

logger = logging.getLogger(__name__)

_WEIGHTINGS = ("objective", "stores", "generators")
_PERIOD_LABELS = ("period", "name", "investmentperiods")
SNAPSHOTS_LAYOUT = AxisLayout(TIME_LABELS, dict.fromkeys((*_WEIGHTINGS, "weightings"), "hours"))
PERIODS_LAYOUT = AxisLayout(_PERIOD_LABELS, {"objective": "", "years": "years"})


@dataclass(frozen=True)
class Axis:
    """The snapshots with their weightings, and the row numbers by which series may refer to them."""

    weightings: pd.DataFrame
    row_numbers: pd.Index


def read_axis(table: Table) -> Axis:
    """Read snapshots.csv."""
    if not len(table.cells):
        raise table.error("it lists no snapshots.")
    known = ("period", *_WEIGHTINGS, "weightings")
    columns = _columns(table, {name: name for name in known} | dict.fromkeys(TIME_LABELS, "snapshot"))
    if "snapshot" not in columns:
        if "" not in columns:
            raise table.error("it has no column 'snapshot'.")
        columns["snapshot"] = columns.pop("")
    snapshots = labels(table, columns["snapshot"])
    if _may_be_serials(snapshots):
        message = "%s, line %d: %d is read as a number. If it is a spreadsheet's date, write dates as 2012-01-31."
        logger.warning(message, table.path, table.lines[0], snapshots[0])
    if "period" in columns:
        snapshots = pd.MultiIndex.from_arrays([_periods(table, columns["period"]), snapshots])
    _check_unique(table, columns["snapshot"], snapshots)

    given = _weights(table, {name: columns[name] for name in known[1:] if name in columns})
    weightings = pd.DataFrame(
        {name: given.get(name, given.get("weightings", 1.0)) for name in _WEIGHTINGS}, index=snapshots
    )
    row_numbers = labels(table, columns[""]) if "" in columns else None
    if row_numbers is not None and row_numbers.dtype.kind == "i":
        _check_unique(table, columns[""], row_numbers)
        return Axis(weightings.iloc[row_numbers.argsort()], row_numbers.sort_values())
    if snapshots.get_level_values(-1).dtype.kind == "M" and not snapshots.is_monotonic_increasing:
        raise table.error("the dates are not in order. Sort them, or number the rows in a first column.")
    return Axis(weightings, pd.RangeIndex(len(snapshots)))


def read_periods(table: Table) -> pd.DataFrame:
    """Read investment_periods.csv."""
    names = {"objective": "objective", "years": "years"}
    columns = _columns(table, names | dict.fromkeys(_PERIOD_LABELS, "period"))
    column = columns.get("period", columns.get(""))
    if column is None:
        raise table.error("it has no column 'period'.")
    periods = _periods(table, column)
    _check_unique(table, column, periods)
    given = _weights(table, {name: columns[name] for name in names if name in columns})
    return pd.DataFrame({name: given.get(name, 1.0) for name in names}, index=periods).sort_index()


def row_order(table: Table, columns: list[int], axis: Axis) -> Ints:
    """Return the row of a series for each snapshot, going by its label ``columns``."""
    snapshots = axis.weightings.index
    if len(table.cells) != len(snapshots):
        hint = " Look for a truncated file, or a row that is not data."
        raise table.error(f"it has {len(table.cells)} rows, but snapshots.csv has {len(snapshots)}.{hint}")
    in_order = np.arange(len(snapshots))
    if not columns:
        return in_order
    found = labels(table, columns[-1], snapshots.get_level_values(-1))
    if snapshots.get_level_values(-1).dtype.kind == "M" and _may_be_serials(found):
        dates = serial_dates(found.to_numpy())
        if dates is not None and not found.isin(axis.row_numbers).all():
            report_serials(table, columns[-1], dates)
            found = dates
    options = [snapshots]
    if len(columns) > 1 and isinstance(snapshots, pd.MultiIndex):
        found = pd.MultiIndex.from_arrays([_periods(table, columns[0]), found])
    elif found.equals(snapshots.get_level_values(-1)):
        return in_order
    elif found.dtype.kind == "i":
        options = [axis.row_numbers, snapshots, pd.Index(in_order), pd.Index(in_order + 1)]
    _check_unique(table, columns[-1], found)
    for option in options:
        if option.nlevels == found.nlevels and (order := found.get_indexer(option)).min() >= 0:
            return order
    strays = ~found.isin(options[0]) if options[0].nlevels == found.nlevels else in_order == 0
    raise table.cell_error(int(strays.argmax()), columns[-1], "is not in snapshots.csv.")


def _may_be_serials(found: pd.Index) -> bool:
    return found.dtype.kind == "i" and are_serials(found.to_numpy())


def _columns(table: Table, meanings: dict[str, str]) -> dict[str, int]:
    """Return the position of each known column. Row numbers go under the empty name."""
    columns: dict[str, int] = {}
    for column, title in enumerate(table.header):
        meaning = "" if spelling(title) in ROW_NUMBERS else meanings.get(spelling(title))
        if meaning is None and table.is_remark(column):
            continue
        if meaning is None or meaning in columns:
            allowed = ", ".join(sorted(set(meanings.values())))
            raise table.error(f"the header has an unknown or repeated column {title!r}. Use: {allowed}.")
        columns[meaning] = column
    return columns


def _weights(table: Table, columns: dict[str, int]) -> dict[str, np.ndarray]:
    values = numbers(table, list(columns.values()))
    for row, place in np.argwhere(~np.isfinite(values)):
        raise table.cell_error(row, list(columns.values())[place], "is not a weighting.")
    return dict(zip(columns, values.T, strict=True))


def _periods(table: Table, column: int) -> pd.Index:
    periods = labels(table, column)
    if len(periods) and periods.dtype.kind != "i":
        raise table.error("periods must be whole numbers, such as 2030.")
    return periods


def _check_unique(table: Table, column: int, index: pd.Index) -> None:
    if not index.is_unique:
        raise table.cell_error(int(index.duplicated().argmax()), column, "occurs twice.")

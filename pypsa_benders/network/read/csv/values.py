"""Numbers, booleans and dates as people spell them. What could mean two things is an error."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.network.read.csv.serials import are_serials, serial_dates
from pypsa_benders.network.read.csv.table import Cells, Table

logger = logging.getLogger(__name__)

BLANKS = frozenset(("", "nan", "na", "n/a", "null", "none", "<na>", "\\n"))
_TRUE = frozenset(("true", "t", "yes", "y", "on", "1", "1.0", "1,0", "wahr", "ja", "vrai", "verdadero", "vero"))
_FALSE = frozenset(("false", "f", "no", "n", "off", "0", "0.0", "0,0", "falsch", "nein", "faux", "falso"))
_MARK_NAMES = {".": "point", ",": "comma"}
_GROUPED_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d),?(.*)")
_LOOKS_LIKE_DATE = re.compile(
    r"\d{4}[./-] ?\d{1,2}|\d{8}T\d|\d{4}\W?年|\d{1,2}[./-] ?\d{1,2}[./-] ?\d{2}"
    r"|\d\W*[^\W\d]{3,}\W+\d{2}|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*\W+\d{1,2}\w*\W+\d{2}",
    re.IGNORECASE,
)


def numbers(table: Table, columns: Sequence[int]) -> Floats:
    """Return these columns as numbers, with NaN for blanks. One file has one decimal mark."""
    cells = table.cells[:, columns]
    if table.separator == ",":
        try:
            return cells.astype(float)
        except ValueError:
            pass
    codes, spelt = pd.factorize(cells.ravel())
    texts = [text.replace("\u2212", "-").replace("\u221e", "inf") for text in spelt]
    readings = {mark: [number(text, mark) for text in texts] for mark in ".,"}

    def error(code: int, problem: str) -> Exception:
        row, column = divmod(int(np.argmax(codes == code)), len(columns))
        return table.cell_error(row, columns[column], problem)

    needs: dict[str, int] = {}
    for code, (point, comma) in enumerate(zip(readings["."], readings[","], strict=True)):
        if point is None and comma is None:
            raise error(code, "is not a number. Leave out units, notes and formulas.")
        if point is None or comma is None:
            needs.setdefault("," if point is None else ".", code)
    if len(needs) == 2:
        earlier, later = sorted(needs, key=needs.__getitem__)
        problem = f"implies a decimal {_MARK_NAMES[later]}, but {spelt[needs[earlier]]!r} a {_MARK_NAMES[earlier]}."
        raise error(needs[later], problem)
    for code, text in enumerate(() if needs else texts):
        # Between commas, a point is the decimal mark, as PyPSA writes it.
        if _GROUPED_OR_DECIMAL.fullmatch(text) and (table.separator != "," or "," in text):
            raise error(code, "can be thousands or a decimal. Remove the thousands separator, or add a decimal.")
    return np.array(readings[next(iter(needs), ".")], dtype=float)[codes].reshape(cells.shape)


def is_numeric(cells: Cells) -> bool:
    """Whether a column of unknown meaning holds numbers."""
    spelt = set(cells) - {""}
    return bool(spelt) and all(any(number(text, mark) is not None for mark in ".,") for text in spelt)


def is_number(text: str) -> bool:
    """Whether a cell holds a number, and not a blank."""
    text = text.replace("\u2212", "-")
    return text.casefold() not in BLANKS and any(number(text, mark) is not None for mark in ".,")


def is_date(text: str) -> bool:
    """Whether a cell is meant as a date, rightly spelt or not. A note that mentions a date is not."""
    if is_number(text):
        return are_serials(np.array([number(text, mark) for mark in ".," if number(text, mark) is not None][:1]))
    return bool(_LOOKS_LIKE_DATE.search(text)) and (text[0].isdigit() or not _dates([text]).hasnans)


def number(text: str, mark: str) -> float | None:
    """Return a cell's value with this decimal mark: NaN for a blank, and None if it is no number."""
    if text.casefold() in BLANKS:
        return np.nan
    other = "," if mark == "." else "."
    if grouped := re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{other} '\u2019])(\d{{2,3}}\1)*\d{{3}}([{mark}]\d*)?", text):
        text = text.replace(grouped[1], "")
    try:
        return None if other in text else float(text.replace(mark, "."))
    except ValueError:
        return None


def booleans(table: Table, column: int, default: bool) -> Mask:
    """Return a column as booleans, with ``default`` for blanks."""
    words = [cell.casefold() for cell in table.cells[:, column]]
    for row, word in enumerate(words):
        if word not in _TRUE | _FALSE | BLANKS:
            raise table.cell_error(row, column, "is neither True nor False.")
    return np.array([default if word in BLANKS else word in _TRUE for word in words], dtype=bool)


def labels(table: Table, column: int, expected: pd.Index | None = None) -> pd.Index:
    """Return a column of snapshot labels as integers, dates or text.

    Where day and month could be swapped, the reading that gives the ``expected`` dates wins.
    """
    texts = list(table.cells[:, column])
    if "" in texts:
        raise table.cell_error(texts.index(""), column, "is blank, but each row needs a label.")
    if all(re.fullmatch(r"[+-]?\d{1,18}([.,]0{1,2})?", text) for text in texts):
        return pd.Index([int(re.split("[.,]", text)[0]) for text in texts])
    if is_numeric(table.cells[:, column]):
        return _serials(table, column)
    if not any(map(_LOOKS_LIKE_DATE.search, texts)):
        return pd.Index(texts, dtype=object)

    day_first = _dates([_year_first(text, day_first=True) for text in texts])
    month_first = day_first
    if any(map(_DAY_AND_MONTH.match, texts)):
        month_first = _dates([_year_first(text, day_first=False) for text in texts])
    valid = [dates for dates in (day_first, month_first) if not dates.hasnans]
    if not valid:
        best = min(day_first, month_first, key=lambda dates: dates.isna().sum())
        raise table.cell_error(int(best.isna().argmax()), column, "is no date. Write it as 2012-01-31 13:00.")
    if valid[0].equals(valid[-1]):
        return valid[0]
    fitting = [dates for dates in valid if _is_plausible(dates, expected)]
    if len(fitting) == 1:
        return fitting[0]
    row = int((day_first != month_first).argmax())
    raise table.cell_error(row, column, "can be day-first or month-first. Write it as 2012-01-31 13:00.")


def _serials(table: Table, column: int) -> pd.Index:
    days = numbers(table, [column])[:, 0]
    if not are_serials(days):
        row = next(row for row in range(len(days)) if not are_serials(days[row : row + 1]))
        raise table.cell_error(row, column, "is no date or whole number. Write dates as 2012-01-31 13:00.")
    if not np.mod(days, 1).any():
        return pd.Index(days.astype(int))
    decimals = max(len(np.format_float_positional(day).partition(".")[2]) for day in days)
    if (dates := serial_dates(days, decimals)) is None:
        problem = "is a serial date with too few decimals to tell the time. Write it as 2012-01-31 13:00."
        raise table.cell_error(int(np.mod(days, 1).astype(bool).argmax()), column, problem)
    report_serials(table, column, dates)
    return dates


def report_serials(table: Table, column: int, dates: pd.Index) -> None:
    """Show the first date, by which a user can spot a workbook that counts from 1904."""
    message = "%s, line %d: read the serial number %s as %s, and those below it as dates too."
    logger.warning(message, table.path, table.lines[0], table.cells[0, column], dates[0])


def _is_plausible(dates: pd.DatetimeIndex, expected: pd.Index | None) -> bool:
    if expected is not None:
        return bool(dates.isin(expected).all())
    # Hours that run on through midnight show which number is the day.
    steps = (dates[1:] - dates[:-1]).unique()
    return len(steps) == 1 and steps[0] < pd.Timedelta(days=1)


def _year_first(text: str, *, day_first: bool) -> str:
    if not (parts := _DAY_AND_MONTH.match(text)):
        return text if _LOOKS_LIKE_DATE.search(text) else ""
    day, mark, month, year, time = parts.groups()
    # Dates with points start with the day in every country that writes them.
    if not day_first and mark != ".":
        day, month = month, day
    if len(year) == 2:
        year = ("19" if int(year) >= 69 else "20") + year
    return f"{year}-{month:0>2}-{day:0>2}{time}" if int(month) <= 12 else ""


def _dates(texts: list[str]) -> pd.DatetimeIndex:
    """Parse dates. PyPSA has no time zones: one offset throughout is dropped, and several become UTC."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for form in ("ISO8601", "mixed"):
            try:
                dates = pd.DatetimeIndex(pd.to_datetime(texts, format=form, errors="coerce"))
            except (ValueError, TypeError):
                dates = pd.to_datetime(texts, format=form, errors="coerce", utc=True)
            if not dates.hasnans:
                break
    return dates.tz_localize(None)

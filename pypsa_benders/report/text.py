"""Numbers that people can read, and names that stay text wherever we put them."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import pandas as pd

from pypsa_benders.files.atomic import Kind, atomic_path
from pypsa_benders.validation import require

MAGNITUDES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))
# Each of PyPSA's units with its multiples, from a thousandth up.
MULTIPLES = {
    "MW": ("kW", "MW", "GW"),
    "MVA": ("kVA", "MVA", "GVA"),
    "MWh": ("kWh", "MWh", "GWh", "TWh"),
    "t/h": ("kg/h", "t/h", "kt/h"),
    "t": ("kg", "t", "kt", "Mt", "Gt"),
}
SMALLEST_CELL = 0.001
FORMULA_STARTS = ("=", "+", "-", "@")
CURRENCY = ContextVar("currency", default="")


def number(value: float, digits: int = 3) -> str:
    """Format with at least ``digits`` significant digits and with separators of thousands."""
    if not math.isfinite(value):
        return "n/a"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


@contextmanager
def in_currency(currency: str | None) -> Iterator[None]:
    """Let `money` and the charts name a currency for a while."""
    require("currency", currency, currency is None or isinstance(currency, str), "a text such as 'EUR'")
    token = CURRENCY.set(printable(currency or "", 20).strip())
    try:
        yield
    finally:
        CURRENCY.reset(token)


def magnitude(value: float) -> tuple[float, str]:
    """Return the power of ten in which to state ``value``, and its word."""
    return next(((size, word) for size, word in MAGNITUDES if abs(value) >= size), (1.0, ""))


def money(value: float) -> str:
    """Format a cost finely enough to tell apart bounds that differ by the default gap."""
    size, word = magnitude(value) if math.isfinite(value) else (1.0, "")
    return " ".join(filter(None, [number(value / size, 5), word, CURRENCY.get()]))


def price(value: float) -> str:
    """Format what a unit costs."""
    return f"{number(value)} {CURRENCY.get()}".strip()


def fitting_unit(largest: float, unit: str) -> tuple[float, str]:
    """Return the size and the name of the multiple of ``unit`` in which to state values up to ``largest``."""
    if unit not in MULTIPLES:
        return 1.0, unit
    names = MULTIPLES[unit]
    step = math.floor(math.log10(abs(largest)) / 3) if largest and math.isfinite(largest) else 0
    step = min(max(step, -1), len(names) - 2)
    return 1000.0**step, names[step + 1]


def quantity(value: float, unit: str) -> str:
    """Return "12.3 GW" for 12,345 MW."""
    size, name = fitting_unit(value, unit)
    return f"{number(value / size)} {name}" if value else "0"


def cell(value: float) -> str:
    """Format a value in a column whose unit was chosen for far larger ones."""
    if 0 < abs(value) < SMALLEST_CELL:
        return f"< {SMALLEST_CELL}" if value > 0 else f"> -{SMALLEST_CELL}"
    return number(round(value, 3) if abs(value) < 0.1 else value)


def moment(snapshot: object) -> str:
    """Name a snapshot. A date's year is left out, since all weather years share one time axis."""
    if isinstance(snapshot, tuple):
        return f"{moment(snapshot[-1])} in {snapshot[0]}"
    if not isinstance(snapshot, pd.Timestamp):
        return f"snapshot {printable(snapshot, 20)}"
    return f"{snapshot.day} {snapshot:%b %H:%M}"


def percent(share: float) -> str:
    """Format a share of one."""
    return f"{number(100 * share, 2)} %" if math.isfinite(share) else "n/a"


def duration(seconds: float) -> str:
    """Format a time in the unit that suits it."""
    size, unit = time_unit(seconds)
    return f"{number(seconds / size, 2)} {unit}"


def time_unit(seconds: float) -> tuple[float, str]:
    """Return the length and the name of the unit in which to state ``seconds``."""
    return (3600.0, "h") if seconds >= 3 * 3600 else (60.0, "min") if seconds >= 300 else (1.0, "s")


def count(amount: int, noun: str) -> str:
    """Return "1 solve" or "1,200 solves"."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def printable(name: object, width: int | None = None) -> str:
    """Return ``name`` on one line, without terminal codes, and cut in the middle to ``width`` characters."""
    text = "".join(character if character.isprintable() else " " for character in str(name))
    if width is None or len(text) <= width:
        return text
    tail = (width - 3) // 2
    return f"{text[: width - 3 - tail]}...{text[-tail:]}"


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write atomically, with an apostrophe before each text that a spreadsheet would run as a formula."""
    flat = table.reset_index().map(_without_formula).rename(columns=_without_formula)
    with atomic_path(path, Kind.TABLE) as temporary:
        flat.to_csv(temporary, index=False, compression=None)


def _without_formula(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # A spreadsheet that splits at semicolons or tabs starts a cell there too, whatever the quotes.
    for border in ";\t\r\n":
        cell = border.join(
            f"'{part}" if part.lstrip(' "').startswith(FORMULA_STARTS) else part for part in cell.split(border)
        )
    return cell

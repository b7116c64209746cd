"""One CSV file as cells of text, whatever its encoding and separator."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pypsa_benders.errors import InputError

Cells = NDArray[Any]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = "\t;,|"
# Long enough for the outline of a country in shapes.csv.
_LONGEST_CELL = 2**30


@dataclass(frozen=True)
class Table:
    """The header and the other rows of a file, trimmed, with the line on which each row ends."""

    path: Path
    separator: str
    header: list[str]
    cells: Cells
    lines: list[int]

    def is_remark(self, column: int) -> bool:
        """Whether a column holds words only, so cannot be data over time."""
        return not re.search(r"\d|inf", " ".join(self.cells[:, column])) and any(self.cells[:, column])

    def error(self, problem: str) -> InputError:
        """Return an error about the whole file."""
        return InputError(f"{self.path}: {problem}")

    def cell_error(self, row: int | np.integer, column: int, problem: str) -> InputError:
        """Return an error that names a cell's line, column and value."""
        place = f"line {self.lines[row]}, column {self.header[column] or column + 1!r}"
        return InputError(f"{self.path}, {place}: {self.cells[row, column][:60]!r} {problem}")


def read_table(path: Path) -> Table:
    """Split a file into cells. Blank rows and columns are left out."""
    text = read_text(path)
    if declared := re.match(r'"?sep=(.)"?[^\S\n]*\n', text, re.IGNORECASE):
        separator, text = declared[1], "\n" + text[declared.end() :]
    else:
        separator = _separator(text)
    lines, rows = _rows(path, text, separator)
    if not rows:
        raise InputError(f"{path} is empty.")
    width = len(rows[0])
    for line, row in zip(lines, rows, strict=True):
        if len(row) < width or any(row[width:]):
            if line == lines[-1] and len(row) < width:
                cause = "The file is truncated, or ends with a note."
            else:
                cause = f"Put the header first, and quote cells that contain {separator!r}."
            raise InputError(f"{path}: line {line} has {len(row)} cells, but line {lines[0]} has {width}. {cause}")
        del row[width:]
    cells = np.array(rows, dtype=object)
    used = [column for column in range(width) if any(cells[:, column])]
    if len(used) < width:
        cells = cells[:, used]
    return Table(path, separator, list(cells[0]), cells[1:], lines[1:])


def read_text(path: Path) -> str:
    """Decode any Unicode encoding. One legacy code page cannot be told from another, so all are refused."""
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:4].count(0) == 2:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the byte 0x{raw[error.start]:02X} is not {encoding.upper()}. "
            "The file is in another encoding, or damaged. Save it as 'CSV UTF-8'."
        ) from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged: it has NUL bytes.")
    text = re.sub(r"\r+\n?", "\n", text).removesuffix("\x1a")
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f]", "", text))
        text = re.sub("[\u00a0\u202f]", " ", text)
    return text


def spelling(text: str) -> str:
    """Return what is left of a name without letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", text.casefold())


def _separator(text: str) -> str:
    """Return the separator that cuts the first lines most evenly. A header without one has one column."""
    unquoted = re.sub(r'"[^"]*"', "x", text[:1_000_000])
    lines = list(islice((line for line in unquoted.split("\n") if line.strip()), 20))

    def evenness(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines)
        return counts[lines[0].count(separator)] if separator in lines[0] else 0

    best = max(_SEPARATORS, key=evenness) if lines else ","
    if lines and evenness(best):
        return best
    # A title above the header must show up as an uneven row.
    return next((each for each in _SEPARATORS if lines[1:] and all(each in line for line in lines[-2:])), ",")


def _rows(path: Path, text: str, separator: str) -> tuple[list[int], list[list[str]]]:
    # Strict reading finds a quote that is never closed, but does not allow spaces after a closing one.
    text = re.sub(rf'(?<=[^"{re.escape(separator)}\n]") +(?={re.escape(separator)}|\n|\Z)', "", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    lines, rows = [], []
    limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                lines.append(reader.line_num)
                rows.append(cells)
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: a quote is misplaced, or the file is truncated ({error})."
        ) from None
    finally:
        csv.field_size_limit(limit)
    return lines, rows

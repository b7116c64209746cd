"""Find the table in a CSV file: its header, its separator and its rows."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pypsa_benders.errors import InputError
from pypsa_benders.network.read.csv.layouts import Layout
from pypsa_benders.network.read.csv.margins import Margins
from pypsa_benders.network.read.csv.table import Row, Table, read_text

_SEPARATORS = "\t;,|"
# Long enough for the outline of a country in shapes.csv.
_LONGEST_CELL = 2**30
_MOST_TITLE_ROWS = 100
_SAMPLE_LENGTH = 1_000_000


def read_table(path: Path, layout: Layout) -> Table:
    """Split a file into cells. Blank rows and columns are left out, and so are titles, notes, units and totals."""
    text = read_text(path)
    separators = _SEPARATORS
    if declared := re.match(r'"?sep=(.)"?[,;]*[^\S\n]*\n', text, re.IGNORECASE):
        separators, text = declared[1], "\n" + text[declared.end() :]
    with _long_cells():
        lines_above = _lines_above_header(text[:_SAMPLE_LENGTH], separators, layout)
        *titles, text = text.split("\n", lines_above)
        separator = separators if declared else _separator(text)
        rows = _strict_rows(path, "\n" * lines_above + text, separator)
        above = list(_rows(_reader("\n".join(titles), separator)))
    if not rows:
        raise InputError(f"{path} is empty.")
    header, *body = rows
    margins = Margins(path, layout, header, body)
    margins.skip_titles(above)
    data = margins.data(ends_with_newline=text.endswith("\n"))
    width = len(header.cells)
    for row in data:
        if len(row.cells) < width or any(row.cells[width:]):
            if row is data[-1] and len(row.cells) < width:
                cause = "The file is truncated, or ends with a note that should start with '# '."
            else:
                cause = f"Start notes with '# ', and quote cells that contain {separator!r}."
            raise InputError(
                f"{path}: line {row.line} has {len(row.cells)} cells, but line {header.line} has {width}. {cause}"
            )
        del row.cells[width:]
    cells = np.array([row.cells for row in (header, *data)], dtype=object)
    # Older releases export a table without rows as a header whose index has no title.
    used = [column for column in range(width) if any(cells[:, column]) or (column == 0 and not data)]
    if len(used) < width:
        cells = cells[:, used]
    return Table(path, separator, list(cells[0]), cells[1:], [row.line for row in data], margins.skipped_names)


def _lines_above_header(text: str, separators: str, layout: Layout) -> int:
    """The header is the first row that names the most columns, whichever separator that takes."""
    best_score, best_start = 0, 1
    for separator in [each for each in separators if each in text] or separators[0]:
        for row in islice(_rows(_reader(text, separator)), _MOST_TITLE_ROWS + 1):
            columns = layout.columns(row.cells)
            if (columns.score, -row.start) > (best_score, -best_start):
                best_score, best_start = columns.score, row.start
            filled = {column for column, cell in enumerate(row.cells) if cell}
            if columns.score and len(columns.known) > 1 and filled <= columns.known:
                return best_start - 1
    return best_start - 1


def _separator(text: str) -> str:
    """Return the separator that cuts the first lines most evenly. A header without one has one column."""
    unquoted = re.sub(r'"[^"]*"', "x", text[:_SAMPLE_LENGTH])
    lines = list(islice((line for line in unquoted.split("\n") if line.strip()), 20))

    def evenness(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines)
        return counts[lines[0].count(separator)] if separator in lines[0] else 0

    best = max(_SEPARATORS, key=evenness) if lines else ","
    if lines and evenness(best):
        return best
    # A header that lacks titles must show up as an uneven row.
    return next((each for each in _SEPARATORS if lines[1:] and all(each in line for line in lines[-2:])), ",")


def _strict_rows(path: Path, text: str, separator: str) -> list[Row]:
    # Strict reading finds a quote that is never closed, but does not allow spaces after a closing one.
    text = re.sub(rf'(?<=[^"{re.escape(separator)}\n]") +(?={re.escape(separator)}|\n|\Z)', "", text)
    reader = _reader(text, separator, strict=True)
    try:
        return list(_rows(reader))
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: a quote is misplaced, or the file is truncated ({error})."
        ) from None


def _reader(text: str, separator: str, strict: bool = False) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)


def _rows(reader: Any) -> Iterator[Row]:
    start = 1
    for row in reader:
        if any(cells := [cell.strip() for cell in row]):
            yield Row(start, reader.line_num, cells)
        start = reader.line_num + 1


@contextmanager
def _long_cells() -> Iterator[None]:
    limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(limit)

"""Find the table in a CSV file: its header, its separator and its rows."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from pypsa_benders.errors import InputError
from pypsa_benders.network.read.csv.layouts import TableLayout
from pypsa_benders.network.read.csv.margins import Margins
from pypsa_benders.network.read.csv.table import Row, Table, read_text

_SEPARATORS = "\t;,|"
# Long enough for the outline of a country in shapes.csv.
_LONGEST_CELL = 2**30
_MOST_TITLE_ROWS = 100
_SAMPLE_LENGTH = 1_000_000


def read_table(path: Path, layout: TableLayout) -> Table:
    """Split a file into cells. Blank rows and columns are left out, and so are titles, notes, units and totals."""
    text = read_text(path)
    separators = _SEPARATORS
    if declared := re.match(r'"?sep=(.)"?[,;]*[^\S\n]*\n', text, re.IGNORECASE):
        separators, text = declared[1], "\n" + text[declared.end() :]
    with _long_cells():
        line, separator = _header(text[:_SAMPLE_LENGTH], separators, layout)
        *titles, text = text.split("\n", line - 1)
        rows = _strict_rows(path, "\n" * len(titles) + text, separator)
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


def _header(text: str, separators: str, layout: TableLayout) -> tuple[int, str]:
    """Return the line and the separator of the header: the first row that names the most of PyPSA's columns."""
    best, found = (0, 0, 0), (1, separators[0])
    for separator in [each for each in separators if each in text] or separators[0]:
        for row in islice(_rows(_reader(text, separator)), _MOST_TITLE_ROWS + 1):
            columns = layout.columns(row.cells)
            start = row.start if columns.score else 1
            if (rank := (columns.score, 1 - start, len(row.cells))) > best:
                best, found = rank, (start, separator)
            filled = {column for column, cell in enumerate(row.cells) if cell}
            if columns.score and len(columns.known) > 1 and filled <= columns.known:
                return found
    return found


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

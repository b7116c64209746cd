"""One CSV file as rows and cells of text, whatever its encoding."""

from __future__ import annotations

import json
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pypsa_benders.errors import InputError

Cells = NDArray[Any]


@dataclass(frozen=True)
class Row:
    """A row that is not blank, with the lines on which it starts and ends."""

    start: int
    line: int
    cells: list[str]

    @property
    def first(self) -> str:
        return next(filter(None, self.cells))

    @property
    def filled(self) -> list[str]:
        return list(filter(None, self.cells))

    @property
    def text(self) -> str:
        return ", ".join(self.filled)


@dataclass(frozen=True)
class Table:
    """The header and the other rows of a file, trimmed, with the line on which each row ends."""

    path: Path
    separator: str
    header: list[str]
    cells: Cells
    lines: list[int]
    skipped_names: dict[str, int] = field(default_factory=dict)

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


def read_text(path: Path) -> str:
    """Decode any Unicode encoding. One legacy code page cannot be told from another, so all are refused."""
    raw = path.read_bytes()
    encoding = json.detect_encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the byte 0x{raw[error.start]:02X} is not Unicode. "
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

"""Tables as Markdown."""

from __future__ import annotations

import math
import re

import pandas as pd

from pypsa_benders.report.text import number, printable


def as_markdown(table: pd.DataFrame) -> str:
    """Format ``table`` with its index as the first columns. Missing figures stay blank."""
    flat = table.reset_index()
    rows = [[_cell(value) for value in row] for row in (flat.columns, *flat.itertuples(index=False))]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else number(value)
    return re.sub(r"([\\|<>\[\]*`&])", r"\\\1", printable("" if value is None else value))

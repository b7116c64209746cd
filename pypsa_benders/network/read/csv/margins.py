"""The titles, notes, units and totals around a table. Only what cannot be meant as data is skipped."""

from __future__ import annotations

import logging
import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from pypsa_benders.errors import InputError
from pypsa_benders.network.read.csv.layouts import SUMMARY, Fit, TableLayout
from pypsa_benders.network.read.csv.table import Row
from pypsa_benders.network.read.csv.units import agrees, stated_scale
from pypsa_benders.network.read.csv.values import BLANKS, is_number, number

logger = logging.getLogger(__name__)

_TOPICS = r"sources?|notes?|comments?|remarks?|units?|author|version|date|year|scenario|quelle|hinweis|anmerkung|stand"
_COMMENT = re.compile(rf"(#+|//|\*+)\s|```|({_TOPICS})\s*:(\s|$)", re.IGNORECASE)
_KEY_OF_A_DETAIL = re.compile(rf"#|.*:(\s|$)|({_TOPICS})$", re.IGNORECASE)
_FOOTNOTE = re.compile(r"[*©]|#[^\W\d]|\(?\d\)\s|\[\d\]\s|.*:(\s|$)")
_NO_NAME = re.compile(r"\W*(units?|einheit(en)?|unités?)?\W*|\[.*\]|\(.*\)", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A|NV|#+)")
_SUMMARY_WORD = re.compile(rf"\b({SUMMARY.pattern})\b", re.IGNORECASE)
# Enough to reach the data below rows of units.
_ROWS_TO_SAMPLE = 4
# The better a row fits, the more it must stand out to be a note: by its place, its wording, or both.
_SIGNS_OF_A_NOTE = {Fit.FOREIGN: 0, Fit.FAULTY: 1, Fit.POSSIBLE: 2}


class Margins:
    """Sorts the rows around one header into data and the rest, and logs each row that it skips."""

    def __init__(self, path: Path, layout: TableLayout, header: Row, body: list[Row]) -> None:
        self._path, self._layout, self._header, self._body = path, layout, header, body
        self._columns = layout.columns(header.cells)
        # A table that starts in column B has no labels in column A.
        self._columns.labels = [
            column for column in self._columns.labels if any(self._padded(row)[column] for row in (header, *body))
        ]
        self._first_labels = [self._columns.label(self._padded(row)) for row in body[:_ROWS_TO_SAMPLE]]
        self.skipped_names: dict[str, int] = {}
        """The line of each skipped row that could have been an asset."""

    def skip_titles(self, rows: list[Row]) -> None:
        """Skip the rows above the header. Data gets there when a sheet is sorted with its header."""
        for row in rows:
            cells, fit = self._padded(row), self._fit_by_content(row)
            has_numbers = self._columns.has_numbers(cells)
            if fit is Fit.DATA:
                is_data = has_numbers or len(row.filled) >= len(self._header.filled) or self._has_texts(row)
            else:
                is_data = fit is Fit.POSSIBLE and has_numbers and not _KEY_OF_A_DETAIL.match(row.filled[0])
            if is_data and not _COMMENT.match(row.filled[0]):
                problem = f"looks like data, but the header is on line {self._header.line}"
                raise self._error(row, f"{problem}. Move it below the header, or start it with '# '.")
            self._skip_note(row, "a title or note above the header")

    def data(self, ends_with_newline: bool) -> list[Row]:
        """Return the rows of data below the header."""
        body = self._body
        footer = self._footer_start(ends_with_newline)
        kept: list[Row] = []
        for place, row in enumerate(body[:footer]):
            if _COMMENT.match(row.first) and self._fit(row) is not Fit.DATA:
                self._skip_note(row, "a note")
            elif not kept and self._is_units(row):
                self._check_units(row)
                self._skip(row, "a row of units")
            elif self._is_summary(row, kept, is_last=place == footer - 1):
                self._skip(row, "a row of totals")
            else:
                if _COMMENT.match(row.first):
                    self._warn_of_keeping(row, "a note")
                kept.append(row)
        for row in body[footer:]:
            self._skip_note(row, "a note below the table")
        return kept

    def _footer_start(self, ends_with_newline: bool) -> int:
        """Return where the notes at the end begin: at the first that is plainly one, with no data after it."""
        body = self._body
        end = len(body)
        while end and self._may_be_note(body[end - 1]):
            end -= 1
        # A blank line sets nothing off in a table that has others.
        is_compact = all(below.start == above.line + 1 for above, below in pairwise(body[:end]))
        for place in range(end, len(body)):
            row, above = body[place], body[place - 1] if place else self._header
            fit = self._fit(row)
            is_set_off = (is_compact and row.start > above.line + 1) or bool(SUMMARY.fullmatch(above.first))
            may_be_cut = row is body[-1] and not ends_with_newline and len(row.cells) < len(self._header.cells)
            is_prose = row.text.endswith(".") or (len(row.text.split()) > 3 and not may_be_cut)
            signs = is_set_off + (is_prose or bool(_FOOTNOTE.match(row.first)))
            if _COMMENT.match(row.first) or signs >= _SIGNS_OF_A_NOTE[fit]:
                return place
            if fit is Fit.POSSIBLE and " " in row.first and (is_set_off or row.text.endswith(".")):
                self._warn_of_keeping(row, "a note")
        return len(body)

    def _may_be_note(self, row: Row) -> bool:
        fit = self._fit(row)
        if fit is Fit.DATA or any(map(_SPREADSHEET_ERROR.fullmatch, row.filled)):
            return False
        if _COMMENT.match(row.first):
            return True
        if SUMMARY.fullmatch(row.first) or (row is self._body[0] and self._is_units(row)):
            return False
        if fit is Fit.FOREIGN:
            is_detail = not row.first[0].isdigit() and _KEY_OF_A_DETAIL.match(row.first)
            return bool(is_detail) or not any(map(is_number, row.filled[1:] or row.filled))
        # Typed by hand, a sentence falls apart at its commas.
        is_sentence = fit is Fit.FAULTY and " " in row.first and row.text.endswith(".")
        return is_sentence or (len(row.filled) == 1 and not is_number(row.first))

    def _is_units(self, row: Row) -> bool:
        cells, columns = self._padded(row), self._columns
        if any(map(is_number, cells)) or any(map(_SPREADSHEET_ERROR.fullmatch, cells)):
            return False
        if not all(_NO_NAME.fullmatch(cells[column]) for column in columns.texts):
            return False
        has_units = any(cells[column].casefold() not in BLANKS for column in columns.units)
        fit = self._fit(row)
        if _NO_NAME.fullmatch(columns.label(cells)):
            return fit is not Fit.DATA and (has_units or fit is not Fit.POSSIBLE)
        # Above dates stands their format or time zone.
        return fit is Fit.FOREIGN and row is self._body[0] and (has_units or not columns.units)

    def _check_units(self, row: Row) -> None:
        cells = self._padded(row)
        for column, unit in self._columns.units.items():
            if cells[column].casefold() not in BLANKS and not agrees(cells[column], unit):
                expected = f"PyPSA's unit, {unit.strip()!r}" if unit else "a unit that PyPSA takes here"
                raise InputError(
                    f"{self._path}, line {row.line}, column {self._header.cells[column]!r}: {cells[column][:60]!r} "
                    f"is not {expected}. Convert the values if need be, and correct or remove this row."
                )

    def _is_summary(self, row: Row, above: list[Row], is_last: bool) -> bool:
        cells = self._padded(row)
        label = self._columns.label(cells) or ("" if is_number(row.first) else row.first)
        if not (_SUMMARY_WORD.search(label) or (is_last and not label and self._columns.labels)):
            return False
        fit = self._fit(row)
        is_plain = bool(SUMMARY.fullmatch(re.sub(r"[(\[].*|\W+$", "", label).strip()))
        has_texts = self._has_texts(row)
        if label and (fit is Fit.FOREIGN or (fit is Fit.FAULTY and is_plain and not has_texts)):
            return True
        if fit in (Fit.FAULTY, Fit.FOREIGN):
            return len(above) > 1 and not has_texts and set(self._sums(row, above)) == {True}
        # What is left is valid as data, so that only its values can tell.
        if not (label and above and (is_plain or is_last)):
            return False
        sums, is_suspect = self._sums(row, above), is_plain and is_last
        if not (is_suspect and any(sums)):
            if is_suspect or any(sums):
                self._warn_of_keeping(row, "a row of totals")
            return False
        if fit is Fit.DATA or has_texts or len(above) == 1 or not all(sums):
            raise self._error(row, "may be data, but sums up the rows above. Remove it, or give it another name.")
        return True

    def _sums(self, row: Row, above: list[Row]) -> list[bool]:
        """Return, for each number in a row other than zero, whether it is the sum of its column."""
        matches = []
        for column, cell in enumerate(self._padded(row)):
            is_value = column not in self._columns.labels and column not in self._columns.texts
            if is_value and is_number(cell) and re.search("[1-9]", cell):
                texts = [*(other.cells[column] for other in above if column < len(other.cells)), cell]
                readings = (np.array([number(text, mark) for text in texts], dtype=float) for mark in ".,")
                matches.append(any(np.isclose(values[-1], np.nansum(values[:-1])) for values in readings))
        return matches

    def _has_texts(self, row: Row) -> bool:
        cells = self._padded(row)
        return any(re.search(r"\w", cells[column]) for column in self._columns.texts)

    def _fit(self, row: Row) -> Fit:
        fit, width = self._fit_by_content(row), len(self._header.cells)
        is_uneven = len(row.cells) < width or any(row.cells[width:])
        return Fit.FAULTY if is_uneven and fit is Fit.POSSIBLE else fit

    def _fit_by_content(self, row: Row) -> Fit:
        return self._layout.fit(self._padded(row), self._columns, self._first_labels)

    def _padded(self, row: Row) -> list[str]:
        missing = len(self._header.cells) - len(row.cells)
        return row.cells + [""] * missing if missing > 0 else row.cells

    def _skip_note(self, row: Row, what: str) -> None:
        units = set(self._columns.units.values())
        if units and (scale := stated_scale(row.text, units)):
            fix = "Convert the values if need be, and remove this line."
            raise self._error(row, f"gives the unit {scale!r}, which is not PyPSA's. {fix}")
        self._skip(row, what)

    def _skip(self, row: Row, what: str) -> None:
        logger.warning("%s, line %d: skipped %s (%r).", self._path, row.line, what, row.text[:60])
        if row.line > self._header.line and self._fit(row) is Fit.POSSIBLE:
            self.skipped_names[self._columns.label(row.cells)] = row.line

    def _warn_of_keeping(self, row: Row, what: str) -> None:
        logger.warning("%s, line %d: %r is read as data. Remove it if it is %s.", self._path, row.line, row.first, what)

    def _error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self._path}, line {row.line}: {row.text[:60]!r} {problem}")

"""Bounds, gap and time while a run goes on: live on a terminal, as plain lines elsewhere."""

from __future__ import annotations

import logging
import math
import os
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from rich.console import Console
from rich.progress import Progress as LiveLine
from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

from pypsa_benders.errors import InputError
from pypsa_benders.files.atomic import kind_of
from pypsa_benders.running.journal import Iteration

logger = logging.getLogger(__name__)

_LOG_SECONDS = 1.0
MILESTONES = "pypsa_benders.progress"


class Progress:
    """Writes to standard error. If not ``enabled``, it writes nothing there. Every line also goes to ``log``.

    The phases and notes are the run's milestones, which the logger `MILESTONES` gets at the level INFO.
    """

    def __init__(self, *, enabled: bool, log: str | os.PathLike[str] | None = None) -> None:
        self.enabled, self._log = enabled, None if log is None else Path(log).expanduser()
        self._live: LiveLine | None = None
        self._logged = -math.inf
        self._stderr = sys.stderr
        console = Console(stderr=True)
        if enabled and console.is_terminal and not console.is_jupyter and not console.is_dumb_terminal:
            text = TextColumn("{task.description}", markup=False)
            self._live = LiveLine(SpinnerColumn(), TimeElapsedColumn(), text, console=console, transient=True)
            self._task = self._live.add_task("")

    def __enter__(self) -> Self:
        if self._live is not None:
            self._live.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._live is not None:
            self._live.stop()
        self._live = None

    def phase(self, text: str) -> None:
        """Say what the run is doing now."""
        self._log_milestone(text)
        self.status(text)

    def status(self, text: str) -> None:
        """Show a line that the next one may replace."""
        if self._live is None:
            self._write(text)
        else:
            self._live.update(self._task, description=text)
            self._record(text)

    def _log_milestone(self, text: str) -> None:
        def unshown(record: logging.LogRecord) -> bool:
            return record.name != MILESTONES

        with ExitStack() as filters:
            # PyPSA gives the root logger a handler on standard error, where the line would then stand twice.
            for handler in logging.root.handlers if self.enabled else ():
                if getattr(handler, "stream", None) in (self._stderr, sys.stderr):
                    handler.addFilter(unshown)
                    filters.callback(handler.removeFilter, unshown)
            logging.getLogger(MILESTONES).info("%s", text)

    def _record(self, text: str) -> None:
        if self._log is not None:
            # A log that cannot be written must not cost the plan.
            with suppress(OSError), self._log.open("a", encoding="utf-8") as file:
                file.write(text + "\n")

    def note(self, text: str) -> None:
        """Write a line that stays."""
        self._log_milestone(text)
        self._write(text)

    def _write(self, text: str) -> None:
        self._record(text)
        if self._live is not None:
            self._live.console.print(text, markup=False, highlight=False)
        elif self.enabled:
            with suppress(OSError):
                sys.stderr.write(text + "\n")
                sys.stderr.flush()

    def warn(self, text: str) -> None:
        """Write a line that stays, or log it where none are shown."""
        if self.enabled:
            self.note(text)
        else:
            self._record(text)
            logger.warning("%s", text)

    def iteration(self, row: Iteration) -> None:
        text = f"iteration {row.iteration:4d}  {bounds_text(row.lower_bound, row.upper_bound, row.gap)}"
        estimated = abs(row.estimated_gap) < row.gap
        text += f"  estimated {100 * row.estimated_gap:7.3f} %" if estimated else " " * 21
        if self._live is not None:
            self.status(text)
        elif row.seconds - self._logged >= _LOG_SECONDS:
            self._logged = row.seconds
            self._write(f"{text}  solves {row.solves:6d}  time {row.seconds:6.1f} s")


def begin_log(path: str | os.PathLike[str]) -> None:
    """Make sure that a log can be added to. As a solver's own, it is never emptied, and may be a device."""
    target = Path(path).expanduser()
    try:
        if target.is_file() and (kind := kind_of(target)) is not None:
            raise InputError(f"Cannot write the log {path}: it is {kind.value[0]}.")
        target.open("a").close()
    except OSError as error:
        raise InputError(f"Cannot write the log {path}: {error.strerror}.") from error


def bounds_text(lower: float, upper: float, gap: float) -> str:
    """Format the bounds and the gap, in fixed widths."""
    numbers = [f"{value:12.6e}" if math.isfinite(value) else f"{'-':>12}" for value in (lower, upper)]
    share = f"{100 * gap:7.3f} %" if math.isfinite(gap) else f"{'-':>9}"
    return f"lower {numbers[0]}  upper {numbers[1]}  gap {share}"

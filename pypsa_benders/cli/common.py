"""What several commands share: exit codes, the check of their paths, and the cluster."""

import enum
import os
from collections.abc import Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path
from typing import Any

from pypsa_benders.errors import InputError
from pypsa_benders.files.atomic import Kind, check_writable


class Exit(enum.IntEnum):
    """Exit codes. Scripts depend on them, so a number never changes its meaning."""

    OPTIMAL = 0
    UNEXPECTED = 1
    BAD_INPUT = 2
    STOPPED_WITH_PLAN = 3
    INFEASIBLE = 4
    UNSUPPORTED = 5
    SOLVER_FAILED = 6
    STOPPED_WITHOUT_PLAN = 7
    INTERRUPTED = 130


def check_paths(inputs: Sequence[Path], outputs: dict[str, tuple[Path | None, Kind | None]]) -> None:
    """Refuse, before any work, what would fail or destroy data after it."""
    for source in inputs:
        if not os.path.exists(source):  # noqa: PTH110 (Path.exists raises on a name that is too long)
            raise InputError(f"Cannot read {source}: no such file or folder.")
    taken: dict[Path, str] = {}
    for flag, (path, kind) in outputs.items():
        if path is None:
            continue
        check_writable(path, None)
        target = path.expanduser().resolve()
        for source in inputs:
            is_table = target.suffix == ".csv" and target.parent == source.resolve()
            if is_table or (target.exists() and target.samefile(source)):
                raise InputError(f"{flag} {path} would overwrite the input {source}. Choose another name.")
        if taken.setdefault(target, flag) != flag:
            raise InputError(f"{taken[target]} and {flag} are the same file, {path}.")
        check_writable(path, kind)


def connected(scheduler: str | None) -> AbstractContextManager[Any]:
    """Return a client of ``scheduler`` that closes on exit, or a stand-in for None without one."""
    if scheduler is None:
        return nullcontext()
    from pypsa_benders.execution.connect import connect

    return closing(connect(scheduler))

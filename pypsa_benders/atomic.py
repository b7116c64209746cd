"""Write files so that a reader sees the old content or the new, and never half of one."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pypsa_benders.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise an `InputError` unless `atomic_path` could write ``path`` now. Nothing is left behind."""
    _create_beside(path)[1].unlink()


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty temporary file beside ``path``, with its suffix, and rename it to ``path`` on success.

    After an exception the temporary file is gone and ``path`` is as it was.
    """
    target, temporary = _create_beside(path)
    try:
        yield temporary
        # Without this, a power cut can leave the new name on an empty file.
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _create_beside(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """Return the file that ``path`` stands for, through any links, and a new empty file in its folder."""
    try:
        target = Path(os.path.realpath(Path(path).expanduser()))
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            problem = "it is a folder"
        elif not target.parent.is_dir():
            problem = f"there is no folder {target.parent}"
        elif target.exists() and not target.is_file():
            problem = "it is not a regular file"
        elif target.exists() and not os.access(target, os.W_OK):
            problem = "it is read-only"
        else:
            temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}.tmp{target.suffix}")
            temporary.touch(exist_ok=False)
            return target, temporary
    except (OSError, ValueError) as error:
        problem = (getattr(error, "strerror", None) or str(error)).lower()
    raise InputError(f"Cannot write {path}: {problem}.")

"""Write files so that a reader sees the old content or the new, and no file of another kind is lost."""

from __future__ import annotations

import enum
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pypsa_benders.errors import InputError
from pypsa_benders.files import signals
from pypsa_benders.files.netcdf_lock import NETCDF_LOCK


class Kind(enum.Enum):
    """The kinds of file that we write, each with the suffixes that go with it."""

    NETWORK = "a network", ".nc"
    GRID = "an experiment's grid", ".nc"
    ARCHIVE = "a checkpoint or another archive", ".checkpoint", ".npz"
    PAGE = "a web page", ".html", ".htm"
    PICTURE = "a picture", ".png"
    TABLE = "a CSV table", ".csv", ".tsv"
    TEXT = "a text", ".md", ".json"
    JSON = "a JSON file", ".json"
    DATA = ("a netCDF file with other data",)


def check_writable(path: str | os.PathLike[str], kind: Kind | None) -> None:
    """Raise an `InputError` unless `atomic_path` could write ``path`` now. Nothing is left behind."""
    _create_beside(path, kind)[1].unlink()


@contextmanager
def atomic_path(path: str | os.PathLike[str], kind: Kind | None) -> Iterator[Path]:
    """Yield an empty temporary file beside ``path``, with its suffix, and rename it to ``path`` on success.

    After an exception the temporary file is gone and ``path`` is as it was. Signals wait until then. Without a
    ``kind``, the caller answers for what is replaced.
    """
    with signals.deferred():
        target, temporary = _create_beside(path, kind)
        try:
            yield temporary
            # Without this, a power cut can leave the new name on an empty file.
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        except (OSError, RuntimeError) as error:
            # netCDF reports a full disk as a RuntimeError that does not say so.
            if not isinstance(error, OSError) and "NetCDF" not in str(error):
                raise
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"Cannot write {path}: {cause}. Is the disk full?") from error
        finally:
            with suppress(OSError):
                temporary.unlink()


def kind_of(path: Path) -> Kind | None:
    """Tell a file's kind from its content, where that is telling."""
    with path.open("rb") as file:
        start = file.read(512)
    if start.startswith((b"\x89HDF", b"CDF")):
        import netCDF4

        with suppress(OSError), NETCDF_LOCK, netCDF4.Dataset(path) as dataset:
            is_grid = getattr(dataset, "format", "") == "pypsa-benders grid"
            return Kind.NETWORK if "buses_i" in dataset.variables else Kind.GRID if is_grid else Kind.DATA
    start = start.lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    marks = {b"pk": Kind.ARCHIVE, b"\x89png": Kind.PICTURE, b"<!doctype html": Kind.PAGE, b"<html": Kind.PAGE}
    return next(
        (kind for mark, kind in (marks | {b"year,weight,": Kind.TABLE}).items() if start.startswith(mark)), None
    )


def _create_beside(path: str | os.PathLike[str], kind: Kind | None) -> tuple[Path, Path]:
    """Return the file that ``path`` stands for, through any links, and a new empty file in its folder."""
    try:
        target = Path(os.path.realpath(Path(path).expanduser()))
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            problem = "it is a folder"
        elif not target.parent.is_dir():
            problem = f"there is no folder {target.parent}"
        elif not (problem := _reason_to_keep(target, kind)):
            temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}.tmp{target.suffix}")
            temporary.touch(exist_ok=False)
            return target, temporary
    except (OSError, ValueError) as error:
        problem = (getattr(error, "strerror", None) or str(error)).lower()
    raise InputError(f"Cannot write {path}: {problem}.")


def _reason_to_keep(target: Path, kind: Kind | None) -> str:
    if not target.exists():
        return ""
    if not target.is_file():
        return "it is not a regular file"
    if not os.access(target, os.W_OK):
        return "it is read-only"
    if kind is None or not target.stat().st_size:
        return ""
    found = kind_of(target)
    if found is kind or (found is None and target.suffix.lower() in kind.value[1:]):
        return ""
    return f"that would replace {found.value[0] if found else 'another kind of file'} by {kind.value[0]}"

"""A folder with one file a year."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path

import pypsa

from pypsa_benders.errors import InputError
from pypsa_benders.files.atomic import Kind, atomic_path, check_writable
from pypsa_benders.network.write.netcdf import write_network

# A name must not lead out of the folder or hide its file, on any system.
_UNSAFE = re.compile(r'^[.~]|[\x00-\x1f/\\:*?"<>|%]')
# In bytes, on all common file systems. A folder that is not there yet cannot be asked.
_LONGEST_NAME = 255


class YearFiles:
    """Files such as ``NAME.nc`` in a folder, which is made when the first is written. Paths are checked at once."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        names: Iterable[str],
        spared: Iterable[Path] = (),
        kind: Kind = Kind.NETWORK,
    ) -> None:
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise InputError(f"The years need the path of a folder, not {folder!r}.")
        self._folder = Path(folder).expanduser()
        self.paths = {name: self._folder / f"{_UNSAFE.sub(_escaped, name)}{kind.value[1]}" for name in names}
        if not os.path.isdir(self._folder):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            if os.path.lexists(self._folder):
                raise InputError(f"Cannot write the years to {folder}: it is not a folder.")
            check_writable(self._folder, None)
        taken: dict[str, str] = {}
        kept = [path for path in spared if path.exists()]
        for name, path in self.paths.items():
            if (other := taken.setdefault(path.name.casefold(), name)) != name:
                raise InputError(f"The years {other!r} and {name!r} would be the same file on some systems.")
            if len(path.name.encode(errors="surrogatepass")) > _LONGEST_NAME:
                raise InputError(f"Year {name!r} has too long a name for a file.")
            if self._folder.is_dir():
                check_writable(path, kind)
                if path.exists() and any(map(path.samefile, kept)):
                    raise InputError(f"Year {name!r} would overwrite {path}, which is in use. Choose another folder.")

    def made(self, name: str) -> Path:
        """Return a year's path, once the folder is there."""
        try:
            self._folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {self._folder}: {error.strerror}.") from error
        return self.paths[name]

    def write(self, name: str, network: pypsa.Network) -> None:
        """Write a year atomically."""
        with atomic_path(self.made(name), Kind.NETWORK) as temporary:
            write_network(network, temporary)


def _escaped(match: re.Match[str]) -> str:
    return f"%{ord(match[0]):02X}"

"""A folder with one saved result a name."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pypsa_benders.errors import InputError
from pypsa_benders.network.write.year_files import YearFiles


class ResultFolder:
    """The files ``NAME.nc``, which are named and checked like those of years. None may be one of the ``spared``."""

    def __init__(self, folder: str | os.PathLike[str], names: Iterable[Any], spared: Iterable[Path] = ()) -> None:
        texts = {name: str(name) for name in names}
        if len(set(texts.values())) < len(texts):
            raise InputError("Two of the names read the same, and so would be the same file.")
        try:
            paths = YearFiles(folder, texts.values(), spared).paths
        except InputError as error:
            words = re.sub(r"^(The |Cannot write the )years\b", r"\1results", str(error))
            raise InputError(re.sub(r"^Year\b", "The result", words)) from error
        self.paths = {name: paths[text] for name, text in texts.items()}

    def made(self, name: Any) -> Path:
        """Return a result's path, once the folder is there."""
        path = self.paths[name]
        try:
            path.parent.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {path.parent}: {error.strerror}.") from error
        return path

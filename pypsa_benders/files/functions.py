"""A function of the user's that is named as ``FILE.py:FUNCTION``."""

import functools
import hashlib
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from pypsa_benders.errors import InputError


@dataclass(frozen=True)
class FileFunction:
    """It travels to workers as the file's text, so they need not have the file."""

    path: Path
    source: bytes
    name: str

    @classmethod
    def named(cls, text: str, flag: str) -> "FileFunction":
        """Read and run the file now, so that a mistake in it shows before any work."""
        file, _, name = text.rpartition(":")
        if not (file.endswith(".py") and name.isidentifier()):
            raise InputError(f"{flag} needs FILE.py:FUNCTION, not {text!r}.")
        try:
            path = Path(file).expanduser().resolve()
            function = cls(path, path.read_bytes(), name)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {file}: {str(getattr(error, 'strerror', error)).lower()}.") from None
        function.loaded()
        return function

    def __call__(self, *arguments: Any) -> Any:
        return self.loaded()(*arguments)

    def loaded(self) -> Callable[..., Any]:
        """Return the function itself. Its file may import the modules beside it."""
        function = getattr(_module(self.path, self.source), self.name, None)
        if not callable(function):
            raise InputError(f"{self.path} has no function {self.name!r}.")
        return function


@functools.cache
def _module(path: Path, source: bytes) -> ModuleType:
    # The file's own name might be that of an installed module.
    module = ModuleType(f"_users_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} raised {type(error).__name__}: {error}") from error
    return module

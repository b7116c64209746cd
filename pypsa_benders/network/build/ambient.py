"""The options of PyPSA and linopy, which belong to a process and so must be carried to the workers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import linopy
import pypsa

from pypsa_benders.network import private
from pypsa_benders.network.quiet import quiet


@dataclass(frozen=True)
class Ambient:
    """The options as they were where this object was made."""

    of_pypsa: dict[str, Any] = field(default_factory=private.pypsa_options)
    of_linopy: dict[str, Any] = field(default_factory=private.linopy_options)

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Set them for a while. If they differ from this process's own, other threads wait."""
        if self == Ambient():
            yield
            return
        pairs = [item for pair in self.of_pypsa.items() for item in pair]
        with quiet(), pypsa.option_context(*pairs), linopy.options as options:
            options.set_value(**self.of_linopy)
            yield

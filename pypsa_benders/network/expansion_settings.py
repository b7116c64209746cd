"""The keywords of PyPSA's ``optimize_transmission_expansion_iteratively``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from pypsa_benders.errors import InputError
from pypsa_benders.validation import is_count, is_number, require, require_between, require_count

DEFAULT_THRESHOLD = 0.3
_NAME = "transmission_iterations"


@dataclass(frozen=True)
class ExpansionSettings:
    """They have PyPSA's names and defaults."""

    msq_threshold: float = 0.05
    min_iterations: int = 1
    max_iterations: int = 100
    track_iterations: bool = False
    line_unit_size: float | None = None
    link_unit_size: Mapping[str, float] | None = None
    line_threshold: float | None = None
    link_threshold: Mapping[str, float] | None = None
    fractional_last_unit_size: bool = False

    @classmethod
    def of(cls, value: Any) -> ExpansionSettings | None:
        """Check the value of ``transmission_iterations``. None stands for a single solve."""
        if value is None or isinstance(value, bool):
            return cls() if value else None
        require(_NAME, value, isinstance(value, Mapping), "True, or a dict such as {'max_iterations': 3}")
        known = [field.name for field in fields(cls)]
        for name in value:
            if name not in known:
                raise InputError(f"Unknown entry {name!r} in {_NAME}. It takes {', '.join(known)}.")
        return cls(**value)

    def __post_init__(self) -> None:
        require_count(f"max_iterations in {_NAME}", self.max_iterations)
        for name, value in vars(self).items():
            label = f"{name} in {_NAME}"
            if name == "min_iterations":
                require(label, value, is_count(value, 0), "a whole number")
            elif name in ("track_iterations", "fractional_last_unit_size"):
                require(label, value, isinstance(value, bool), "True or False")
            elif name == "msq_threshold" or (name.startswith("line_") and value is not None):
                require(label, value, is_number(value) and value >= 0, "a number of 0 or more")
            elif name.startswith("link_") and value is not None:
                require(label, value, isinstance(value, Mapping), "a dict by carrier")
                for number in value.values():
                    require_between(f"Each {label}", number)

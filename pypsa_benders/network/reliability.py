"""The keyword ``reliability``: a standard for lost load, and where it holds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pypsa_benders.errors import InputError
from pypsa_benders.validation import is_number, require

SYSTEM = "system"
PLACES = (SYSTEM, "country", "bus")


@dataclass(frozen=True)
class Reliability:
    """Limits on the expected unserved energy, as a share of demand, and on the expected hours of lost load."""

    energy_share: float | None = None
    hours: float | None = None
    by: str = SYSTEM

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Reliability:
        """Check the user's dict."""
        for name in set(given) - {"energy_share", "hours", "by"}:
            raise InputError(f"reliability has no entry {name!r}. It takes 'energy_share', 'hours' and 'by'.")
        share, hours, by = given.get("energy_share"), given.get("hours"), given.get("by") or SYSTEM
        if share is None and hours is None:
            raise InputError("reliability needs 'energy_share' or 'hours', as in {'hours': 3, 'by': 'country'}.")
        is_share = share is None or (is_number(share) and 0 <= share < 1)
        require("The energy_share of reliability", share, is_share, "at least 0 and below 1")
        is_hours = hours is None or (is_number(hours) and 0 <= hours < math.inf)
        require("The hours of reliability", hours, is_hours, "a finite number from 0")
        require("The 'by' of reliability", by, isinstance(by, str) and by in PLACES, "'system', 'country' or 'bus'")
        return cls(None if share is None else float(share), None if hours is None else float(hours), by)

    def as_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

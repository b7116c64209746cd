"""The keyword ``branches``: by investment period, named groups of scenarios."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pandas.api.types import is_list_like

from pypsa_benders.network.years.weights import scenario_name
from pypsa_benders.validation import is_count, require

_EXAMPLE = "{2040: {'cheap gas': ['a', 'b'], 'dear gas': ['c']}}"


class Branches(dict[int, dict[str, list[str]]]):
    """The groups of each period, in the order of the periods."""

    @classmethod
    def of(cls, given: Mapping[Any, Any]) -> Branches:
        """Check the form of the user's dict. JSON has its periods as texts."""
        found = {}
        for key, groups in given.items():
            period = int(key) if isinstance(key, str) and key.isdecimal() else key
            is_sound = is_count(period, 0) and isinstance(groups, Mapping) and all(map(is_list_like, groups.values()))
            require("branches", given, is_sound, f"a dict such as {_EXAMPLE}")
            found[int(period)] = {str(group): list(map(scenario_name, members)) for group, members in groups.items()}
        return cls(sorted(found.items()))

    def group_of(self, scenario: str, period: int) -> str:
        return next(group for group, members in self[period].items() if scenario in members)

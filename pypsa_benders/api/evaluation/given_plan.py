"""What `evaluate` takes from a plan: its capacities, the keywords of its model, and its prices."""

from __future__ import annotations

import logging
import os
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pypsa_benders.api.result import Result, load
from pypsa_benders.errors import InputError
from pypsa_benders.network.keywords import FUNCTIONS
from pypsa_benders.network.read.files import locate, read_network
from pypsa_benders.network.scenarios import Network
from pypsa_benders.network.write.shadow_prices import ShadowPrices, expected_prices, prices_in_table
from pypsa_benders.network.write.tables import capacities_by_scenario, extendable_capacities
from pypsa_benders.result.result_file import holds_result

logger = logging.getLogger(__name__)

_BRANCHES = "The plan has branches, and so no single set of capacities. Pass one scenario's, as result.year(name)."


@dataclass(frozen=True)
class GivenPlan:
    """A plan in any of its forms. A solved network has no ``keywords``, and knows only its global constraints' duals.

    Attributes
    ----------
    duals
        By constraint, the weighted mean of the years' shadow prices.
    keywords
        Those that shaped the plan's model. A function that is not at hand stands as its name.
    """

    network: Network
    capacities: pd.Series
    duals: ShadowPrices
    keywords: dict[str, Any] = field(default_factory=dict)
    values_of_lost_load: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))

    @classmethod
    def of(cls, plan: Any) -> GivenPlan:
        if isinstance(plan, str | os.PathLike):
            plan = load(plan) if holds_result(locate(plan)) else read_network(plan)
        if isinstance(plan, Result) and plan.keywords.get("branches"):
            raise InputError(_BRANCHES)
        if isinstance(plan, Result):
            return cls._of_result(plan)
        if not isinstance(plan, Network):
            raise InputError(f"plan must be a Result, a solved network or a path, not {type(plan).__name__}.")
        if not plan.is_solved:
            raise InputError("The plan is a network that has not been solved.")
        if (capacities_by_scenario(plan).nunique(axis=1) > 1).any():
            raise InputError(_BRANCHES)
        return cls(plan, extendable_capacities(plan), expected_prices(prices_in_table(plan), plan))

    @classmethod
    def _of_result(cls, result: Result) -> GivenPlan:
        if result.status != "ok":
            raise InputError(f"The result holds no plan: its condition is {result.condition!r}.")
        keywords = {name: value for name, value in result.keywords.items() if name != "reliability"}
        if (held := getattr(result.memory, "model_options", None)) is not None:
            keywords |= {name: getattr(held, name) for name in FUNCTIONS if name in keywords}
        if result.network.has_scenarios and "extra_functionality" in keywords:
            # It was written for a network with scenarios, and would get a single year.
            keywords["extra_functionality"] = result.keywords["extra_functionality"]
        duals = expected_prices(result.shadow_prices, result.network)
        return cls(result.network, result.capacities, duals, keywords, result.values_of_lost_load)

    def keywords_with(self, given: dict[str, Any]) -> dict[str, Any]:
        """Fill the user's keywords up with the plan's, and warn of a function that is then missing."""
        if given.get("reliability") is not None:
            raise InputError("evaluate takes no reliability: it counts the lost load of the plan as it is.")
        keywords = self.keywords | {name: value for name, value in given.items() if value is not None}
        has_own = any(given.get(name) is not None for name in FUNCTIONS)
        for name in [name for name in FUNCTIONS if name in self.keywords and given.get(name) is None]:
            if has_own or not callable(keywords[name]):
                missing = keywords.pop(name)
                if not has_own:
                    message = "The plan was made with %s=%s, whose rows the years lack. Pass each_year to add them."
                    logger.warning(message, name, missing)
        return keywords

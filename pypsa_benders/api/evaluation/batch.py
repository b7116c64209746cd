"""Years that PyPSA builds and fills together, since it takes about a second for a model of any size."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from pypsa_benders.api.choices import years_in_one_model
from pypsa_benders.arrays import Ints
from pypsa_benders.network.build.checks import snapshot_positions
from pypsa_benders.network.build.survey import are_independent
from pypsa_benders.network.copying import attributes_of_year, model_size, some_years
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.origin import Origin
from pypsa_benders.network.plan.solved_year import first_year
from pypsa_benders.network.plan.storage_values import Horizon, Outlook
from pypsa_benders.network.scenarios import Network, Scenarios

# A stop loses the batches that are under way.
_MOST_YEARS = 10


@dataclass(frozen=True)
class Batch:
    """Some years as the scenarios of a ``network``, or one year as an ordinary network.

    Attributes
    ----------
    window
        The positions of the chosen snapshots, or None for all.
    attributes
        What the user hung on the network, for the user's functions.
    outlook
        The windows of limited foresight, if it is limited.
    """

    names: list[str]
    network: Network
    window: Ints | None
    origins: dict[str, Origin] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)
    outlook: Outlook | None = None

    def only(self, names: list[str]) -> Batch:
        return self if names == self.names else replace(self, names=names, network=some_years(self.network, names))


def batches(
    scenarios: Scenarios, names: list[str], options: ModelOptions, horizon: Horizon | None, workers: int
) -> Iterator[Batch]:
    """Yield the named years, in equally many batches for each worker."""
    windows = dict(zip(scenarios.names, snapshot_positions(scenarios, options), strict=True))
    fitting = min(_MOST_YEARS, years_in_one_model(model_size(scenarios), len(scenarios.names)))
    has_functions = options.each_year is not None or options.extra_functionality is not None
    is_plain = horizon is None and not has_functions and scenarios.positions is None
    alone = replace(options, expected=(), carry_over=False)
    if is_plain and min(fitting, len(names)) > 1 and are_independent(scenarios, alone):
        size = math.ceil(len(names) / (workers * math.ceil(len(names) / (workers * fitting))))
        for first in range(0, len(names), size):
            own = names[first : first + size]
            origins = {name: scenarios.origins[name] for name in own if name in scenarios.origins}
            origins = {name: replace(origin, attributes={}) for name, origin in origins.items()}
            yield Batch(own, some_years(scenarios.joint, own), windows[own[0]], origins)
        return
    for name in names:
        network, window = scenarios.network(name), windows[name]
        attributes = attributes_of_year(scenarios.joint, scenarios.origins, name) if has_functions else {}
        year = first_year(network)
        outlook = None if horizon is None else horizon.of(year if window is None else replace(year, rows=window))
        yield Batch([name], network, window, attributes=attributes, outlook=outlook)

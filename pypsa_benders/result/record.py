"""The facts of a result, which the report and the result file are made from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pypsa_benders.network.origin import Origin
from pypsa_benders.network.scenarios import Network
from pypsa_benders.network.write.shadow_prices import ShadowPrices


@dataclass(frozen=True, repr=False, eq=False)
class Record:
    """The fields of a `Result`, which describes them."""

    status: str
    condition: str
    message: str
    total_cost: float
    lower_bound: float
    gap: float
    capacities: pd.Series
    scenario_costs: pd.DataFrame
    network: Network
    history: pd.DataFrame
    solves: pd.DataFrame
    hidden_solves: int = 0
    timings: dict[str, float] = field(default_factory=dict)
    steps: dict[str, float] = field(default_factory=dict)
    method: str = "cuts"
    shadow_prices: ShadowPrices = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)
    objective: float | None = None
    objective_bound: float | None = None
    start_arrays: dict[str, np.ndarray] = field(default_factory=dict)
    memory: Any = None
    polished: bool = False
    values_of_lost_load: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    keywords: dict[str, Any] = field(default_factory=dict)

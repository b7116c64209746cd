"""A plan over time, by investment period or by the horizons of a pathway."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_benders.network.plan.assets import NOISE

KEYS = ["unit", "technology"]


@dataclass(frozen=True)
class Timeline:
    """By period, and by unit and technology: what is in service, what has been added, and what has been retired.

    Each period's capacity is that of the one before, plus its additions, less its retirements.
    """

    capacity: pd.DataFrame
    additions: pd.DataFrame
    retirements: pd.DataFrame

    @classmethod
    def of(cls, in_service: Mapping[int, pd.DataFrame], built: Mapping[int, pd.DataFrame]) -> Timeline:
        """Take the rows of `assets` that are in service in each period, and those that it has ``built``."""
        capacity = _summed(in_service, "total")
        previous = capacity.shift()
        previous.iloc[0] = _summed(in_service, "existing").iloc[0]
        new = _summed({period: assets[assets["new"] > 0] for period, assets in built.items()}, "new")
        # The user's networks may add fixed assets too.
        additions = np.maximum(new.reindex_like(capacity).fillna(0.0), capacity - previous)
        retirements = previous + additions - capacity
        is_used, noise = capacity.any() | previous.any(), NOISE * capacity.max()
        return cls(*(each.where(each > noise, 0.0).loc[:, is_used] for each in (capacity, additions, retirements)))

    @property
    def parts(self) -> dict[str, pd.DataFrame]:
        return {"capacity": self.capacity, "added": self.additions, "retired": self.retirements}


def _summed(assets: Mapping[int, pd.DataFrame], amount: str) -> pd.DataFrame:
    rows = pd.concat([own.assign(period=period) for period, own in assets.items()])
    sums = rows.groupby(["period", *KEYS])[amount].sum().astype(float)
    return sums.unstack(KEYS, fill_value=0.0).reindex(pd.Index(assets, name="period"), fill_value=0.0)

"""Any object with fit and predict can choose the sub-problems."""

from pathlib import Path
from typing import Self

import numpy as np

import pypsa_benders


class RecentMean:
    """Expect what the last three candidates cost on average."""

    def fit(self, capacities: np.ndarray, costs: np.ndarray) -> Self:
        self.mean_ = costs[-3:].mean()
        return self

    def predict(self, capacities: np.ndarray) -> np.ndarray:
        return np.full(len(capacities), self.mean_)


result = pypsa_benders.solve(Path(__file__).parents[1] / "networks" / "tiny.nc", surrogate=RecentMean())

errors = (result.solves.estimate - result.solves.exact).abs()
print(f"{result.condition} after {len(result.solves)} solves; the median error was {errors.median():,.0f}")

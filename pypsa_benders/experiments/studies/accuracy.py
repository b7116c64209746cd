"""How well surrogates predict, replayed on the candidates of a standard run."""

from __future__ import annotations

import logging
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError
from pypsa_benders.priority.surrogates import MLP, SVR, InverseDistance, Lasso, Nearest, make_surrogate

logger = logging.getLogger(__name__)

FIRST_TRAINING = 10
LEAST_TESTING = 2
# The paper's unscaled settings, such as SVR's epsilon, are meant for costs in millions.
COST_UNIT = 1e6


def has_torch() -> bool:
    """Tell whether "mlp" can run, and say so if it cannot."""
    if find_spec("torch") is None:
        logger.warning('"mlp" is left out, because torch is not installed.')
        return False
    return True


def surrogates_to_compare() -> dict[str, Any]:
    """Return the paper's five surrogates, and the learned ones also with our scaling."""
    learned: dict[str, Any] = {"lasso": Lasso, "svr": SVR} | ({"mlp": MLP} if has_torch() else {})
    return (
        {"nearest": Nearest.paper(), "idw": InverseDistance.paper()}
        | {name: kind.paper() for name, kind in learned.items()}
        | {f"{name}, scaled": kind() for name, kind in learned.items()}
    )


def observations(run: xr.Dataset) -> tuple[Floats, Floats]:
    """Return the candidates at which all scenarios were solved, and their costs with a column a scenario."""
    if "candidates" not in run:
        raise InputError(f"The standard run has no candidates to replay: {run.message.item()}")
    solves = run[["solve_iteration", "solve_scenario", "solve_exact"]].reset_coords(drop=True).to_dataframe()
    costs = solves.dropna().pivot_table("solve_exact", "solve_iteration", "solve_scenario", aggfunc="last")
    candidates = pd.DataFrame(run.candidates.to_numpy(), run.history_iteration.to_numpy())
    candidates = candidates.dropna(how="all").dropna(axis=1)
    complete = costs.dropna().index.intersection(candidates.index)
    return candidates.loc[complete].to_numpy(), costs.loc[complete].to_numpy() / COST_UNIT


def replay(candidates: Floats, costs: Floats, surrogates: dict[str, Any], seed: int = 0) -> xr.Dataset:
    """Train on ever more of the first iterations, and test on all later ones.

    Part A learns from the first iteration on. Part B ignores the first ten, whose costs are extreme.
    """
    if len(candidates) < FIRST_TRAINING + LEAST_TESTING:
        raise InputError(
            f"The run has {len(candidates)} fully solved candidates, and the replay needs "
            f"{FIRST_TRAINING + LEAST_TESTING}. Use a larger network or a tighter gap."
        )
    ends = list(range(FIRST_TRAINING, len(candidates) - LEAST_TESTING + 1))
    labels = {"part": ["A", "B"], "surrogate": list(surrogates), "trained_until": ends}
    errors = xr.DataArray(np.nan, labels, tuple(labels))
    correlation = errors.isel(trained_until=0, drop=True).copy()
    for part, first in (("A", 0), ("B", FIRST_TRAINING)):
        own_ends = [end for end in ends if end - first >= FIRST_TRAINING]
        for name, surrogate in surrogates.items():
            estimates = [_estimates(surrogate, candidates, costs, first, end, seed) for end in own_ends]
            for end, estimate in zip(own_ends, estimates, strict=True):
                errors.loc[part, name, end] = np.mean((estimate - costs[end:]) ** 2)
            if estimates:
                exact = np.concatenate([costs[end:] for end in own_ends])
                correlation.loc[part, name] = _correlation(np.concatenate(estimates), exact)
    return xr.Dataset({"mean_squared_error": errors, "correlation": correlation})


def _estimates(surrogate: Any, candidates: Floats, costs: Floats, first: int, end: int, seed: int) -> Floats:
    columns = []
    for known in costs[first:end].T:
        model = make_surrogate(surrogate, seed)
        model.fit(candidates[first:end], known)
        columns.append(model.predict(candidates[end:]))
    return np.column_stack(columns)


def _correlation(estimates: Floats, exact: Floats) -> float:
    if not (np.ptp(estimates) > 0 and np.ptp(exact) > 0):
        return np.nan
    return float(np.corrcoef(estimates.ravel(), exact.ravel())[0, 1])


def accuracy_table(accuracy: xr.Dataset) -> pd.DataFrame:
    """Summarise `replay` over all sizes of the training set."""
    columns = {}
    for part in accuracy.part.to_numpy():
        own = accuracy.sel(part=part)
        columns[f"{part}: RMSE, millions"] = own.mean_squared_error.to_pandas().mean(axis=1) ** 0.5
        columns[f"{part}: correlation"] = own.correlation.to_series()
    return pd.DataFrame(columns)

"""Our methods beside ``n.optimize()``, one at a time and each in a fresh process."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from pypsa_benders.errors import InputError
from pypsa_benders.experiments.benchmark.contender import FLOOR, OURS, PEERS, ROUGH_TOLERANCE
from pypsa_benders.experiments.benchmark.watch import watch
from pypsa_benders.experiments.grid.runs import PHASES
from pypsa_benders.experiments.markdown import as_markdown
from pypsa_benders.experiments.sources import NetworkSource, Years
from pypsa_benders.files.functions import FileFunction
from pypsa_benders.report.text import money, number

logger = logging.getLogger(__name__)

METHODS = ("default", FLOOR, "cuts", "barrier", "standard", "paper", *PEERS)
_COLUMNS = ("condition", "seconds", "peak_gb", "total_cost", "lower_bound", *PHASES, "note")
# Solvers meet constraints only to a tolerance, so a true optimum can lie just outside proven bounds.
_COST_TOLERANCE = 1e-5


def run_benchmark(
    source: NetworkSource,
    years: Years,
    methods: Sequence[str] = METHODS,
    *,
    time_limit: float | None = None,
    time_factor: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    keywords: Mapping[str, Any] | None = None,
    each_year: str | None = None,
    after_each: Callable[[pd.DataFrame], None] | None = None,
) -> pd.DataFrame:
    """Measure ``methods`` on one network, and return a row for each.

    Parameters
    ----------
    time_limit, time_factor
        A method is "over" after this many seconds, or this many times the default's time, whichever is less.
    keywords
        Keywords that `solve` and ``n.optimize()`` share, such as ``transmission_losses``.
    each_year
        ``"file.py:function"``. ``n.optimize()`` gets it as ``extra_functionality``, for all years at once.
    after_each
        Called with the rows so far.
    """
    _check(methods, time_limit, time_factor)
    source(years)  # A fault in the input is one error here, not one failure for each method.
    if each_year is not None:
        FileFunction.named(each_year, "--each-year")
    job: dict[str, Any] = {"source": asdict(source), "years": years, "keywords": dict(keywords or {})}
    job |= {"workers": workers, "scheduler": scheduler, "each_year": each_year}
    outcomes: dict[str, dict[str, Any]] = {}
    with TemporaryDirectory(prefix="pypsa-benders-") as scratch:
        plan = Path(scratch) / "plan.nc"
        for method in (method for method in METHODS if method in methods):
            limit = time_limit
            if time_factor and "seconds" in outcomes.get("default", {}):
                limit = min(time_limit or math.inf, time_factor * outcomes["default"]["seconds"])
            if method == FLOOR and not plan.exists():
                outcome = {"condition": "unavailable", "note": "the default found no optimal plan"}
            else:
                keep_plan = method == "default" and FLOOR in methods
                own = job | {"method": method, "plan": str(plan), "keep_plan": keep_plan}
                outcome = watch(own, Path(scratch) / method, time_limit if method == FLOOR else limit)
            logger.info("%s: %s, %.1f s.", method, outcome["condition"], outcome.get("seconds", math.nan))
            outcomes[method] = outcome
            if after_each:
                after_each(_as_table(outcomes))
    return _as_table(outcomes)


def _check(methods: Sequence[str], time_limit: float | None, time_factor: float | None) -> None:
    if not methods or not set(methods) <= set(METHODS):
        raise InputError(f"The benchmark's methods are {', '.join(METHODS)}, not {', '.join(methods)!r}.")
    for name, limit in (("time limit", time_limit), ("time factor", time_factor)):
        if limit is not None and not limit > 0:
            raise InputError(f"The {name} must be above 0, not {limit}.")
    if "default" not in methods and (time_factor or FLOOR in methods):
        raise InputError('The floor and a time factor need the method "default".')


def _as_table(outcomes: dict[str, dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame.from_dict(outcomes, orient="index").reindex(index=list(outcomes), columns=_COLUMNS)
    table["note"] = table["note"].astype(object).fillna("")
    return with_peer(table.rename_axis("method"))


def with_peer(table: pd.DataFrame) -> pd.DataFrame:
    """Mark the fastest ``n.optimize()`` whose cost lies within the bounds that our methods proved."""
    ours = table[table.index.isin(list(OURS))]
    lower, upper = ours["lower_bound"].max(), ours["total_cost"].min()
    table = table.assign(peer=False)
    claimed = table.index.isin(list(PEERS)) & (table["condition"] == "optimal")
    if not (math.isfinite(lower) and math.isfinite(upper)):
        table.loc[claimed, "note"] = "no bounds to check it against"
        return table
    margin = np.where(table.index.str.endswith("-rough"), ROUGH_TOLERANCE, _COST_TOLERANCE) * max(
        abs(lower), abs(upper)
    )
    confirmed = claimed & table["total_cost"].between(lower - margin, upper + margin)
    table.loc[claimed & ~confirmed, "note"] = "its cost lies outside our bounds"
    if confirmed.any():
        table.loc[table.loc[confirmed, "seconds"].idxmin(), "peer"] = True
    return table


def benchmark_markdown(table: pd.DataFrame) -> str:
    """Format the rows of `run_benchmark`."""
    finished = "default" in table.index and table.loc["default", "condition"] == "optimal"
    default = table.loc["default", "seconds"] if finished else math.nan
    prefix = (table["condition"] == "over").map({True: "over ", False: ""})

    def times(values: pd.Series) -> pd.Series:
        return (prefix + values.map(number)).where(values.notna(), "")

    def costs(values: pd.Series) -> pd.Series:
        return values.map(lambda cost: money(cost) if math.isfinite(cost) else "")

    shown = pd.DataFrame(
        {
            "outcome": table["condition"] + table["peer"].map({True: ", the peer", False: ""}),
            "seconds": times(table["seconds"]),
            "times the default": times(table["seconds"] / default),
            "peak GB": table["peak_gb"],
            "cost": costs(table["total_cost"]),
            "lower bound": costs(table["lower_bound"]),
            **{f"{phase}, s": table[phase] for phase in PHASES},
            **({"note": table["note"]} if table["note"].any() else {}),
        }
    )
    return as_markdown(shown.rename(index={method: f"n.optimize(), {method}" for method in PEERS}))

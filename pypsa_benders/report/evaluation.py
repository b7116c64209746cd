"""The page of `evaluate`: what a plan costs and how much load it loses, over years that it may not have seen."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pypsa_benders.files.atomic import Kind, atomic_path
from pypsa_benders.network.plan.chronology import Week
from pypsa_benders.report import bars, markup, style
from pypsa_benders.report.time_charts import draw_week
from pypsa_benders.report.year_charts import draw_lost_load

WORST_YEARS, HARDEST_WEEKS = 10, 3


@dataclass(frozen=True)
class Estimate:
    """A weighted ``mean`` of years, and its standard ``error`` if they are independent draws."""

    mean: float
    error: float

    @classmethod
    def of(cls, values: pd.Series, weights: pd.Series) -> Estimate:
        """With weights ``w`` that add up to 1, ``error² = Σ w (x - mean)² · Σ w² / (1 - Σ w²)``."""
        if not weights.sum() > 0:
            return cls(np.nan, np.nan)
        shares, numbers = (weights / weights.sum()).to_numpy(float), values.to_numpy(float)
        mean, squares = float(shares @ numbers), float(shares @ shares)
        variance = shares @ (numbers - mean) ** 2 * squares / (1 - squares) if squares < 1 else np.nan
        return cls(mean, float(np.sqrt(variance)))


def estimates(table: pd.DataFrame) -> dict[str, Estimate]:
    """Estimate the main columns of a table of `evaluate`, from the years that have an operation."""
    known = table[table["total_cost"].notna()]
    columns = "total_cost", "loss_of_load_hours", "unserved_energy", "emissions"
    return {column: Estimate.of(known[column], known["weight"]) for column in columns}


def write_evaluation(
    path: str | os.PathLike[str],
    table: pd.DataFrame,
    weeks: Mapping[str, Week],
    carrier_colours: dict[str, str],
    horizon: object,
) -> None:
    """Write the page atomically."""
    known = table[table["total_cost"].notna()]
    worst = known.sort_values(["unserved_energy", "total_cost"], ascending=False).head(WORST_YEARS)
    hardest = {f"week-{place}": name for place, name in enumerate(worst.index[:HARDEST_WEEKS], start=1)}
    charts = {"costs": partial(_costs, known), "lost_load": partial(draw_lost_load, known)} if len(known) > 1 else {}
    for key, name in hardest.items():
        colours = dict.fromkeys([*weeks[name].supply, *weeks[name].use], "") | carrier_colours
        charts[key] = partial(draw_week, weeks[name], colours, "")
    with atomic_path(path, Kind.PAGE) as temporary:
        page = markup.render(
            "evaluation.html",
            table=table,
            known=known,
            estimates=estimates(table),
            worst=worst,
            hardest=hardest,
            weeks=weeks,
            charts=markup.drawn(charts),
            horizon=horizon,
        )
        temporary.write_text(page, encoding="utf-8")


def _costs(years: pd.DataFrame, canvas: style.Canvas) -> float:
    size, title = style.money_title("Operating cost", years["operating_cost"].abs().max())
    return bars.by_year(canvas, {title: years["operating_cost"] / size})

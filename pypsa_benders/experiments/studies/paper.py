"""The paper's four studies, and the comparisons of all methods and of the policies."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
import xarray as xr
from matplotlib.figure import Figure

from pypsa_benders.errors import InputError
from pypsa_benders.experiments.grid import runs
from pypsa_benders.experiments.grid.running import run_grid
from pypsa_benders.experiments.markdown import as_markdown
from pypsa_benders.experiments.sources import Years, parse_years
from pypsa_benders.experiments.studies import accuracy, figures, spread
from pypsa_benders.files.atomic import Kind, atomic_path
from pypsa_benders.learning.trained import load_policy
from pypsa_benders.priority.adaptive import Adaptive

_SURROGATES = ("nearest", "idw", "lasso", "svr", "mlp", "random", "perfect", "adaptive", "learned")
_REGULARIZATIONS = ("trust-region", "box", "level", "proximal", None)


@dataclass(frozen=True)
class Experiment:
    """A grid and its figure. The first setting is the baseline."""

    settings: Mapping[str, Mapping[str, Any]]
    years: Sequence[Years]
    draw: Callable[[xr.Dataset], Figure]
    timed: bool = False
    worker_a_year: bool = False


def _paper(surrogate: str | None, schedule: str = "sequential") -> dict[str, Any]:
    return {"preset": "paper", "surrogate": surrogate, "schedule": schedule}


def _ours(surrogate: object, regularization: str | None = "trust-region") -> dict[str, Any]:
    return {"surrogate": surrogate, "regularization": regularization, "blocks": 1, "schedule": "sequential"}


_STANDARD = {"standard": _paper(None)}
STUDIES = {
    "prioritization": Experiment(
        _STANDARD | {name: _paper(name) for name in ("random", "perfect")}, [6], figures.convergence
    ),
    "accuracy": Experiment(_STANDARD, [6], figures.errors),
    "sequential": Experiment(
        _STANDARD | {name: _paper(name) for name in ("perfect", "nearest", "idw")}, [4, 6, 8, 10], figures.by_years
    ),
    "parallel": Experiment(
        {"synchronous": _paper(None, "synchronous")}
        | {name: _paper("nearest", name) for name in ("static", "dynamic")},
        [4, 6, 8],
        partial(figures.by_years, measures=("solves", "seconds")),
        timed=True,
        worker_a_year=True,
    ),
    "methods": Experiment(
        {f"all-{name or 'unregularized'}": _ours(None, name) for name in _REGULARIZATIONS}
        | {name: _ours(name) for name in _SURROGATES},
        [4, 6, 10],
        figures.methods,
        timed=True,
    ),
    "policies": Experiment(
        {f"all-{name}": _ours(None, name) for name in ("trust-region", "level")}
        | {name: _ours(name) for name in ("random", "nearest", "idw", "mlp", "learned", "perfect")}
        # Counted by the solve and not by the second, so that the run repeats.
        | {spread.REFERENCE: _ours(Adaptive(reward="solve"))},
        [list(range(first, first + 10)) for first in range(1, 50, 10)],
        spread.spread_figure,
    ),
}


def run_study(
    name: str,
    build: Callable[[Any], pypsa.Network],
    folder: Path,
    *,
    years: Sequence[Years] | None = None,
    only: Sequence[str] | None = None,
    keywords: Mapping[str, Any] | None = None,
    policies: Sequence[Path] = (),
    **grid_options: Any,
) -> str:
    """Run a study, write its dataset, figure and table into ``folder``, and return the table.

    ``only`` picks some of its settings, and ``keywords`` of `solve` are added to each. The stored ``policies``
    are further settings, named after their files.
    """
    study = STUDIES[name]
    years = study.years if years is None else years
    if unknown := [setting for setting in only or () if setting not in study.settings]:
        raise InputError(f"The study has no setting {unknown[0]!r}. It has {', '.join(study.settings)}.")
    chosen = only or [setting for setting in study.settings if setting != "mlp" or accuracy.has_torch()]
    settings = {setting: {**study.settings[setting], **(keywords or {})} for setting in chosen}
    for path in policies:
        settings[path.name] = {**_ours(load_policy(path)), **(keywords or {})}

    if name == "accuracy":
        if len(years) > 1 or len(grid_options.get("seeds", [0])) > 1:
            raise InputError("The accuracy study replays one run, so it takes one set of years and one seed.")
        run = run_grid(build, settings, years, folder / "accuracy-run.nc", **grid_options).squeeze(runs.GRID)
        data = accuracy.replay(*accuracy.observations(run), accuracy.surrogates_to_compare(), run.seed.item())
        runs.save(data, folder / "accuracy.nc")
        table = accuracy.accuracy_table(data)
    else:
        grid_options |= {"timed": study.timed, "worker_a_year": study.worker_a_year}
        data = run_grid(build, settings, years, folder / f"{name}.nc", **grid_options)
        table = spread.spread_table(data) if name == "policies" else summary(data, timed=study.timed)
        if study.worker_a_year:
            table = table.join(utilisation(data))

    text = as_markdown(table)
    if name in ("sequential", "prioritization"):
        text = "\n\n".join([text, *medians_by_count(data)])
    with atomic_path(folder / f"{name}.md", Kind.TEXT) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")
    with atomic_path(folder / f"{name}.png", Kind.PICTURE) as temporary:
        study.draw(data).savefig(temporary, dpi=150)
    return text


def summary(grid: xr.Dataset, *, timed: bool) -> pd.DataFrame:
    """Return medians over the seeds, and their change against the best converged baseline.

    The baselines are the first setting and all whose name starts with ``all-``.
    """
    measures = ["solves", "hidden_solves", "iterations", "seconds", "gap"]
    flat = grid[["condition", *measures]].to_dataframe(["years", "setting", "seed"])
    cells = flat.groupby(["years", "setting"], sort=False)
    medians = cells[measures].median()
    condition = cells["condition"].agg(lambda conditions: ", ".join(sorted(set(conditions))))
    names = medians.index.get_level_values("setting")
    converged = condition == "optimal"
    is_baseline = converged & ((names == grid.setting[0].item()) | names.str.startswith("all-"))

    def change(measure: str) -> pd.Series:
        best = medians[measure].where(is_baseline).groupby("years", sort=False).transform("min")
        shares = (medians[measure] / best - 1).where(converged)
        return shares.map(lambda share: "" if pd.isna(share) else f"{100 * share:+.0f} %")

    table = pd.DataFrame({"condition": condition, "gap, %": 100 * medians["gap"]})
    table = table.assign(iterations=medians["iterations"], solves=medians["solves"])
    table["solves against baseline"] = change("solves")
    table["hidden solves"] = medians["hidden_solves"].where(medians["hidden_solves"] > 0)
    if timed:
        table["seconds"] = medians["seconds"]
        table["time against baseline"] = change("seconds")
    return table if table["hidden solves"].notna().any() else table.drop(columns="hidden solves")


def utilisation(grid: xr.Dataset) -> pd.DataFrame:
    """Return the workers of each run, and the share of their time from the first solve to the last that is idle."""
    span = (grid.solve_start + grid.solve_seconds).max("solve") - grid.solve_start.min("solve")
    idle = 1 - grid.solve_seconds.sum("solve") / (grid.workers * span)
    figures = xr.Dataset({"idle, %": 100 * idle, "workers": grid.workers, "simulated": grid.simulated})
    table = figures.median("seed").to_dataframe(["years", "setting"])
    kinds = table.pop("simulated").map({0: "real", 1: "simulated"})
    return table.assign(workers=table["workers"].map("{:.0f} ".format) + kinds)


def medians_by_count(grid: xr.Dataset) -> list[str]:
    """Return a table of medians and ranges for each number of years of which the grid has several sets."""
    labels = grid.years.to_numpy().tolist()
    counts = [len(years) if isinstance(years, list) else 0 for years in map(_years_of, labels)]
    tables = []
    for count in sorted({count for count in counts if count and counts.count(count) > 1}):
        sets = grid.sel(years=[label for label, own in zip(labels, counts, strict=True) if own == count])
        tables.append(f"{sets.sizes['years']} sets of {count} years\n\n{as_markdown(spread.spread_table(sets))}")
    return tables


def _years_of(label: str) -> Years:
    return parse_years(label)[0] if "+" in label else None

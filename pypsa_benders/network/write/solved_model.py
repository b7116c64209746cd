"""Solutions in the shape in which PyPSA reads a solved linopy model. Building that again would take far longer."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_benders.arrays import Floats
from pypsa_benders.network.layout import LIMIT, SNAPSHOT, Family, Layout, spans
from pypsa_benders.problem.model import ScenarioSolution


class SolvedModel:
    """The solutions of scenarios that stand side by side in one network, each with a prefix to its assets' names."""

    def __init__(
        self,
        scenarios: Sequence[tuple[str, Layout, ScenarioSolution]],
        snapshots: pd.Index,
        components: Collection[str],
    ) -> None:
        columns, rows = defaultdict(list), defaultdict(list)
        for prefix, layout, solution in scenarios:
            for family, span in spans(layout.columns):
                if _is_read(family, components, row=False):
                    columns[family.name].append((prefix, family, solution.primal[span]))
            for family, span in spans(layout.rows):
                if _is_read(family, components, row=True):
                    rows[family.name.replace(LIMIT, LIMIT + prefix, 1)].append((prefix, family, solution.dual[span]))
        self.objective = SimpleNamespace(value=0.0)
        solved = {name: _labelled(parts, snapshots) for name, parts in columns.items()}
        self.variables = {name: SimpleNamespace(solution=array, dims=array.dims) for name, array in solved.items()}
        self.constraints = {name: xr.Dataset({"dual": _labelled(parts, snapshots)}) for name, parts in rows.items()}

    def __getitem__(self, name: str) -> Any:
        return self.variables[name]


def fit_side_by_side(layouts: Sequence[Layout], components: Collection[str]) -> bool:
    """Tell whether all that PyPSA reads is laid out by asset, and alike in all scenarios."""
    first: dict[tuple[str, bool], Family] = {}
    for layout in layouts:
        for family, row in (*((f, False) for f in layout.columns), *((f, True) for f in layout.rows)):
            if not _is_read(family, components, row=row) or (
                family.name.startswith(LIMIT) and SNAPSHOT not in family.axes
            ):
                continue
            like = first.setdefault((family.name, row), family)
            if set(family.axes) - {SNAPSHOT} != {"name"} or list(family.axes) != list(like.axes):
                return False
            if SNAPSHOT in family.axes and not family.axes[SNAPSHOT].equals(like.axes[SNAPSHOT]):
                return False
    return True


def _is_read(family: Family, components: Collection[str], *, row: bool) -> bool:
    is_timed = SNAPSHOT in family.axes or family.name.startswith(LIMIT)
    return "-" in family.name and family.name.partition("-")[0] in components and (is_timed or not row)


def _labelled(parts: list[tuple[str, Family, Floats]], snapshots: pd.Index) -> xr.DataArray:
    prefix, family, values = parts[0]
    if family.name.startswith(LIMIT) and SNAPSHOT not in family.axes:
        # The table has one ``mu``, however many rows share the limit's constant.
        return xr.DataArray(values.sum())
    others = {name: (name, axis) for name, axis in family.axes.items() if name != SNAPSHOT}
    if prefix and "name" in family.axes and not family.name.startswith(LIMIT):
        others["name"] = "name", pd.Index([f"{p}{name}" for p, f, _ in parts for name in f.axes["name"]], dtype=object)
        grid = np.concatenate([f.spread(own) for _, f, own in parts], axis=list(family.axes).index("name"))
    else:
        grid = family.spread(values)
    array = xr.DataArray(grid, others, tuple(family.axes))
    if SNAPSHOT not in family.axes:
        return array
    times = snapshots[family.axes[SNAPSHOT]]
    if isinstance(times, pd.MultiIndex):
        return array.assign_coords(xr.Coordinates.from_pandas_multiindex(times, SNAPSHOT))
    return array.assign_coords({SNAPSHOT: times})

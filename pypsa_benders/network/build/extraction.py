"""A linopy model as arrays.

linopy's own ``matrices`` are scaled, lose violated rows that have no terms, and follow the order of
creation, which in PyPSA depends on the process's hash seed. So the arrays are read from the labels.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array, vstack

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.network.layout import (
    SNAPSHOT,
    Family,
    describe,
    entry_names,
    keep_entries,
    listing,
    series_name,
)
from pypsa_benders.problem.model import TIMELESS, ScenarioModel

NEGLIGIBLE = 1e-10  # linopy drops coefficients up to this size before it solves
ABSENT = -1
OBJECTIVE_CONSTANT = "objective_constant"
# PyPSA leaves rows without terms for assets that are inactive, and means nothing by them.
ASSET_PREFIXES = ("Generator-", "Link-", "Process-", "Store-", "StorageUnit-", "Line-", "Transformer-")


@dataclass
class ModelColumns:
    """A model's variables. ``position`` maps linopy's labels to columns."""

    families: list[Family]
    lower: Floats
    upper: Floats
    integer: Mask
    position: Ints

    def keep(self, kept: Mask) -> ModelColumns:
        """Only some columns, no longer tied to a linopy model."""
        families = keep_entries(self.families, kept)
        return ModelColumns(families, self.lower[kept], self.upper[kept], self.integer[kept], self.position[:0])


@dataclass
class ModelRows:
    """A model's constraints."""

    families: list[Family]
    matrix: csr_array
    lower: Floats
    upper: Floats


def refuse_special_forms(model: linopy.Model) -> None:
    """Raise for whatever in a model is no bound, linear row or cost to minimise."""
    indicators = [name for name, constraint in model.constraints.items() if constraint.is_indicator]
    forms = {
        "SOS constraints, which a non-convex piecewise curve needs,": list(model.variables.sos),
        "Semi-continuous variables": list(model.variables.semi_continuous),
        "Indicator constraints": indicators,
    }
    for form, names in forms.items():
        if names:
            raise UnsupportedError(f"{form} are not supported: {listing(names)}.")
    if model.objective.sense != "min":
        raise UnsupportedError("Maximisation is not supported. Minimise the negative objective instead.")


def read_columns(model: linopy.Model, snapshots: pd.Index, without: Iterable[str] = ()) -> ModelColumns:
    """The variables, other than those named in `without`."""
    families, labels, lower, upper, integer = [], [], [], [], []
    for name in sorted(set(model.variables) - set(without)):
        variable = model.variables[name]
        grid = variable.labels
        present = grid.values != ABSENT
        families.append(Family.of(name, _axes(grid, snapshots), present))
        labels.append(grid.values[present])
        lower.append(_on_grid(variable.lower, grid)[present])
        upper.append(_on_grid(variable.upper, grid)[present])
        integer.append(np.full(families[-1].count, variable.attrs["binary"] or variable.attrs["integer"]))
    every_label = _join(labels, np.int64)
    # The spare last entry answers for linopy's label of an absent variable.
    size = max((variable.range[1] for _, variable in model.variables.items()), default=0) + 1
    position = np.full(size, ABSENT, np.int32)
    position[every_label] = np.arange(len(every_label))
    columns = ModelColumns(families, _join(lower, float), _join(upper, float), _join(integer, bool), position)
    undefined = np.isnan(columns.lower) | np.isnan(columns.upper)
    if undefined.any():
        raise InputError(f"A bound is NaN for {describe(families, undefined)}.")
    return columns


def read_rows(model: linopy.Model, snapshots: pd.Index, columns: ModelColumns, names: Iterable[str]) -> ModelRows:
    """The named constraints, without rows that have no terms or no finite bound."""
    parts = [_read_constraint(name, model.constraints[name].data, snapshots, columns) for name in sorted(names)]
    blocks = [part.matrix for part in parts] or [csr_array((0, len(columns.lower)))]
    return ModelRows(
        [part.families[0] for part in parts],
        vstack(blocks, format="csr"),
        _join([part.lower for part in parts], float),
        _join([part.upper for part in parts], float),
    )


def _read_constraint(name: str, data: xr.Dataset, snapshots: pd.Index, columns: ModelColumns) -> ModelRows:
    grid = data["labels"]
    axes = _axes(grid, snapshots)
    term = next(dimension for dimension in data["vars"].dims if dimension not in grid.dims)
    sizes = {**grid.sizes, term: data.sizes[term]}
    flat = (grid.size, sizes[term])
    column = columns.position[data["vars"].variable.set_dims(sizes).values].reshape(flat)
    value = data["coeffs"].variable.set_dims(sizes).values.reshape(flat)
    bound, sign = _on_grid(data["rhs"], grid).ravel(), _on_grid(data["sign"], grid).ravel()
    lower = np.where(sign == "<=", -np.inf, bound)
    upper = np.where(sign == ">=", np.inf, bound)

    binding = (grid.values.ravel() != ABSENT) & ((lower > -np.inf) | (upper < np.inf))
    entry = (column != ABSENT) & (np.abs(value) > NEGLIGIBLE) & binding[:, None]
    counts = np.count_nonzero(entry, axis=1)
    kept = counts > 0
    violated = binding & ~kept & ((lower > NEGLIGIBLE) | (upper < -NEGLIGIBLE))
    if violated.any() and not name.startswith(ASSET_PREFIXES):
        family = Family.of(name, axes, violated)
        culprits = describe([family], np.ones(family.count, bool))
        raise InputError(f"No active asset takes part in {culprits}, so it cannot be met.")

    family = Family.of(name, axes, kept)
    starts = np.zeros(family.count + 1, np.int32)
    np.cumsum(counts[kept], out=starts[1:])
    matrix = csr_array((value[entry].astype(float), column[entry], starts), (family.count, len(columns.lower)))
    if not np.isfinite(matrix.data).all():
        infinite = (np.isinf(value) & entry).any(axis=1)[kept]
        raise InputError(f"A coefficient is infinite in {describe([family], infinite)}.")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return ModelRows([family], matrix, lower[kept], upper[kept])


def read_costs(objective: linopy.Objective, columns: ModelColumns) -> tuple[Floats, Floats | None]:
    """The linear and the diagonal quadratic cost of each column."""
    size = len(columns.lower)
    expression = objective.expression
    value = expression.coeffs.values.ravel()
    labels = expression.vars
    if objective.is_quadratic:
        factor = next(dimension for dimension in labels.dims if dimension not in expression.coeffs.dims)
        first, second = columns.position[labels.transpose(factor, ...).values.reshape(2, -1)]
    else:
        first = columns.position[labels.values.ravel()]
        second = np.full_like(first, ABSENT)
    low, high = np.minimum(first, second), np.maximum(first, second)
    used = (high != ABSENT) & (value != 0)

    def culprits(terms: Mask) -> str:
        return describe(columns.families, np.bincount(high[terms], minlength=size) > 0)

    if (undefined := used & ~np.isfinite(value)).any():
        raise InputError(f"The cost of {culprits(undefined)} is NaN or infinite.")
    if (mixed := used & (low != ABSENT) & (low != high)).any():
        raise UnsupportedError(f"A product of two variables in the objective is not supported: {culprits(mixed)}.")
    linear, square = used & (low == ABSENT), used & (low == high)
    cost = np.bincount(high[linear], value[linear], size).astype(float)
    quadratic = 2.0 * np.bincount(high[square], value[square], size)
    if (quadratic < 0).any():
        concave = describe(columns.families, quadratic < 0)
        raise UnsupportedError(f"A non-convex (negative) quadratic cost is not supported: {concave}.")
    return cost, quadratic if quadratic.any() else None


def to_scenario_model(
    columns: ModelColumns, rows: ModelRows, cost: Floats, quadratic: Floats | None, shared: Mask, steps: int
) -> ScenarioModel:
    """Put the parts together, given which columns are first-stage."""
    if (operating := columns.integer & ~shared).any():
        raise UnsupportedError(f"Integer operation is not supported: {describe(columns.families, operating)}.")
    if quadratic is not None and (curved := shared & (quadratic != 0)).any():
        culprits = describe(columns.families, curved)
        raise UnsupportedError(f"A quadratic cost on a first-stage variable is not supported: {culprits}.")
    column_time = _join([family.times() for family in columns.families], np.int32)
    column_time[shared] = TIMELESS
    return ScenarioModel(
        matrix=rows.matrix,
        row_lower=rows.lower,
        row_upper=rows.upper,
        cost=cost,
        quadratic=quadratic,
        lower=columns.lower,
        upper=columns.upper,
        shared=np.flatnonzero(shared),
        shared_names=entry_names(columns.families, shared),
        shared_integer=columns.integer[shared],
        steps=steps,
        column_time=column_time,
        row_time=_join([family.times() for family in rows.families], np.int32),
        column_series=_number_series(columns.families),
        row_series=_number_series(rows.families),
        series_names=[series_name(family, label) for family in columns.families for label in family.series_labels()],
    )


def timeless(families: list[Family]) -> Mask:
    """Which entries belong to a family without snapshots."""
    return _join([np.full(family.count, SNAPSHOT not in family.axes) for family in families], bool)


def _number_series(families: list[Family]) -> Ints:
    parts, start = [], 0
    for family in families:
        numbers, used = family.series()
        parts.append(numbers + start)
        start += int(used.sum())
    return _join(parts, np.int32)


def _axes(grid: xr.DataArray, snapshots: pd.Index) -> dict[str, pd.Index]:
    axes = {}
    for dimension in grid.dims:
        labels = grid.get_index(dimension)
        if dimension != SNAPSHOT:
            axes[str(dimension)] = labels.to_flat_index()
        elif labels.equals(snapshots):
            axes[SNAPSHOT] = pd.RangeIndex(len(snapshots))
        else:
            places = snapshots.to_flat_index().get_indexer(labels.to_flat_index())
            # A user's variable may live on other times than the model's, which are then mere labels.
            known = (places != ABSENT).all()
            axes[SNAPSHOT if known else "time"] = pd.Index(places) if known else labels.to_flat_index()
    return axes


def _on_grid(array: xr.DataArray, grid: xr.DataArray) -> np.ndarray:
    return array.variable.set_dims(dict(grid.sizes)).values


def _join(parts: list[np.ndarray], dtype: type) -> np.ndarray:
    return np.concatenate([np.empty(0, dtype), *(part.ravel() for part in parts)], dtype=dtype)

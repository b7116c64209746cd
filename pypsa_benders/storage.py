"""Saved results: PyPSA's netCDF file, with the record of the run in a group that PyPSA does not read."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from pypsa.descriptors import nominal_attrs

from pypsa_benders.atomic import Kind, atomic_path
from pypsa_benders.errors import InputError
from pypsa_benders.network.files import RISK_KEY, read_network
from pypsa_benders.network.quiet import quiet
from pypsa_benders.result import Result

__all__ = ["load"]

FORMAT = 1
GROUP = "pypsa_benders"
TEXTS = ("status", "condition", "message")
NUMBERS = ("total_cost", "lower_bound", "gap")
# Each table with the columns that form its index.
TABLES = {"capacities": ["component", "name"], "scenario_costs": ["scenario"], "history": [], "solves": []}


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write ``result`` atomically, as `Result.save` describes."""
    if Path(path).suffix != ".nc":
        raise InputError(f"Cannot write {path}: PyPSA opens a netCDF file only if its name ends in .nc.")
    _check_network_holds_plan(result)
    with atomic_path(path, Kind.NETWORK) as temporary, quiet():
        dataset = _network_dataset(result.network)
        # With pandas' own string type, xarray would write missing texts as "nan".
        with pd.option_context("future.infer_string", False):
            dataset.to_netcdf(temporary, engine="netcdf4")
        with netCDF4.Dataset(temporary, "a") as file:
            _write_record(file.createGroup(GROUP), result)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` or ``pypsa-benders solve`` wrote.

    Raises
    ------
    InputError
        If the file is missing or damaged, holds no result, or has a newer format than this release knows.
    """
    source = Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"Cannot read {path}: {'it is a folder' if source.is_dir() else 'no such file'}.")
    try:
        with netCDF4.Dataset(source.resolve()) as file:
            fields = _read_record(_record_of(file, path))
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: permission denied.") from error
    except (OSError, RuntimeError, LookupError, AttributeError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: it is damaged or not a netCDF file ({cause}).") from error
    return Result(network=read_network(source), **fields)


def _record_of(file: netCDF4.Dataset, path: str | os.PathLike[str]) -> netCDF4.Group:
    if GROUP not in file.groups:
        raise InputError(
            f"{path} holds no result of pypsa_benders. 'pypsa-benders solve' and Result.save() write one; "
            "PyPSA's own export leaves it out."
        )
    group = file.groups[GROUP]
    if int(group.format) > FORMAT:
        raise InputError(
            f"{path} has result format {group.format}, and this release reads formats up to {FORMAT}. "
            "Upgrade pypsa-benders."
        )
    return group


def _check_network_holds_plan(result: Result) -> None:
    """Refuse to pair one run's bounds with another run's dispatch: `solve` fills the user's own network."""
    for component, planned in result.capacities.groupby(level=0):
        static = result.network.components[component].static
        written = static[f"{nominal_attrs[str(component)]}_opt"].groupby(level=-1).first()
        if not np.allclose(written.reindex(planned.index.get_level_values(1)), planned, atol=1e-6):
            raise InputError(
                f"result.network no longer holds this result's {component} capacities: it was changed or "
                "solved again. Save a result before its network is used for another run."
            )


def _network_dataset(network: pypsa.Network) -> xr.Dataset:
    """Return PyPSA's export, with the risk preference, the order of the scenarios and all time series."""
    with _storable_notes(network):
        dataset = network.export_to_netcdf()
    meta = {key: value for key, value in network.meta.items() if key != RISK_KEY}
    if network.risk_preference:
        meta[RISK_KEY] = {name: float(value) for name, value in network.risk_preference.items()}
    dataset.attrs["meta"] = json.dumps(_plain(meta))
    if network.has_scenarios:
        dataset = dataset.sel(scenario=list(network.scenarios))
    for component in network.components:
        for attribute, series in component.dynamic.items():
            if not series.empty and attribute in component.defaults.index:
                dataset = _complete_series(dataset, component, attribute)
    return dataset


@contextmanager
def _storable_notes(network: pypsa.Network) -> Iterator[None]:
    """For a while, make texts of the user's columns that hold mixed objects, which netCDF cannot."""
    meta, tables = network.meta, {component.name: component.static for component in network.components}
    try:
        network.meta = {}
        for name, static in tables.items():
            own = static[static.columns.difference(network.components[name].defaults.index, sort=False)]
            texts = {
                column: values.map(str).mask(values.isna(), "") for column, values in own.items() if _is_mixed(values)
            }
            if texts:
                network.components[name].static = static.copy()
                network.components[name].static[list(texts)] = pd.DataFrame(texts, dtype=object)
        yield
    finally:
        network.meta = meta
        for name, static in tables.items():
            network.components[name].static = static


def _is_mixed(values: pd.Series) -> bool:
    is_plain = pd.api.types.infer_dtype(values, skipna=False) in ("string", "floating", "integer", "boolean", "empty")
    return isinstance(values.dtype, pd.CategoricalDtype) or (values.dtype == object and not is_plain)


def _plain(value: Any) -> Any:
    """Return what JSON can hold. Any other object becomes its text."""
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset | pd.Index):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def _complete_series(dataset: xr.Dataset, component: Any, attribute: str) -> xr.Dataset:
    """Put back the columns that PyPSA's export drops because they equal the attribute's default.

    Such a column would return as NaN if another scenario has one for the same asset, and as the asset's
    static value otherwise.
    """
    series, default = component.dynamic[attribute], component.defaults.at[attribute, "default"]
    variable = f"{component.list_name}_t_{attribute}"
    axis = f"{variable}_i"
    static = component.static.get(attribute, pd.Series(default, index=component.static.index))
    overridden = static.reindex(series.columns).dropna().loc[lambda values: values != default]
    exported = list(dataset[axis].values) if variable in dataset else []
    names = list(dict.fromkeys([*exported, *overridden.index.get_level_values(-1)]))
    stochastic = series.columns.nlevels > 1
    if not names or (names == exported and not (stochastic and dataset[variable].isnull().any())):
        return dataset

    axes = {"scenario": list(dataset["scenario"].values), axis: names} if stochastic else {axis: names}
    columns = pd.MultiIndex.from_product(list(axes.values())) if stochastic else pd.Index(names)
    values = series.reindex(columns=columns).to_numpy(dtype=float, copy=True)
    absent = ~columns.isin(series.columns)
    values[:, absent] = static.reindex(columns[absent]).to_numpy(dtype=float)
    shape = [len(series), *map(len, axes.values())]
    complete = xr.Variable(["snapshots", *axes], values.reshape(shape), encoding={"zlib": True})
    dataset = dataset.drop_vars([variable, axis], errors="ignore")
    return dataset.assign_coords({axis: np.array(names, dtype=object)}).assign({variable: complete})


def _write_record(group: netCDF4.Group, result: Result) -> None:
    group.setncatts(
        {
            "format": FORMAT,
            **{name: str(getattr(result, name)) for name in TEXTS},
            **{name: float(getattr(result, name)) for name in NUMBERS},
            "hidden_solves": int(result.hidden_solves),
            "timings": json.dumps(result.timings, default=float),
        }
    )
    for name, index in TABLES.items():
        table = result.capacities.to_frame("capacity") if name == "capacities" else getattr(result, name)
        if index and table.empty:
            table = pd.DataFrame(columns=[*index, *table.columns])
        elif index:
            table = table.rename_axis(index).reset_index()
        _write_table(group.createGroup(name), table)


def _read_record(group: netCDF4.Group) -> dict[str, Any]:
    fields: dict[str, Any] = {
        **{name: str(group.getncattr(name)) for name in TEXTS},
        **{name: float(group.getncattr(name)) for name in NUMBERS},
        "hidden_solves": int(group.hidden_solves),
        "timings": json.loads(group.timings),
    }
    for name, index in TABLES.items():
        table = _read_table(group.groups[name])
        fields[name] = table.set_index(index).astype(float) if index else table
    fields["capacities"] = fields["capacities"]["capacity"]
    return fields


def _write_table(group: netCDF4.Group, table: pd.DataFrame) -> None:
    """Write a variable a column. Texts repeat from row to row, so they are positions in a list of labels."""
    group.createDimension("row", len(table))
    for name, column in table.infer_objects().items():
        values, attributes = column.to_numpy(), {}
        if values.dtype.kind == "b":
            values, attributes = values.astype("i1"), {"dtype": "bool"}
        elif values.dtype.kind not in "iuf":
            codes, labels = pd.factorize(values)
            values, attributes = codes.astype("i4"), {"labels": json.dumps(list(map(str, labels)))}
        variable = group.createVariable(name, values.dtype, ["row"], compression="zlib", fletcher32=True)
        variable.setncatts(attributes)
        variable[:] = values


def _read_table(group: netCDF4.Group) -> pd.DataFrame:
    group.set_auto_mask(False)
    columns = {}
    for name, variable in group.variables.items():
        values, attributes = variable[:], variable.__dict__
        if "labels" in attributes:
            # The position -1 stands for a missing text.
            values = np.array([*json.loads(attributes["labels"]), None], dtype=object)[values]
        columns[name] = values.astype(bool) if attributes.get("dtype") == "bool" else values
    return pd.DataFrame(columns)

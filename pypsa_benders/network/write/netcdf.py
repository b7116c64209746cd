"""A network as PyPSA's netCDF file, with what PyPSA's own export loses."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from pypsa.descriptors import nominal_attrs

from pypsa_benders.errors import InputError
from pypsa_benders.files.netcdf_lock import NETCDF_LOCK
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.read.files import RISK_KEY


def write_network(network: pypsa.Network, path: Path) -> None:
    """Write the file. The network stays as it was."""
    with quiet():
        dataset = _network_dataset(network)
        # With pandas' own string type, xarray would write missing texts as "nan".
        with NETCDF_LOCK, pd.option_context("future.infer_string", False):
            dataset.to_netcdf(path, engine="netcdf4")


def check_holds_plan(network: pypsa.Network, capacities: pd.Series) -> None:
    """Refuse to pair one run's bounds with another run's dispatch: `solve` fills the user's own network."""
    for component, planned in capacities.groupby(level=0):
        written = network.components[component].static[f"{nominal_attrs[str(component)]}_opt"]
        if network.has_scenarios:
            weights = network.scenario_weightings["weight"].reindex(written.index.get_level_values(0)).to_numpy()
            # With branches, the plan's capacities are the means. Weights may miss a sum of 1 by a little.
            means, by_name = (written * weights).groupby(level=-1).sum(), written.groupby(level=-1)
            written = by_name.first().where(by_name.nunique() <= 1, means)
        if not np.allclose(written.reindex(planned.index.get_level_values(1)), planned, atol=1e-6):
            raise InputError(
                f"result.network no longer holds this result's {component} capacities: it was changed or "
                "solved again. Save a result, or take its years, before its network is used for another run."
            )


def _network_dataset(network: pypsa.Network) -> xr.Dataset:
    """Return PyPSA's export, with the risk preference, the order of the scenarios and all time series."""
    with _storable_notes(network):
        dataset = network.export_to_netcdf()
    meta = {key: value for key, value in network.meta.items() if key != RISK_KEY}
    if network.risk_preference:
        meta[RISK_KEY] = {name: float(value) for name, value in network.risk_preference.items()}
    dataset.attrs["meta"] = json.dumps(storable(meta))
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


def storable(value: Any) -> Any:
    """Return what JSON can hold. Any other object becomes its text."""
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, Mapping | pd.Series):
        return {str(key): storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset | pd.Index):
        return [storable(item) for item in value]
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

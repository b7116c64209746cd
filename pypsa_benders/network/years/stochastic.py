"""Make a stochastic network from a base network and xarray data with a year dimension."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_benders.errors import InputError
from pypsa_benders.network.years.joining import fill, frame_of
from pypsa_benders.network.years.weights import probabilities, scenario_name
from pypsa_benders.network.years.year import Year, match_assets
from pypsa_benders.validation import checks_keywords

__all__ = ["stochastic_network"]


@checks_keywords()
def stochastic_network(
    base: pypsa.Network,
    data: xr.Dataset | Mapping[str, xr.DataArray],
    weights: Sequence[float] | Mapping[Any, float] | None = None,
) -> pypsa.Network:
    """Return a new network with one scenario for each year of ``data``.

    Parameters
    ----------
    base
        A network without scenarios. It gives the snapshots and all that ``data`` leaves out, and is not
        changed.
    data
        Arrays named like PyPSA's CSV files: ``"generators-p_max_pu"``, ``"loads-p_set"``. Each has the
        dimension ``year``, a dimension of any name that is labelled with asset names, and for a series the
        dimension ``snapshot``, as long as ``base.snapshots``. An asset whose values are all NaN keeps those
        of ``base``.
    weights
        A list, or a mapping from year to weight. They are scaled to sum to 1, and equal by default.

    Returns
    -------
    pypsa.Network
        The network, whose scenarios are named after the years.

    Examples
    --------
    >>> base = pypsa.Network()
    >>> _ = base.add("Bus", "town"), base.add("Load", "homes", bus="town")
    >>> demand = xarray.DataArray([[80.0], [95.0]], {"year": [2012, 2013], "load": ["homes"]})
    >>> pypsa_benders.stochastic_network(base, {"loads-p_set": demand}).scenarios.tolist()
    ['2012', '2013']
    """
    if not isinstance(base, pypsa.Network):
        raise InputError(f"base must be a pypsa.Network, not {type(base).__name__}.")
    if not isinstance(data, Mapping) or not data:
        raise InputError("data must be an xarray Dataset or a dict with arrays such as 'loads-p_set'.")
    template = Year.of(base, "the base network")
    arrays = {str(key): _ordered(str(key), array, base.snapshots) for key, array in data.items()}
    names = list(next(iter(arrays.values())).indexes["year"])
    shares = probabilities(weights, names)
    years = {
        name: replace(template, label=f"year {name}", static={**template.static}, series={**template.series})
        for name in names
    }
    for key, array in arrays.items():
        if sorted(array.indexes["year"]) != sorted(names):
            raise InputError(f"{key!r} has the years {list(array.indexes['year'])}, but others have {names}.")
        component, attribute = _target(key, array, base)
        array = _without_gaps(key, array, pd.isna(template.defaults[component][attribute]))
        for name, year in years.items():
            _overwrite(year, component, attribute, array.sel(year=name))
    match_assets(list(years.values()))
    joint = frame_of(base)
    fill(joint, years, shares, template.weightings)
    return joint


def _ordered(key: str, array: Any, snapshots: pd.Index) -> xr.DataArray:
    """Return the array over (year, [snapshot,] asset), with text labels and in the order of the snapshots."""
    if not isinstance(array, xr.DataArray) or array.dtype.kind not in "fiu":
        raise InputError(f"{key!r} must be an xarray DataArray of numbers.")
    others = [dim for dim in array.dims if dim not in ("year", "snapshot")]
    if "year" not in array.dims or len(others) != 1:
        raise InputError(
            f"{key!r} has the dimensions {array.dims}. It needs 'year', one dimension of asset names, "
            "and for a series 'snapshot'."
        )
    coords = {}
    for dim, standard in (("year", "year"), (others[0], "asset")):
        labels = [scenario_name(label) for label in array.indexes.get(dim, ())]
        if not labels or len(set(labels)) < len(labels):
            raise InputError(f"The dimension {dim!r} of {key!r} needs labels, each of them once.")
        coords[standard] = labels
    if "snapshot" not in array.dims:
        return xr.DataArray(array.transpose("year", ...).to_numpy(), coords, ("year", "asset"))
    if array.sizes["snapshot"] != len(snapshots):
        raise InputError(
            f"{key!r} has {array.sizes['snapshot']} snapshots, but the base network has {len(snapshots)}. "
            "For years of unlike length, pass one network a year to solve()."
        )
    values = array.transpose("year", "snapshot", ...).to_numpy()
    own = array.indexes.get("snapshot")
    if own is not None and own.is_unique and not own.equals(snapshots) and snapshots.isin(own).all():
        values = values[:, own.get_indexer(snapshots)]
    return xr.DataArray(values, coords, ("year", "snapshot", "asset"))


def _target(key: str, array: xr.DataArray, base: pypsa.Network) -> tuple[str, str]:
    list_name, _, attribute = key.partition("-")
    component = next((each for each in base.components if each.list_name == list_name), None)
    if component is None or component.static.empty or attribute not in component.defaults.index:
        raise InputError(
            f"{key!r} names no attribute of the base network's assets. "
            "Use names such as 'generators-p_max_pu' or 'loads-p_set'."
        )
    described = component.defaults.loc[attribute]
    if described["status"] == "Output" or described["type"] in ("string", "boolean", "int", "geometry"):
        raise InputError(f"{key!r} is not an input that can differ by year.")
    if "snapshot" in array.dims and not described["varying"]:
        raise InputError(f"{key!r} cannot vary in time. Remove its dimension 'snapshot'.")
    given = array.indexes["asset"][array.notnull().any(array.dims[:-1]).to_numpy()]
    if len(unknown := given.difference(component.static.index)):
        raise InputError(f"{key!r} has values for {component.name} {unknown[0]!r}, which the base network lacks.")
    return component.name, attribute


def _without_gaps(key: str, array: xr.DataArray, nan_means_unset: bool) -> xr.DataArray:
    gaps = array.isnull()
    # Arrays that share an asset dimension in a Dataset are padded with NaN.
    padding = gaps.all(array.dims[:-1])
    gaps &= ~padding
    if gaps.any() and not nan_means_unset:
        where = np.unravel_index(gaps.to_numpy().argmax(), gaps.shape)
        year, asset = array.indexes["year"][where[0]], array.indexes["asset"][where[-1]]
        raise InputError(f"{key!r} has missing values for {asset!r} in year {year}.")
    return array.isel(asset=~padding.to_numpy()) if padding.any() else array


def _overwrite(year: Year, component: str, attribute: str, array: xr.DataArray) -> None:
    assets = array.indexes["asset"]
    kept = year.series.pop((component, attribute), year.weightings.iloc[:, :0])
    kept = kept.drop(columns=assets, errors="ignore")
    if "snapshot" in array.dims:
        given = pd.DataFrame(array.to_numpy(), index=year.weightings.index, columns=assets, copy=False)
        kept = given if kept.empty else pd.concat([kept, given], axis=1)
    else:
        column = year.static[component][attribute].astype(float).copy()
        column[assets] = array.to_numpy()
        year.static[component] = year.static[component].assign(**{attribute: column})
    if not kept.empty:
        year.series[component, attribute] = kept

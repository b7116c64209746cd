"""A CSV folder, brought into the layout of PyPSA's netCDF files.

PyPSA's own CSV importer takes "no" for True, a bus "NA" for a blank and any row for the snapshot at its
position, and it skips files that it does not recognise. So the tables are read here, and it gets typed data.
"""

from __future__ import annotations

import json
import logging
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_benders.errors import InputError
from pypsa_benders.network.read.csv.assets import attributes, closest, read_curves, read_series, read_static
from pypsa_benders.network.read.csv.layouts import AssetLayout, CurveLayout, PropertiesLayout, SeriesLayout
from pypsa_benders.network.read.csv.sheet import read_table
from pypsa_benders.network.read.csv.table import read_text, spelling
from pypsa_benders.network.read.csv.time import PERIODS_LAYOUT, SNAPSHOTS_LAYOUT, Axis, read_axis, read_periods
from pypsa_benders.network.read.csv.values import booleans, is_number, numbers

logger = logging.getLogger(__name__)

_GENERAL = ("network", "snapshots", "investment_periods")
# What network.csv says of a solved network, by its spelling.
_OBJECTIVES = {"objective": "objective", "objectiveconstant": "objective_constant"}
_MODES = {"multiinvest": "_multi_invest", "linearizeduc": "_linearized_uc"}
_TABLE_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|xlsx?|ods|gz|zip|bz2|xz))+$")


def folder_as_dataset(folder: Path, empty: pypsa.Network) -> xr.Dataset:
    """Read a folder. The network ``empty`` says which components and attributes there are."""
    components = {c.list_name: c for c in map(empty.components.__getitem__, sorted(empty.all_components))}
    files = _files(folder, components)
    if "buses" not in files:
        raise InputError(f"{folder} holds no PyPSA network: it has no buses.csv.")
    arrays: dict[str, Any] = {}
    axis = _add_time(arrays, files, empty)
    static: dict[str, pd.DataFrame] = {}
    for name in dict.fromkeys(["carriers", "buses", *components]):
        if name in files:
            layout = AssetLayout(components[name], static["buses"].index.tolist() if "buses" in static else [])
            static[name] = read_static(read_table(files[name], layout), components[name], static)
            _add_table(arrays, name, f"{name}_i", static[name])
    if static["buses"].index.empty:
        raise InputError(f"{files['buses']} lists no buses.")
    for key, path in files.items():
        name, _, attribute = key.partition("-")
        if not attribute:
            continue
        if name not in static:
            raise InputError(f"{path} needs {name}.csv, which is missing.")
        names = static[name].index
        if attribute.endswith("-pw"):
            _add_curves(arrays, f"{name}_pw_{attribute[:-3]}", read_curves(read_table(path, CurveLayout(names)), names))
            continue
        unit = attributes(components[name], [attribute])["unit"].astype(object).fillna("").get(attribute, "")
        table = read_table(path, SeriesLayout(names, unit, axis.weightings.index))
        if "snapshots" not in files and len(table.cells) != 1:
            raise InputError(f"{path} needs snapshots.csv, which is missing.")
        needed = _needs_values(components[name], attribute, path)
        series = read_series(table, names, axis, needed)
        assets = f"{name}_t_{attribute}_i"
        arrays[assets] = (assets, series.columns.to_numpy())
        arrays[f"{name}_t_{attribute}"] = (("snapshots", assets), series.to_numpy())
    return xr.Dataset(arrays, attrs=_properties(folder, files))


def _files(folder: Path, components: dict[str, Any]) -> dict[str, Path]:
    """Return the tables by the name that PyPSA would give them."""
    files: dict[str, Path] = {}
    misnamed: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        name = path.name.lower().strip()
        stem = _TABLE_SUFFIXES.sub("", name).strip()
        # Hidden files and the lock files of spreadsheets are not the user's tables.
        if name.startswith((".", "~$")) or path.is_dir():
            continue
        key = _meaning(stem, components)
        if key and name.removesuffix(".csv").strip() == stem != name:
            if key in files:
                raise InputError(f"{folder} has both {files[key].name} and {path.name}. Remove one.")
            files[key] = path
        elif key := key or _meaning(re.sub(r"\W*(\(\d+\)|copy)$", "", stem), components):
            misnamed[key] = path
        elif name.endswith(".csv"):
            logger.warning("%s is not one of PyPSA's tables, and is left out.", path)
    for key in misnamed.keys() - files.keys():
        raise InputError(f"{misnamed[key]} would be left out. Save it as {key}.csv, or move it away.")
    return files


def _meaning(stem: str, components: dict[str, Any]) -> str | None:
    for name in _GENERAL:
        if spelling(stem).removesuffix("s") == spelling(name).removesuffix("s"):
            return name
    for name, component in components.items():
        prefixes = (spelling(name), spelling(component.name))
        if spelling(stem) in prefixes:
            return name
        for cut in re.finditer(r"([-_. ]t)?[-_. ]+", stem):
            if spelling(stem[: cut.start()]) in prefixes:
                rest = stem[cut.end() :].removesuffix("-pw")
                attribute = closest(rest, attributes(component, [rest]).index)
                if attribute or stem.startswith(f"{name}-"):
                    return f"{name}-{attribute or rest}" + ("-pw" if stem.endswith("-pw") else "")
    return None


def _needs_values(component: Any, attribute: str, path: Path) -> bool:
    """Whether a blank would be a gap in the data, and not a way to leave a snapshot unconstrained."""
    described = attributes(component, [attribute])
    if attribute not in described.index or not described.at[attribute, "varying"]:
        # PyPSA writes losses and some duals without listing them as attributes.
        if attribute != "loss" and not attribute.startswith("mu_"):
            logger.warning("%s is not a series that PyPSA uses.", path)
        return False
    return described.at[attribute, "status"] != "Output" and pd.notna(described.at[attribute, "default"])


def _add_time(arrays: dict[str, Any], files: dict[str, Path], empty: pypsa.Network) -> Axis:
    axis = Axis(empty.snapshot_weightings, pd.RangeIndex(1))
    if "snapshots" in files:
        axis = read_axis(read_table(files["snapshots"], SNAPSHOTS_LAYOUT))
    snapshots = axis.weightings.index
    levels = ["period", "timestep"] if snapshots.nlevels == 2 else ["snapshot"]
    _add_table(arrays, "snapshots", "snapshots", axis.weightings.rename_axis(levels).reset_index())
    if (path := files.get("investment_periods")) and len(periods := read_periods(read_table(path, PERIODS_LAYOUT))):
        if snapshots.nlevels == 1 or set(periods.index) != set(snapshots.get_level_values(0)):
            raise InputError(f"{path}: the periods differ from those in snapshots.csv.")
        _add_table(arrays, "investment_periods", "investment_periods", periods)
    return axis


def _add_table(arrays: dict[str, Any], prefix: str, dimension: str, table: pd.DataFrame) -> None:
    if len(table):
        arrays[dimension] = (dimension, table.index.to_numpy())
        arrays.update({f"{prefix}_{name}": (dimension, column.to_numpy()) for name, column in table.items()})


def _add_curves(arrays: dict[str, Any], name: str, curves: pd.DataFrame) -> None:
    assets, quantities = (curves.columns.unique(level).to_numpy(object) for level in (0, 1))
    values = curves.reindex(columns=pd.MultiIndex.from_product([assets, quantities])).to_numpy()
    coords = {f"{name}_at": np.arange(len(curves)), f"{name}_i": assets, f"{name}_attr_i": quantities}
    arrays[name] = xr.DataArray(values.reshape(len(curves), len(assets), -1), coords, list(coords))


def _properties(folder: Path, files: dict[str, Path]) -> dict[str, Any]:
    properties: dict[str, Any] = {}
    if "network" in files and len((table := read_table(files["network"], PropertiesLayout())).cells):
        if len(table.cells) > 1:
            raise table.error("it must have a header and one row.")
        given = dict(zip(map(spelling, table.header), table.cells[0], strict=True))
        if given.get("name"):
            properties["network_name"] = given["name"]
        # Without a version, PyPSA takes the export for one from before investment periods.
        if version := re.match(r"\d+(\.\d+)*", given.get("pypsaversion", "")):
            properties["network_pypsa_version"] = version[0]
        for column, title in enumerate(map(spelling, table.header)):
            if title in _OBJECTIVES and is_number(table.cells[0, column]):
                properties[f"network_{_OBJECTIVES[title]}"] = numbers(table, [column]).item()
            elif title in _MODES:
                properties[f"network_{_MODES[title]}"] = int(booleans(table, column, False).item())
    for path in folder.iterdir():
        if path.name.lower() in ("meta.json", "crs.json"):
            try:
                content = json.loads(read_text(path))
            except json.JSONDecodeError as error:
                raise InputError(f"{path}, line {error.lineno}: this is not JSON ({error.msg}).") from None
            properties[path.stem.lower()] = json.dumps(content)
    return properties

"""Saved results: PyPSA's netCDF file, with the record of the run in a group that PyPSA does not read."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import netCDF4
import pandas as pd

from pypsa_benders.errors import InputError
from pypsa_benders.files.atomic import Kind, atomic_path
from pypsa_benders.files.netcdf_lock import NETCDF_LOCK
from pypsa_benders.network.read.files import read_network
from pypsa_benders.network.write.netcdf import check_holds_plan, write_network
from pypsa_benders.network.write.shadow_prices import prices_in_table
from pypsa_benders.result.record import Record
from pypsa_benders.result.stored_tables import read_arrays, read_table, write_arrays, write_table
from pypsa_benders.result.stored_years import read_origins, read_shadow_prices, write_origins, write_shadow_prices

FORMAT = 2
GROUP = "pypsa_benders"
TEXTS = ("status", "condition", "message")
NUMBERS = ("total_cost", "lower_bound", "gap")
OPTIONAL_NUMBERS = ("objective", "objective_bound")
# Each table with the columns that form its index.
TABLES = {"capacities": ["component", "name"], "scenario_costs": ["scenario"], "history": [], "solves": []}


def save(result: Record, path: str | os.PathLike[str]) -> None:
    """Write ``result`` atomically, as `Result.save` describes."""
    if Path(path).suffix != ".nc":
        raise InputError(f"Cannot write {path}: PyPSA opens a netCDF file only if its name ends in .nc.")
    check_holds_plan(result.network, result.capacities)
    with atomic_path(path, Kind.NETWORK) as temporary:
        write_network(result.network, temporary)
        with NETCDF_LOCK, netCDF4.Dataset(temporary, "a") as file:
            _write_record(file.createGroup(GROUP), result)


def holds_result(path: Path) -> bool:
    """Tell a saved result from a network in any other form."""
    try:
        with NETCDF_LOCK, netCDF4.Dataset(path.resolve()) as file:
            return GROUP in file.groups
    except OSError:
        return False


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the fields of a saved result."""
    fields = read_record(path)
    network = read_network(Path(path).expanduser())
    if "shadow_prices" not in fields and fields["status"] == "ok":
        fields["shadow_prices"] = prices_in_table(network)
    return fields | {"network": network}


def read_record(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the fields of a saved result, but for its network."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"Cannot read {path}: {'it is a folder' if source.is_dir() else 'no such file'}.")
    try:
        with NETCDF_LOCK, netCDF4.Dataset(source.resolve()) as file:
            return _read_record(_record_of(file, path))
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: permission denied.") from error
    except (OSError, RuntimeError, LookupError, AttributeError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: it is damaged or not a netCDF file ({cause}).") from error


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


def _write_record(group: netCDF4.Group, result: Record) -> None:
    group.setncatts(
        {
            "format": FORMAT,
            **{name: str(getattr(result, name)) for name in TEXTS},
            **{name: float(getattr(result, name)) for name in NUMBERS},
            **{name: float(value) for name in OPTIONAL_NUMBERS if (value := getattr(result, name)) is not None},
            "hidden_solves": int(result.hidden_solves),
            "timings": json.dumps(result.timings, default=float),
            "steps": json.dumps(result.steps, default=float),
            "method": result.method,
            "polished": int(result.polished),
            "values_of_lost_load": json.dumps(result.values_of_lost_load.to_dict()),
            "keywords": json.dumps(result.keywords, default=float),
        }
    )
    for name, index in TABLES.items():
        table = result.capacities.to_frame("capacity") if name == "capacities" else getattr(result, name)
        if index and table.empty:
            table = pd.DataFrame(columns=[*index, *table.columns])
        elif index:
            table = table.rename_axis(index).reset_index()
        write_table(group.createGroup(name), table)
    write_origins(group.createGroup("years"), result.origins)
    write_shadow_prices(group.createGroup("shadow_prices"), result.shadow_prices)
    write_arrays(group.createGroup("legacy"), result.start_arrays)


def _read_record(group: netCDF4.Group) -> dict[str, Any]:
    fields: dict[str, Any] = {
        **{name: str(group.getncattr(name)) for name in TEXTS},
        **{name: float(group.getncattr(name)) for name in NUMBERS},
        **{name: float(group.getncattr(name)) for name in OPTIONAL_NUMBERS if name in group.ncattrs()},
        "start_arrays": read_arrays(group.groups["legacy"]) if int(group.format) > 1 else {},
        "hidden_solves": int(group.hidden_solves),
        "timings": json.loads(group.timings),
        "steps": json.loads(getattr(group, "steps", "{}")),
        "method": str(getattr(group, "method", "cuts")),
        "polished": bool(getattr(group, "polished", 0)),
        "values_of_lost_load": pd.Series(json.loads(getattr(group, "values_of_lost_load", "{}")), dtype=float),
        "keywords": json.loads(getattr(group, "keywords", "{}")),
    }
    for name, index in TABLES.items():
        table = read_table(group.groups[name])
        fields[name] = table.set_index(index).astype(float) if index else table
    fields["capacities"] = fields["capacities"]["capacity"]
    # Older files lack these.
    if "years" in group.groups:
        fields["origins"] = read_origins(group.groups["years"])
    if "shadow_prices" in group.groups:
        fields["shadow_prices"] = read_shadow_prices(group.groups["shadow_prices"])
    return fields

"""One run as a dataset, many runs as a grid, and both as netCDF files."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pypsa
import xarray as xr

import pypsa_benders
from pypsa_benders.errors import InputError, SolverError
from pypsa_benders.experiments.simulation import solve_simulated
from pypsa_benders.files.atomic import Kind, atomic_path
from pypsa_benders.files.netcdf_lock import NETCDF_LOCK
from pypsa_benders.priority.protocol import is_policy
from pypsa_benders.running.journal import Iteration

FORMAT = "pypsa-benders grid"
FORMAT_VERSION = 1
SIMULATED_WORKERS = "simulated_workers"
GRID = ("setting", "years", "seed")
PHASES = ("build", "start", "master", "subproblems", "write")
_HISTORY = ("iteration", "seconds", "lower_bound", "upper_bound", "gap", "estimate", "exact", "solves")
_SOLVES = ("iteration", "block", "start", "seconds", "estimate", "cut_value", "exact")
_NAMES = ("variable_kind", "variable_name")


def run_once(
    network: pypsa.Network, keywords: Mapping[str, Any], report: Callable[[Iteration], None] | None = None
) -> xr.Dataset:
    """Solve a copy of ``network``, and return what the run did as a dataset. Each iteration goes to ``report``."""
    keywords = {"progress": False, **keywords}
    simulated = keywords.pop(SIMULATED_WORKERS, None)
    candidates = {}
    names: list[tuple[str, str]] = []

    def note_candidate(record: Iteration) -> None:
        if report is not None:
            report(record)
        if record.capacities is not None:
            candidates[record.iteration] = np.array(record.capacities, dtype=float)
            names[:] = record.names

    if is_policy(keywords.get("surrogate")):
        # What a policy learned in one run would make the next depend on their order.
        keywords["surrogate"] = _copy_of(keywords["surrogate"])
    keywords["callback"] = note_candidate
    # The package imports solve on first use, which must not count as the first run's time.
    network, solve = network.copy(), pypsa_benders.solve
    start = time.perf_counter()
    try:
        result = solve(network, **keywords) if simulated is None else solve_simulated(network, keywords, simulated)
    except SolverError as error:
        if error.result is None:
            return xr.Dataset({"condition": "error", "message": str(error), "solves": np.nan})
        result = error.result
    seconds = time.perf_counter() - start if simulated is None else result.timings["total"]

    run = xr.Dataset({name: getattr(result, name) for name in ("condition", "message")})
    figures = {name: getattr(result, name) for name in ("total_cost", "lower_bound", "gap", "hidden_solves")}
    figures |= {"solves": len(result.solves), "iterations": len(result.history), "seconds": seconds}
    figures |= {f"{phase}_seconds": result.timings.get(phase, np.nan) for phase in PHASES}
    figures |= {"workers": simulated or result.solves["worker"].nunique(), "simulated": simulated is not None}
    run = run.assign({name: float(figure) for name, figure in figures.items()})
    if result.history.empty:
        return run

    for column in _HISTORY:
        run[f"history_{column}"] = "round", result.history[column].to_numpy(dtype=float)
    for column in _SOLVES:
        run[f"solve_{column}"] = "solve", result.solves[column].to_numpy(dtype=float)
    scenarios, positions = np.unique(result.solves["scenario"].to_numpy(dtype=str), return_inverse=True)
    run["scenario_name"] = "scenario", scenarios
    run["solve_scenario"] = "solve", positions.astype(float)
    unknown = np.empty(0)
    run["candidates"] = (
        ("round", "variable"),
        _padded([candidates.get(iteration, unknown) for iteration in result.history["iteration"]]),
    )
    if names:
        run = run.assign({key: ("variable", list(part)) for key, *part in zip(_NAMES, *names, strict=True)})
    return run


def _copy_of(policy: Any) -> Any:
    try:
        return copy.deepcopy(policy)
    except Exception as error:
        name = type(policy).__name__
        raise InputError(
            f"Each run needs its own copy of the policy, but the {name} cannot be copied: {error}"
        ) from error


def _padded(rows: list[np.ndarray]) -> np.ndarray:
    table = np.full((len(rows), max(map(len, rows))), np.nan)
    for position, row in enumerate(rows):
        table[position, : len(row)] = row
    return table


def as_grid(runs: Mapping[tuple, xr.Dataset], labels: Mapping[str, list]) -> xr.Dataset:
    """Join runs, keyed by setting, years and seed. Runs that are still to come are NaN."""
    shape = [len(labels[axis]) for axis in GRID]
    sizes: dict[Any, int] = {}
    for run in runs.values():
        sizes |= {axis: max(size, sizes.get(axis, 0)) for axis, size in run.sizes.items()}
    arrays: dict[Any, tuple[tuple, Any]] = {}
    for cell, run in runs.items():
        position = [labels[axis].index(label) for axis, label in zip(GRID, cell, strict=True)]
        for name, variable in run.data_vars.items():
            if name not in arrays:
                full = shape + [sizes[axis] for axis in variable.dims]
                is_text = variable.dtype.kind in "OU"
                blank = np.full(full, "", dtype=object) if is_text else np.full(full, np.nan)
                arrays[name] = (*GRID, *variable.dims), blank
            values = variable.to_numpy() if variable.ndim else variable.item()
            arrays[name][1][*position, *map(slice, variable.shape)] = values
    return _labelled(xr.Dataset(arrays, coords=labels))


def _labelled(grid: xr.Dataset) -> xr.Dataset:
    """Make the variables' names a coordinate, if all runs that have names agree on them."""
    if "variable_name" not in grid:
        return grid
    kinds, names = (grid[key].to_numpy().reshape(-1, grid.sizes["variable"]) for key in _NAMES)
    found = {tuple(zip(*run, strict=True)) for run in zip(kinds, names, strict=True) if any(run[0])}
    if len(found) > 1:
        return grid
    # A store and its link may have one name, so the kind is part of the label.
    return grid.assign_coords(variable=[f"{kind} {name}".strip() for kind, name in found.pop()])


def save(dataset: xr.Dataset, path: Path) -> None:
    """Write atomically, with the format's name and version."""
    compress = {name: {"zlib": True} for name, v in dataset.items() if v.ndim and v.dtype.kind == "f"}
    with atomic_path(path, Kind.GRID) as temporary:
        stamped = dataset.assign_attrs(format=FORMAT, format_version=FORMAT_VERSION)
        with NETCDF_LOCK:
            stamped.to_netcdf(temporary, engine="netcdf4", encoding=compress)


def load(path: Path) -> xr.Dataset:
    """Read what `save` wrote, and refuse anything else."""
    try:
        with NETCDF_LOCK, xr.open_dataset(path, engine="netcdf4") as dataset:
            if dataset.attrs.get("format") == FORMAT:
                dataset.load()
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or not a netCDF file, so it is left alone. Write elsewhere.") from error
    if dataset.attrs.get("format") != FORMAT:
        raise InputError(f"{path} does not hold a grid's results, so it is left alone. Write elsewhere.")
    if dataset.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} is from a later release of pypsa-benders. Upgrade, or write elsewhere.")
    return dataset

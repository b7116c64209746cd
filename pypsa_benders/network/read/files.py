"""Read a network from a netCDF file or a CSV folder."""

from __future__ import annotations

import math
import os
import re
from pathlib import Path

import netCDF4
import pypsa
import xarray as xr
from scipy.io import netcdf_file

from pypsa_benders.errors import InputError
from pypsa_benders.execution.cache import usable_memory
from pypsa_benders.network.copying import with_constants
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.read.csv.folder import folder_as_dataset

SIZE_LIMIT = 50e9
"""The most bytes of data in one file or folder."""

RISK_KEY = "risk_preference"
"""Where a file keeps ``alpha`` and ``omega`` in ``n.meta``, since PyPSA's export drops them."""

_CLASSIC, _HDF5 = b"CDF", b"\x89HDF"


def read_network(path: str | os.PathLike[str]) -> pypsa.Network:
    """Read a netCDF file or a CSV folder on this machine. Whatever is wrong with it is an `InputError`."""
    place, label = locate(path), str(Path(path))
    try:
        with quiet():
            network = pypsa.Network()
        content: Path | xr.Dataset = place
        if place.is_dir():
            tables = [file for file in place.iterdir() if file.suffix.lower() == ".csv" and file.is_file()]
            _check_size(sum(file.stat().st_size for file in tables), label)
            content = folder_as_dataset(Path(path).expanduser(), network)
        else:
            _check_netcdf(place, label)
        # An import would otherwise go online to look for a newer PyPSA.
        with quiet(), pypsa.option_context("general.allow_network_requests", False):
            network.import_from_netcdf(content)
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"{label} does not fit into memory. Use fewer snapshots or assets.") from error
    except Exception as error:
        # A damaged file can fail anywhere in netCDF4, xarray or PyPSA, with any type of error.
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{label} cannot be read as a network ({type(error).__name__}: {cause}).") from error
    for component in network.components:
        for attribute in list(component.dynamic):
            component.dynamic[attribute] = with_constants(component, attribute)
    _restore_risk(network, label)
    return network


def locate(path: str | os.PathLike[str]) -> Path:
    """Return the absolute path of an existing file or folder."""
    if not isinstance(path, str | os.PathLike) or not str(path).strip():
        raise InputError(f"Expected the path of a netCDF file or a CSV folder, not {path!r}.")
    # Path() folds the two slashes of a URL into one.
    if re.match(r"(https?|ftp|s3|gs):/|[a-z][a-z0-9+.-]+://", str(path), re.IGNORECASE):
        raise InputError(f"{path} is a URL. Download the file, and pass its path.")
    try:
        place = Path(os.path.abspath(Path(path).expanduser()))  # noqa: PTH100 - a link keeps its own name
        place.stat()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{str(path)[:200]!r} cannot be opened: {getattr(error, 'strerror', error)}.") from None
    if not (place.is_file() or place.is_dir()):
        raise InputError(f"{path} is neither a regular file nor a folder.")
    return place


def _check_size(size: float, label: str) -> None:
    memory = usable_memory() if size > 1e8 else math.inf
    if size > min(SIZE_LIMIT, memory):
        bound = f"the limit of {SIZE_LIMIT / 1e9:g} GB" if size > SIZE_LIMIT else "this machine's memory"
        raise InputError(
            f"{label} holds {size / 1e9:.1f} GB of data, more than {bound}. "
            "Use fewer snapshots or assets, or leave out old results."
        )


def _check_netcdf(place: Path, label: str) -> None:
    """Look at the header only, so that a file which is too large is refused at once."""
    with place.open("rb") as file:
        start = file.read(4)
    if not start:
        raise InputError(f"{label} is empty.")
    if not start.startswith((_CLASSIC, _HDF5)):
        hint = "Pass its folder." if place.suffix.lower() == ".csv" else "Save it with n.export_to_netcdf()."
        raise InputError(f"{label} is not a netCDF file or a CSV folder. {hint}")
    try:
        dataset = netCDF4.Dataset(place)
    except OSError as error:
        raise InputError(f"{label} is truncated or damaged ({error.strerror}).") from error
    with dataset:
        size = sum(
            math.prod(variable.shape) * getattr(variable.dtype, "itemsize", 8)
            for variable in dataset.variables.values()
        )
        is_network = "buses_i" in dataset.variables
    if not is_network:
        raise InputError(f"{label} holds no PyPSA network: it has no buses. Use n.export_to_netcdf().")
    _check_size(size, label)
    if start.startswith(_CLASSIC):
        # The classic format reads as zeros past the end of the file, while SciPy's reader notices the end.
        _check_classic(place, label)


def _check_classic(place: Path, label: str) -> None:
    try:
        with place.open("rb") as file, netcdf_file(file, mmap=False):
            pass
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"{label} is truncated, or in a rare netCDF format. Save it as netCDF-4.") from error


def _restore_risk(network: pypsa.Network, label: str) -> None:
    if not isinstance(network.meta, dict) or (risk := network.meta.get(RISK_KEY)) is None:
        return
    try:
        network.set_risk_preference(alpha=risk["alpha"], omega=risk["omega"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{label} has meta[{RISK_KEY!r}] = {risk!r}. That needs scenarios, an alpha between 0 and 1, "
            "and an omega from 0 to 1."
        ) from error

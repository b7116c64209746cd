"""Read a network from a netCDF, HDF5 or Excel file, or from a CSV folder."""

from __future__ import annotations

import enum
import importlib.util
import math
import os
import re
from pathlib import Path

import pypsa

from pypsa_benders.errors import InputError
from pypsa_benders.execution.cache import usable_memory
from pypsa_benders.files.netcdf_lock import NETCDF_LOCK
from pypsa_benders.network.copying import with_constants
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.read import netcdf
from pypsa_benders.network.read.csv.folder import folder_as_dataset

SIZE_LIMIT = 50e9
"""The most bytes of data in one file or folder."""

RISK_KEY = "risk_preference"
"""Where a file keeps ``alpha`` and ``omega`` in ``n.meta``, since PyPSA's export drops them."""

_CLASSIC, _HDF5 = b"CDF", b"\x89HDF"
_EXCEL_SUFFIXES = (".xls", ".xlsx", ".xlsm", ".xlsb")


class Format(enum.Enum):
    """The formats that PyPSA exports."""

    NETCDF = "a netCDF file"
    HDF5 = "an HDF5 file"
    EXCEL = "an Excel file"
    CSV = "a CSV folder"


# The package that PyPSA's reader needs, and the extra of PyPSA that installs it.
_OPTIONAL = {Format.HDF5: ("tables", "hdf5"), Format.EXCEL: ("python-calamine", "excel")}


def read_network(path: str | os.PathLike[str]) -> pypsa.Network:
    """Read a file or a CSV folder on this machine. Whatever is wrong with it is an `InputError`."""
    place = locate(path)
    label = str(Path(path))
    expected = "a network"
    try:
        found = _checked_format(place, label)
        expected = f"{found.value} with a network"
        _check_package(found, label)
        network = _imported(Path(path).expanduser() if found is Format.CSV else place, found)
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"{label} does not fit into memory. Use fewer snapshots or assets.") from error
    except Exception as error:
        # A damaged file can fail anywhere in the readers, with any type of error.
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{label} cannot be read as {expected} ({type(error).__name__}: {cause}).") from error
    if network.components["Bus"].static.empty:
        raise InputError(f"{label} is {found.value} that holds no PyPSA network: it has no buses.")
    for component in network.components:
        for attribute in list(component.dynamic):
            component.dynamic[attribute] = with_constants(component, attribute)
    _restore_risk(network, label)
    return network


def locate(path: str | os.PathLike[str]) -> Path:
    """Return the absolute path of an existing file or folder."""
    if not isinstance(path, str | os.PathLike) or not str(path).strip():
        raise InputError(f"Expected the path of a network's file or CSV folder, not {path!r}.")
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


def _checked_format(place: Path, label: str) -> Format:
    """Tell the format without reading the data, and refuse what is too large."""
    if place.is_dir():
        tables = [file for file in place.iterdir() if file.suffix.lower() == ".csv" and file.is_file()]
        _check_size(sum(file.stat().st_size for file in tables), label)
        return Format.CSV
    with place.open("rb") as file:
        start = file.read(4)
    if not start:
        raise InputError(f"{label} is empty.")
    if not start.startswith((_CLASSIC, _HDF5)):
        if place.suffix.lower() not in _EXCEL_SUFFIXES:
            hint = "Pass its folder." if place.suffix.lower() == ".csv" else "Save it with n.export_to_netcdf()."
            raise InputError(f"{label} is not a netCDF file, an HDF5 file, an Excel file or a CSV folder. {hint}")
        _check_size(place.stat().st_size, label)
        return Format.EXCEL
    header = netcdf.read_header(place, label)
    if "buses_i" not in header.variables:
        # A netCDF file is an HDF5 file too, but PyPSA's HDF5 export has a group for each table.
        if "buses" not in header.groups:
            raise InputError(f"{label} holds no PyPSA network: it has no buses. Use n.export_to_netcdf().")
        _check_size(place.stat().st_size, label)
        return Format.HDF5
    _check_size(header.size, label)
    if start.startswith(_CLASSIC):
        netcdf.check_classic(place, label)
    return Format.NETCDF


def _check_package(found: Format, label: str) -> None:
    if found not in _OPTIONAL:
        return
    package, extra = _OPTIONAL[found]
    if importlib.util.find_spec(package.replace("-", "_")) is None:
        raise InputError(
            f"{label} is {found.value}, and PyPSA needs the package {package!r} to read it. "
            f'Run: pip install "pypsa[{extra}]"'
        )


def _imported(place: Path, found: Format) -> pypsa.Network:
    with quiet():
        network = pypsa.Network()
    if found is Format.CSV:
        dataset = folder_as_dataset(place, network)
    elif found is Format.NETCDF:
        dataset = netcdf.file_as_dataset(place)
    # An import would otherwise go online to look for a newer PyPSA.
    with quiet(), pypsa.option_context("general.allow_network_requests", False):
        if found is Format.HDF5:
            with NETCDF_LOCK:
                network.import_from_hdf5(place)
        elif found is Format.EXCEL:
            network.import_from_excel(place)
        else:
            network.import_from_netcdf(dataset)
    return network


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

"""A netCDF file as a dataset in memory. PyPSA's own reader leaves the file for any thread to close later."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import xarray as xr
from scipy.io import netcdf_file

from pypsa_benders.errors import InputError
from pypsa_benders.files.netcdf_lock import NETCDF_LOCK
from pypsa_benders.network.quiet import quiet


@dataclass(frozen=True)
class Header:
    """The names of a file's ``variables`` and ``groups``, and the ``size`` of those variables in bytes."""

    variables: frozenset[str]
    groups: frozenset[str]
    size: int


def read_header(place: Path, label: str) -> Header:
    """Read no data, so that a file which is too large can be refused at once. Any HDF5 file has such a header."""
    try:
        # netCDF warns of each table in an HDF5 export.
        with quiet(), NETCDF_LOCK, netCDF4.Dataset(place) as file:
            size = sum(math.prod(each.shape) * getattr(each.dtype, "itemsize", 8) for each in file.variables.values())
            return Header(frozenset(file.variables), frozenset(file.groups), size)
    except OSError as error:
        raise InputError(f"{label} is truncated or damaged ({error.strerror}).") from error


def check_classic(place: Path, label: str) -> None:
    """Refuse a truncated file of the classic format. It would read as zeros, but SciPy's reader notices the end."""
    try:
        with place.open("rb") as file, netcdf_file(file, mmap=False):
            pass
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"{label} is truncated, or in a rare netCDF format. Save it as netCDF-4.") from error


def file_as_dataset(place: Path) -> xr.Dataset:
    """Read the whole file, and close it."""
    with NETCDF_LOCK, netCDF4.Dataset(place) as file:
        # xarray would pad every text to the length of the longest, such as a country's outline.
        texts = [variable for variable in file.variables.values() if variable.dtype is str]
        store = xr.backends.NetCDF4DataStore(file)
        dataset = xr.open_dataset(store, drop_variables=[text.name for text in texts]).load()
        return dataset.assign({text.name: xr.Variable(text.dimensions, text[...]) for text in texts})

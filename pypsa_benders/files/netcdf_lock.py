"""The lock that every use of a netCDF or HDF5 file holds, from opening to closing.

Their C libraries are not thread-safe, even for different files, and xarray's own lock covers only some of the calls.
Whoever also needs ``network.quiet`` takes that first.
"""

import threading

NETCDF_LOCK = threading.RLock()

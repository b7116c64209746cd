"""Networks from netCDF, HDF5 and Excel files, and from CSV folders."""

"""Networks from netCDF files and CSV folders."""

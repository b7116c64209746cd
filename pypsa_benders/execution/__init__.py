"""Where a solve runs: in this process, or as Dask futures."""

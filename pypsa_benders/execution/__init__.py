"""Runs keyed tasks on the state that workers keep for them: inline, on threads, on Dask, or simulated."""

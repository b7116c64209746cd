"""Solve on a Dask cluster of your own. Here it is two processes on this machine."""

from pathlib import Path

from distributed import Client, LocalCluster

import pypsa_benders

if __name__ == "__main__":  # LocalCluster's processes import this script
    network = Path(__file__).parents[1] / "networks" / "tiny.nc"
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        result = pypsa_benders.solve(network, client=client, schedule="dynamic", checkpoint="run.checkpoint")
    print(result.condition, result.solves.groupby("worker").size(), sep="\n")

"""What `make demo` runs: the paper's method on Dask workers, and then the default run with its report."""

import logging
from pathlib import Path

from distributed import Client, LocalCluster

import pypsa_benders
from pypsa_benders.examples import case_study

if __name__ == "__main__":  # LocalCluster's processes import this script
    logging.basicConfig(level=logging.WARNING)
    n = case_study(years=8, hours=24, days=30)
    print("The paper's method on two Dask workers, for a month of each of eight synthetic weather years.", flush=True)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        paper = {"preset": "paper", "schedule": "synchronous", "client": client, "progress": False}
        standard = pypsa_benders.solve(n, surrogate=None, **paper)
        print(f"  Solving every year:  {len(standard.solves):4d} solves, {standard.condition}", flush=True)
        chosen = pypsa_benders.solve(n, surrogate="nearest", **paper)
        print(f"  With a surrogate:    {len(chosen.solves):4d} solves, {chosen.condition}")
    saved = len(standard.solves) - len(chosen.solves)
    print(f"  The surrogate saved {saved} solves, or {saved / len(standard.solves):.0%}.")

    print("\nThe default run, for four full synthetic years. The first run compiles the barrier.", flush=True)
    result = pypsa_benders.solve(Path(__file__).parents[1] / "networks" / "demo.nc")
    Path("results").mkdir(exist_ok=True)
    result.save("results/demo.nc")
    result.report("results/demo.html")
    print(f"\n{result}\n\nWrote results/demo.nc and results/demo.html.")

"""Compare surrogates on a Dask cluster, and draw the paper's figure of the solves by number of years.

The weather is synthetic. To use a cluster of your own, pass its scheduler's address as the argument.
"""

import sys
from contextlib import ExitStack
from functools import partial

from distributed import Client, LocalCluster

from pypsa_benders.examples import case_study
from pypsa_benders.experiments import plot_solves, run_grid

# The paper has hourly steps and 365 days, which takes some hours.
build = partial(case_study, hours=24, days=7)
surrogates = {"standard": None, "nearest": "nearest", "idw": "idw", "mlp": "mlp"}  # "mlp" needs torch on the workers
settings = {name: {"preset": "paper", "surrogate": surrogate, "gap": 0.01} for name, surrogate in surrogates.items()}

if __name__ == "__main__":  # LocalCluster's processes import this script
    with ExitStack() as stack:
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        if sys.argv[1:]:
            cluster = sys.argv[1]
        else:
            cluster = stack.enter_context(LocalCluster(n_workers=2, threads_per_worker=1, **loopback))
        client = stack.enter_context(Client(cluster))
        grid = run_grid(build, settings, years=[4, 6], output="results/surrogates.nc", client=client)

    print(grid.solves.median("seed").to_pandas())
    plot_solves(grid).savefig("results/surrogates.png", dpi=150)

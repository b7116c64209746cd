"""One method of the benchmark, in a process of its own: ``python -m ... FOLDER``.

The folder holds ``job.json``. This process adds ``started`` just before the timed call, and
``outcome.json`` right after it.
"""

from __future__ import annotations

import json
import logging
import os
import signal
import sys
import threading
import time
from functools import partial
from pathlib import Path
from typing import Any

import highspy
import pypsa

import pypsa_benders
from pypsa_benders.errors import BendersError, UnsupportedError
from pypsa_benders.experiments.benchmark.joint_function import call_on_all_years
from pypsa_benders.experiments.sources import NetworkSource
from pypsa_benders.files.atomic import atomic_path
from pypsa_benders.files.functions import FileFunction
from pypsa_benders.network.read.files import read_network
from pypsa_benders.network.write.netcdf import write_network

OURS: dict[str, dict[str, Any]] = {
    "default": {},
    "cuts": {"method": "cuts"},
    "barrier": {"method": "barrier"},
    "standard": {"blocks": 1, "surrogate": None, "schedule": "sequential"},
    "paper": {"preset": "paper", "surrogate": "nearest"},
}
# The rough peers stop at the accuracy of our default gap, and leave out the crossover to a vertex.
ROUGH_TOLERANCE = 1e-3
_ROUGH = {"run_crossover": "off", "ipm_optimality_tolerance": ROUGH_TOLERANCE}
PEERS: dict[str, dict[str, Any]] = {name: {"solver": name} for name in ("simplex", "ipx", "hipo")}
PEERS |= {f"{name}-rough": {"solver": name, **_ROUGH} for name in ("ipx", "hipo")}
FLOOR = "floor"


def _benders(network: pypsa.Network, job: dict[str, Any], folder: Path) -> dict[str, Any]:
    keywords = {"progress": False, **job["keywords"], **OURS[job["method"]]}
    solve = pypsa_benders.solve
    if keywords.get("schedule") != "sequential":
        keywords["workers"] = job["workers"]
        if job["scheduler"]:
            from pypsa_benders.execution.connect import connect

            keywords["client"] = connect(job["scheduler"])
    start = _start(folder)
    result = solve(network, **keywords)
    seconds = time.perf_counter() - start
    bounds = {"total_cost": result.total_cost, "lower_bound": result.lower_bound}
    note = {"note": f"by {result.method}"} if job["method"] in ("default", "barrier") else {}
    return {"condition": result.condition, "seconds": seconds, **bounds, **result.timings, **note}


def _optimize(network: pypsa.Network, job: dict[str, Any], folder: Path) -> dict[str, Any]:
    options, log = PEERS.get(job["method"], {"solver": job["method"]}), folder / "highs.log"
    method = options["solver"]
    # HiGHS answers a method that it lacks with an error code, and then quietly runs simplex.
    probe = highspy.Highs()
    probe.silent()
    if probe.setOptionValue("solver", method) != highspy.HighsStatus.kOk:
        return {"condition": "unavailable", "note": f"this HiGHS has no {method}; install highspy[extras]"}
    keywords: dict[str, Any] = {"include_objective_constant": False, "io_api": "direct", "log_to_console": False}
    keywords |= {"solver_name": "highs", "solver_options": {**options, "log_file": str(log)}}
    keywords |= job["keywords"]
    if each_year := keywords.pop("each_year", None):
        keywords["extra_functionality"] = partial(call_on_all_years, each_year)
    start = _start(folder)
    try:
        _, condition = network.optimize(**keywords)
    except UnsupportedError as error:
        return {"condition": "unavailable", "note": str(error)}
    seconds = time.perf_counter() - start
    # HiGHS runs no method at all if presolve finds the answer.
    text = log.read_text(errors="replace")
    if method == "hipo" and "Running HiPO" not in text and "Reduced to empty" not in text:
        return {"condition": "unavailable", "note": "the log of HiGHS shows that HiPO did not run"}
    outcome = {"condition": condition, "seconds": seconds}
    if condition == "optimal":
        outcome["total_cost"] = float(network.objective + network.objective_constant)
    return outcome


def _floor(network: pypsa.Network, job: dict[str, Any], folder: Path) -> dict[str, Any]:
    from pypsa_benders.experiments.benchmark.floor import measure_floor

    _start(folder)
    return {"condition": "measured", "seconds": measure_floor(network, **job["keywords"])}


def _start(folder: Path) -> float:
    (folder / "started").touch()
    return time.perf_counter()


def _end_with(parent: int) -> None:
    """Stop if the benchmark is killed, or hours of solving would go on unseen."""
    while os.getppid() == parent:
        time.sleep(1)
    os.kill(os.getpid(), signal.SIGTERM)


def main(folder: Path) -> None:
    """Run the job in ``folder``."""
    logging.basicConfig(level=logging.WARNING)
    threading.Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    job = json.loads((folder / "job.json").read_text(encoding="utf-8"))
    method, plan = job["method"], Path(job["plan"])
    network = read_network(plan) if method == FLOOR else NetworkSource(**job["source"])(job["years"])
    if job["each_year"] is not None:
        job["keywords"]["each_year"] = FileFunction.named(job["each_year"], "--each-year")
    measure = _floor if method == FLOOR else _benders if method in OURS else _optimize
    try:
        outcome = measure(network, job, folder)
    except BendersError as error:
        outcome = {"condition": "error", "note": str(error)}
    with atomic_path(folder / "outcome.json", None) as temporary:
        temporary.write_text(json.dumps(outcome, default=float), encoding="utf-8")
    if job["keep_plan"] and outcome["condition"] == "optimal":
        with atomic_path(plan, None) as temporary:
            write_network(network, temporary)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

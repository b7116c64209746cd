"""The grid runner: every setting on every set of years, each run stored as soon as it ends."""

from __future__ import annotations

import json
import logging
import os
import platform
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pypsa
import xarray as xr
from distributed import Client, LocalCluster, as_completed

from pypsa_benders.errors import InputError
from pypsa_benders.experiments.grid import runs
from pypsa_benders.experiments.grid.identity import digest, network_digest
from pypsa_benders.experiments.sources import Years, years_label
from pypsa_benders.files.atomic import check_writable

logger = logging.getLogger(__name__)

_SET_BY_THE_GRID = ("client", "callback", "checkpoint", "seed")
_LIMITS = {"time_limit": "seconds", "max_iterations": "iterations"}


@dataclass(frozen=True)
class _Job:
    """A run, and the cells of the grid that it answers."""

    network: pypsa.Network
    keywords: dict[str, Any]
    path: Path
    cells: list[tuple[str, str, int]]

    @property
    def limits(self) -> dict[str, Any]:
        return {name: self.keywords[name] for name in _LIMITS if self.keywords.get(name) is not None}

    @property
    def path_if_stopped(self) -> Path:
        """A run that met a limit answers only that limit, and must not replace one that ran to its end."""
        return self.path.with_stem(f"{self.path.stem}-{digest(self.limits)[:8]}")


_Outcomes = Generator[tuple[_Job, xr.Dataset], None, None]


def run_grid(
    build: Callable[[Any], pypsa.Network],
    settings: Mapping[str, Mapping[str, Any]],
    years: Sequence[Years],
    output: str | os.PathLike[str],
    *,
    seeds: Sequence[int] = (0,),
    client: Client | None = None,
    workers: int | None = None,
    timed: bool = False,
) -> xr.Dataset:
    """Solve with every setting, for every entry of ``years`` and every seed.

    Each finished run is kept in the folder ``runs`` beside ``output``, under a digest of its network's
    data and its keywords. A later call, also for another grid, repeats none of them.

    Parameters
    ----------
    build
        Returns the network for one entry of ``years``.
    settings
        Keywords of `solve`, by a name for each set.
    years
        What to pass to ``build``, such as counts or lists of years.
    output
        The netCDF file of the whole grid. It is rewritten after each run.
    seeds
        One run for each.
    client, workers
        A Dask cluster, or a number of local workers, which take one run each. Without either, the runs go
        one after another in this process.
    timed
        Never overlap runs, so that their times compare. ``client`` or ``workers`` then go to `solve`.

    Returns
    -------
    xarray.Dataset
        Over ``setting``, ``years`` and ``seed``. ``docs/experiments.md`` lists its variables.
    """
    output = Path(output).expanduser()
    labels: dict[str, list] = {"setting": list(settings), "years": list(map(years_label, years)), "seed": list(seeds)}
    _check(settings, labels, client, workers)
    _prepare(output)
    side_by_side = not timed and (client is not None or (workers or 1) > 1)
    machine = digest([platform.node(), platform.machine(), os.cpu_count()])
    resources = {"workers": 1} if not timed else {"client": client} if client else {"workers": workers}
    jobs = _jobs(build, settings, years, seeds, resources, output.parent / "runs")

    done: dict[tuple, xr.Dataset] = {}
    waiting = []
    for job in jobs:
        stored = _stored(job, machine if timed else None)
        if stored is not None:
            done |= dict.fromkeys(job.cells, stored)
        else:
            waiting.append(job)
    logger.info("%d of %d runs are stored already.", len(jobs) - len(waiting), len(jobs))

    def save_grid() -> xr.Dataset:
        grid = runs.as_grid(done, labels)
        grid.attrs["settings"] = json.dumps({name: dict(settings[name]) for name in settings}, default=repr)
        runs.save(grid, output)
        return grid

    grid = save_grid()
    outcomes = _side_by_side(waiting, client, workers) if side_by_side else _in_turn(waiting)
    with closing(outcomes):
        for job, run in outcomes:
            condition = run.condition.item()
            if condition == "user_interrupt":
                raise KeyboardInterrupt
            run = run.assign(overlapped=float(side_by_side))
            if condition != "error":
                path = job.path_if_stopped if condition.endswith("_limit") else job.path
                runs.save(run.assign_attrs(machine=machine), path)
            done |= dict.fromkeys(job.cells, run)
            grid = save_grid()
            logger.info("%s, years %s, seed %d: %s, %g solves.", *job.cells[0], condition, run.solves.item())
    return grid


def _check(settings: Mapping[str, Mapping], labels: dict[str, Any], client: Any, workers: Any) -> None:
    for axis, values in labels.items():
        if not values or len(set(values)) < len(values):
            raise InputError(f"A grid needs at least one entry for {axis}, and none twice, not {values}.")
    for name, keywords in settings.items():
        if not isinstance(name, str) or not isinstance(keywords, Mapping):
            raise InputError(f"settings must map names to keywords of solve, not {name!r} to {keywords!r}.")
        if taken := [keyword for keyword in _SET_BY_THE_GRID if keyword in keywords]:
            raise InputError(f"The setting {name!r} has the keyword {taken[0]}, which a grid cannot pass on.")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers must be a whole number from 1, not {workers!r}.")
    if client is not None and workers is not None:
        raise InputError("Give a cluster or a number of local workers, not both.")


def _prepare(output: Path) -> None:
    try:
        (output.parent / "runs").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {output.parent / 'runs'}: {error.strerror}.") from error
    check_writable(output, None)
    if output.exists():
        runs.load(output)


def _jobs(
    build: Callable[[Any], pypsa.Network],
    settings: Mapping[str, Mapping[str, Any]],
    years: Sequence[Years],
    seeds: Sequence[int],
    resources: dict[str, Any],
    folder: Path,
) -> list[_Job]:
    jobs: dict[Path, _Job] = {}
    releases = [version(package) for package in ("pypsa-benders", "pypsa", "highspy")]
    for entry in years:
        network = build(entry)
        if not isinstance(network, pypsa.Network):
            raise InputError(f"build returned a {type(network).__name__}, not a pypsa.Network.")
        content = network_digest(network)
        for seed in seeds:
            for name, setting in settings.items():
                needs_workers = setting.get("schedule") != "sequential" and "workers" not in setting
                keywords = {**(resources if needs_workers else {}), **setting, "seed": seed}
                key = digest([releases, content, _what_shapes_a_run(keywords)])
                job = _Job(network, keywords, folder / f"{key}.nc", [])
                jobs.setdefault(job.path_if_stopped, job).cells.append((name, years_label(entry), seed))
    return list(jobs.values())


def _what_shapes_a_run(keywords: dict[str, Any]) -> dict[str, Any]:
    shaping = {name: value for name, value in keywords.items() if name not in (*_LIMITS, "progress")}
    if "client" in shaping:
        shaping["client"] = sorted(shaping["client"].nthreads().values())
    return shaping


def _stored(job: _Job, timed_on: str | None) -> xr.Dataset | None:
    """Return the stored run that ``job`` would repeat, if there is one."""
    for path in filter(Path.exists, (job.path, job.path_if_stopped)):
        run = runs.load(path)
        time_holds = timed_on is None or (not run.overlapped and run.attrs["machine"] == timed_on)
        within_limits = all(run[_LIMITS[name]] <= limit for name, limit in job.limits.items())
        if time_holds and (within_limits or path == job.path_if_stopped):
            return run
    return None


def _in_turn(jobs: list[_Job]) -> _Outcomes:
    for job in jobs:
        yield job, runs.run_once(job.network, job.keywords)


def _side_by_side(jobs: list[_Job], client: Client | None, workers: int | None) -> _Outcomes:
    if not jobs:
        return
    with ExitStack() as stack:
        if client is None:
            cluster = LocalCluster(
                n_workers=min(workers or 1, len(jobs)),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # Without a dashboard the scheduler still serves HTTP, by default on every interface.
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                memory_limit=None,
                silence_logs=logging.ERROR,
            )
            client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        futures = {client.submit(runs.run_once, job.network, job.keywords, pure=False): job for job in jobs}
        stack.callback(client.cancel, list(futures))
        for future in as_completed(futures, loop=client.loop):
            yield futures[future], future.result()

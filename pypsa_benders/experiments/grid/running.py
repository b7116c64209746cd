"""The grid runner: every setting on every set of years, each run stored as soon as it ends."""

from __future__ import annotations

import json
import logging
import os
import platform
import uuid
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pypsa
import xarray as xr
from distributed import Client, LocalCluster, as_completed

import pypsa_benders
from pypsa_benders.errors import InputError
from pypsa_benders.execution.processes import usable_cores
from pypsa_benders.experiments.grid import runs
from pypsa_benders.experiments.grid.identity import digest, network_digest
from pypsa_benders.experiments.grid.progress import RunReporter, send_to_client
from pypsa_benders.experiments.sources import Years, years_label
from pypsa_benders.files.atomic import check_writable
from pypsa_benders.learning.trained import shipped_policy
from pypsa_benders.report.text import printable
from pypsa_benders.running.progress import Progress
from pypsa_benders.validation import checks_keywords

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
    def title(self) -> str:
        setting, years, seed = self.cells[0]
        return f"{printable(setting)}, years {years}, seed {seed}"

    @property
    def limits(self) -> dict[str, Any]:
        return {name: self.keywords[name] for name in _LIMITS if self.keywords.get(name) is not None}

    @property
    def path_if_stopped(self) -> Path:
        """A run that met a limit answers only that limit, and must not replace one that ran to its end."""
        return self.path.with_stem(f"{self.path.stem}-{digest(self.limits)[:8]}")


_Outcomes = Generator[tuple[_Job, xr.Dataset], None, None]


@checks_keywords()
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
    worker_a_year: bool = False,
    progress: bool = True,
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
    worker_a_year
        Give each run a worker for each of its years, as the paper does. Where there are fewer cores or workers than
        that, the run is made on simulated ones, and has ``simulated`` set. Such a grid is ``timed``.
    progress
        Whether to show each run's bounds on standard error, also from a cluster.

    Returns
    -------
    xarray.Dataset
        Over ``setting``, ``years`` and ``seed``. ``docs/formats.md`` lists its variables.

    Examples
    --------
    >>> settings = {"standard": {"surrogate": None}, "nearest": {"surrogate": "nearest"}}
    >>> grid = pypsa_benders.experiments.run_grid(lambda years: n, settings, [None], "grid/all.nc", progress=False)
    >>> grid.condition.values.ravel().tolist()
    ['optimal', 'optimal']
    """
    output = Path(output).expanduser()
    labels: dict[str, list] = {"setting": list(settings), "years": list(map(years_label, years)), "seed": list(seeds)}
    _check(settings, labels, client, workers)
    _prepare(output)
    timed |= worker_a_year
    side_by_side = not timed and (client is not None or (workers or 1) > 1)
    machine = digest([platform.node(), platform.machine(), os.cpu_count()])
    resources = partial(_resources, client, workers, timed=timed, worker_a_year=worker_a_year)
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
    shown = Progress(enabled=progress)
    outcomes = _side_by_side(waiting, client, workers, shown) if side_by_side else _in_turn(waiting, shown)
    with shown, closing(outcomes):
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
            shown.note(f"{job.title}: {condition}, {run.solves.item():g} solves.")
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


def _resources(
    client: Client | None, workers: int | None, years: int, *, timed: bool, worker_a_year: bool
) -> dict[str, Any]:
    """Return the keywords that say where a run with so many years takes place."""
    if not timed:
        return {"workers": 1}
    available = sum(client.nthreads().values()) if client else min(workers or years, usable_cores())
    if worker_a_year and available < years:
        return {runs.SIMULATED_WORKERS: years}
    return {"client": client} if client else {"workers": years if worker_a_year else workers}


def _jobs(
    build: Callable[[Any], pypsa.Network],
    settings: Mapping[str, Mapping[str, Any]],
    years: Sequence[Years],
    seeds: Sequence[int],
    resources: Callable[[int], dict[str, Any]],
    folder: Path,
) -> list[_Job]:
    jobs: dict[Path, _Job] = {}
    releases = [pypsa_benders.__version__, version("pypsa"), version("highspy")]
    for entry in years:
        network = build(entry)
        if not isinstance(network, pypsa.Network):
            raise InputError(f"build returned a {type(network).__name__}, not a pypsa.Network.")
        content, places = network_digest(network), resources(max(1, len(network.scenarios)))
        for seed in seeds:
            for name, setting in settings.items():
                needs_workers = setting.get("schedule") != "sequential" and "workers" not in setting
                keywords = {**(places if needs_workers else {}), **setting, "seed": seed}
                key = digest([releases, content, _what_shapes_a_run(keywords)])
                job = _Job(network, keywords, folder / f"{key}.nc", [])
                jobs.setdefault(job.path_if_stopped, job).cells.append((name, years_label(entry), seed))
    return list(jobs.values())


def _what_shapes_a_run(keywords: dict[str, Any]) -> dict[str, Any]:
    shaping = {name: value for name, value in keywords.items() if name not in (*_LIMITS, "progress")}
    if "client" in shaping:
        shaping["client"] = sorted(shaping["client"].nthreads().values())
    if isinstance(shaping.get("surrogate"), str) and shaping["surrogate"] == "learned":
        shaping["surrogate"] = shipped_policy()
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


def _in_turn(jobs: list[_Job], shown: Progress) -> _Outcomes:
    for job in jobs:
        yield job, runs.run_once(job.network, job.keywords, RunReporter(job.title, shown.status))


def _side_by_side(jobs: list[_Job], client: Client | None, workers: int | None, shown: Progress) -> _Outcomes:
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
        topic = f"pypsa-benders-grid-{uuid.uuid4()}"
        client.subscribe_topic(topic, lambda event: shown.status(event[1]))
        stack.callback(client.unsubscribe_topic, topic)
        futures = {}
        for job in jobs:
            reporter = RunReporter(job.title, partial(send_to_client, topic))
            futures[client.submit(runs.run_once, job.network, job.keywords, reporter, pure=False)] = job
        stack.callback(client.cancel, list(futures))
        for future in as_completed(futures, loop=client.loop):
            yield futures[future], future.result()

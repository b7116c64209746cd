"""The commands that make a study. Each fills a folder with its results, a table and a chart."""

import json
import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import pypsa_benders
from pypsa_benders.cli import flags
from pypsa_benders.cli.common import Exit, check_paths, connected
from pypsa_benders.errors import InputError
from pypsa_benders.files import signals
from pypsa_benders.files.atomic import Kind, atomic_path

logger = logging.getLogger(__name__)

TABLE, CHART = "table.csv", "chart.png"

Folder = Annotated[
    Path,
    typer.Option("--output", "-o", metavar="FOLDER", help=f"For each result's NAME.nc, {TABLE} and {CHART}."),
]
Progress = Annotated[bool, typer.Option(metavar="", help="Show the bounds while solving.")]
Report = Annotated[Path | None, typer.Option(metavar="OUT.html", help="Also write a report.")]


class _Page(NamedTuple):
    path: Path | None
    title: str | None
    currency: str | None


def sweep(
    context: typer.Context,
    inputs: Annotated[
        list[str], typer.Argument(metavar="[NAME=]IN...", help="The variants, by default named after their files.")
    ],
    output: Folder,
    report: Report = None,
    title: flags.Title = None,
    currency: flags.Currency = None,
    progress: Progress = True,
    verbose: flags.Verbose = False,
    gap: flags.Gap = None,
    polish: flags.Polish = None,
    time_limit: flags.TimeLimit = None,
    max_iterations: flags.MaxIterations = None,
    split_years: flags.SplitYears = False,
    first_month: flags.FirstMonth = None,
    multi_investment_periods: flags.Periods = False,
    transmission_losses: flags.Losses = False,
    linearized_unit_commitment: flags.Commitment = False,
    each_year: flags.EachYear = None,
    expected: flags.Expected = None,
    reliability: flags.Reliability = None,
    carry_over: flags.CarryOver = None,
    keyword: flags.Keywords = None,
    solver_name: flags.SolverName = None,
    solver_option: flags.SolverOptions = None,
    start: flags.Start = None,
    method: flags.Method = None,
    workers: flags.Workers = None,
    worker_memory: flags.WorkerMemory = None,
    scheduler: flags.Scheduler = None,
) -> Exit:
    """Solve variants of a network, each from the nearest finished one. Run it again to go on after a stop."""
    keywords, variants = flags.keywords_from(context.params), _variants(inputs)
    _check_outputs(output, report, list(variants.values()))
    with connected(scheduler) as client, signals.caught(lambda number: None):
        study = pypsa_benders.sweep(variants, checkpoint=output, client=client, progress=progress, **keywords)
        return _conclude(study, output, study.unsaved, _Page(report, title, currency))


def pathway(
    context: typer.Context,
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="YEAR=IN...", help="A horizon's network. Repeat YEAR for each weather year's file."),
    ],
    output: Folder,
    report: Report = None,
    title: flags.Title = None,
    currency: flags.Currency = None,
    progress: Progress = True,
    verbose: flags.Verbose = False,
    gap: flags.Gap = None,
    polish: flags.Polish = None,
    time_limit: flags.TimeLimit = None,
    max_iterations: flags.MaxIterations = None,
    weights: flags.Weights = None,
    split_years: flags.SplitYears = False,
    first_month: flags.FirstMonth = None,
    transmission_losses: flags.Losses = False,
    linearized_unit_commitment: flags.Commitment = False,
    each_year: flags.EachYear = None,
    brownfield: flags.Brownfield = None,
    expected: flags.Expected = None,
    reliability: flags.Reliability = None,
    carry_over: flags.CarryOver = None,
    transmission_iterations: flags.TransmissionIterations = None,
    keyword: flags.Keywords = None,
    solver_name: flags.SolverName = None,
    solver_option: flags.SolverOptions = None,
    start: flags.Start = None,
    method: flags.Method = None,
    workers: flags.Workers = None,
    worker_memory: flags.WorkerMemory = None,
    scheduler: flags.Scheduler = None,
) -> Exit:
    """Plan horizon after horizon, each with what the earlier ones have built. Run it again to go on after a stop."""
    keywords, files = flags.keywords_from(context.params), _horizons(inputs)
    _check_outputs(output, report, [path for paths in files.values() for path in paths])
    horizons = {year: paths if paths[1:] else paths[0] for year, paths in files.items()}
    with connected(scheduler) as client, signals.caught(lambda number: None):
        study = pypsa_benders.pathway(horizons, checkpoint=output, client=client, progress=progress, **keywords)
        return _conclude(study, output, study.unsaved, _Page(report, title, currency))


def compare(
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="[NAME=]RESULT.nc...", help="Saved results, by default named after their files."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help=f"For {TABLE} and {CHART}.")],
    report: Report = None,
    title: flags.Title = None,
    currency: flags.Currency = None,
    verbose: flags.Verbose = False,
) -> Exit:
    """Put saved results side by side."""
    files = _variants(inputs)
    _check_outputs(output, report, list(files.values()))
    _conclude(pypsa_benders.compare(files), output, [], _Page(report, title, currency))
    return Exit.OPTIMAL


def alternatives(
    context: typer.Context,
    result: Annotated[Path, typer.Argument(metavar="RESULT.nc", help="A file that solve wrote.")],
    output: Folder,
    slack: Annotated[
        float, typer.Option(metavar="SHARE", help="How much more than the result a plan may cost.")
    ] = 0.05,
    carrier: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Find its least and most. Repeatable. Default: all.")
    ] = None,
    objectives: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Named weights, each as for optimize_mga.")
    ] = None,
    report: Report = None,
    title: flags.Title = None,
    currency: flags.Currency = None,
    progress: Progress = True,
    verbose: flags.Verbose = False,
    gap: Annotated[float | None, typer.Option(metavar="SHARE", help="Proven gap of each objective.")] = None,
    polish: flags.Polish = None,
    time_limit: flags.TimeLimit = None,
    max_iterations: flags.MaxIterations = None,
    multi_investment_periods: flags.Periods = False,
    transmission_losses: flags.Losses = False,
    linearized_unit_commitment: flags.Commitment = False,
    each_year: flags.EachYear = None,
    keyword: flags.Keywords = None,
    solver_name: flags.SolverName = None,
    solver_option: flags.SolverOptions = None,
    method: flags.Method = None,
    workers: flags.Workers = None,
    worker_memory: flags.WorkerMemory = None,
    scheduler: flags.Scheduler = None,
) -> Exit:
    """Find plans that cost little more than a result, with the least or the most of some capacities."""
    keywords = flags.keywords_from(context.params)
    if carrier and objectives:
        raise InputError("Pass either --carrier or --objectives.")
    _check_outputs(output, report, [result])
    wanted = _read_objectives(objectives) if objectives else carrier or None
    from pypsa_benders.api.alternatives import objective_names
    from pypsa_benders.api.study import save_or_warn
    from pypsa_benders.network.write.result_folder import ResultFolder

    optimum = pypsa_benders.load(result)
    folder = ResultFolder(output, objective_names(optimum, wanted), [result])
    with connected(scheduler) as client, signals.caught(lambda number: None):
        study = pypsa_benders.alternatives(optimum, slack, wanted, client=client, progress=progress, **keywords)
        plans = {name: plan for name, plan in study.items() if plan.status == "ok"}
        unsaved = [name for name, plan in plans.items() if not save_or_warn(plan, folder, name)]
        return _conclude(study, output, unsaved, _Page(report, title, currency))


def _variants(inputs: Sequence[str]) -> dict[str, Path]:
    variants: dict[str, Path] = {}
    for text in inputs:
        name, named, path = text.partition("=")
        if not (name and named) or Path(text).exists():
            name, path = Path(text).resolve().name.removesuffix(".nc"), text
        if name in variants:
            raise InputError(f"Two variants are named {name!r}. Name them as in cheap=a/grid.nc.")
        variants[name] = Path(path)
    return variants


def _horizons(inputs: Sequence[str]) -> dict[int, list[Path]]:
    files: dict[int, list[Path]] = {}
    for text in inputs:
        year, _, path = text.partition("=")
        if not (year.isdecimal() and path):
            raise InputError(f"A horizon needs its year and its network, as in 2030=grid.nc, not {text!r}.")
        files.setdefault(int(year), []).append(Path(path))
    return files


def _read_objectives(path: Path) -> dict[str, Any]:
    try:
        found = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"Cannot read {path}: it is not JSON ({error}).") from error
    if not isinstance(found, dict):
        raise InputError(f"{path} must hold a JSON object with the weights of each objective under its name.")
    return found


def _check_outputs(folder: Path, report: Path | None, inputs: Sequence[Path]) -> None:
    files = {TABLE: (folder / TABLE, Kind.TABLE), CHART: (folder / CHART, Kind.PICTURE)}
    # A report may go into the folder, which is made only when there is a result.
    is_waiting = report is not None and report.parent == folder and not folder.is_dir()
    check_paths(inputs, {**(files if folder.is_dir() else {}), "--report": (None if is_waiting else report, Kind.PAGE)})


def _write_table(study: Any, path: Path) -> None:
    from pypsa_benders.report.text import write_csv

    write_csv(study.table, path)


def _write_chart(study: Any, path: Path) -> None:
    with atomic_path(path, Kind.PICTURE) as temporary:
        study.plot().savefig(temporary, dpi=150)


def _conclude(study: Any, folder: Path, unsaved: Sequence[Any], page: _Page) -> Exit:
    """Write what can be written and show the table. Only then is a missing file an error, for scripts to see."""
    from pypsa_benders.api.study import Pathway
    from pypsa_benders.report.summary import UNSOLVABLE

    missing = [f"the result {name!r}" for name in unsaved]
    writers = {TABLE: partial(_write_table, study, folder / TABLE), CHART: partial(_write_chart, study, folder / CHART)}
    if page.path is not None:
        writers["the report"] = partial(study.report, page.path, title=page.title, currency=page.currency)
    for name, write in writers.items():
        try:
            folder.expanduser().mkdir(exist_ok=True)
            write()
        except (InputError, OSError) as error:
            logger.warning("%s is not saved. %s", name, error)
            missing.append(name)
    if missing:
        typer.echo(str(study))
        raise InputError(f"Could not write {', '.join(missing)} to {folder}.")
    typer.echo(f"{study}\n\nWrote {folder}.")
    conditions = set(study.table["condition"])
    if "error" in conditions:
        return Exit.SOLVER_FAILED
    # A pathway does not begin the horizons after an infeasible one.
    is_ended = isinstance(study, Pathway) and not conditions.isdisjoint(UNSOLVABLE)
    if conditions - {"optimal", *UNSOLVABLE} and not is_ended:
        has_plan = any(result.status == "ok" for result in study.values())
        return Exit.STOPPED_WITH_PLAN if has_plan else Exit.STOPPED_WITHOUT_PLAN
    return Exit.OPTIMAL if conditions == {"optimal"} else Exit.INFEASIBLE

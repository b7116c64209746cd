"""The command ``pypsa-benders``. Heavy libraries load inside the commands, so that ``--help`` is quick."""

import logging
import math
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import pypsa_benders
from pypsa_benders.cli import flags, studies
from pypsa_benders.cli.common import Exit, check_paths, connected
from pypsa_benders.cli.experiments import app as experiment_app
from pypsa_benders.cli.training import train
from pypsa_benders.errors import BendersError, InputError, SolverError, UnsupportedError
from pypsa_benders.files import signals
from pypsa_benders.files.atomic import Kind

app = typer.Typer(
    help="Plan a PyPSA network over many weather years, by Benders decomposition.",
    epilog="Exit codes: 0 optimal, 2 bad input, 3 stopped early with a plan, 4 infeasible or unbounded, "
    "5 unsupported, 6 solver failure, 7 stopped early without a plan.",
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(experiment_app, name="experiment")


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"pypsa-benders {pypsa_benders.__version__}")
        raise typer.Exit


@app.callback()
def _global_flags(
    version: Annotated[
        bool,
        typer.Option("--version", metavar="", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
    verbose: flags.Verbose = False,
) -> None:
    """Accept the flags that stand before a command. They act in `_show_version` and `main`."""


@app.command()
def solve(
    context: typer.Context,
    inputs: Annotated[
        list[Path],
        typer.Argument(metavar="IN...", help="A network, or one for each year: files or CSV folders."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.nc", help="The solved network.")],
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Also write a report.")] = None,
    title: flags.Title = None,
    currency: flags.Currency = None,
    output_years: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also write each year as an ordinary solved network.")
    ] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the run here, and resume it if the file exists.")
    ] = None,
    progress: Annotated[bool, typer.Option(metavar="", help="Show the bounds while solving.")] = True,
    verbose: flags.Verbose = False,
    gap: flags.Gap = None,
    polish: flags.Polish = None,
    time_limit: flags.TimeLimit = None,
    max_iterations: flags.MaxIterations = None,
    weights: flags.Weights = None,
    split_years: flags.SplitYears = False,
    first_month: flags.FirstMonth = None,
    snapshots: flags.Snapshots = None,
    multi_investment_periods: flags.Periods = False,
    transmission_losses: flags.Losses = False,
    linearized_unit_commitment: flags.Commitment = False,
    cvar: flags.Cvar = None,
    each_year: flags.EachYear = None,
    expected: flags.Expected = None,
    reliability: flags.Reliability = None,
    carry_over: flags.CarryOver = None,
    branches: flags.Branches = None,
    transmission_iterations: flags.TransmissionIterations = None,
    keyword: flags.Keywords = None,
    solver_name: flags.SolverName = None,
    solver_option: flags.SolverOptions = None,
    start: flags.Start = None,
    method: flags.Method = None,
    surrogate: flags.Surrogate = None,
    regularization: flags.Regularization = None,
    schedule: flags.Schedule = None,
    blocks: flags.Blocks = None,
    preset: flags.Preset = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    worker_memory: flags.WorkerMemory = None,
    scheduler: flags.Scheduler = None,
) -> Exit:
    """Find the cheapest capacities for all years, and write the solved network."""
    keywords = flags.keywords_from(context.params)
    risk = None if cvar is None else flags.risk_from(cvar)
    check_paths(
        inputs,
        {"--output": (output, Kind.NETWORK), "--report": (report, Kind.PAGE), "--checkpoint": (checkpoint, None)},
    )
    if output.suffix != ".nc":
        raise InputError(f"Cannot write {output}: PyPSA opens a netCDF file only if its name ends in .nc.")
    if output_years:
        _check_folder_of_years(output_years, [*inputs, output])

    failure, solve_network = None, pypsa_benders.solve
    with ExitStack() as stack:
        client = stack.enter_context(connected(scheduler))
        source = _source(inputs, keywords, snapshots, risk)
        # From the solve to the last file, a signal only asks the run to stop. What it has found is still written.
        stack.enter_context(signals.caught(lambda number: None))
        try:
            shown = progress and keywords.get("log_to_console") is not False
            result = solve_network(source, client=client, progress=shown, **keywords)
        except SolverError as error:
            if error.result is None:
                raise
            result, failure = error.result, error

        # Files come first: a closed pipe must not cost the plan.
        has_plan = math.isfinite(result.total_cost)
        if has_plan:
            result.save(output)
        if report:
            result.report(report, title=title, currency=currency)
        if has_plan and output_years:
            result.save_years(output_years)
    written = [str(path) for path in (has_plan and output, has_plan and output_years, report) if path]
    typer.echo(f"{result}\n\nWrote {' and '.join(written) or 'nothing'}.")

    if failure:
        raise failure
    if result.condition == "optimal":
        return Exit.OPTIMAL
    if has_plan:
        return Exit.STOPPED_WITH_PLAN
    # The run has already said why, on standard error.
    unsolvable = result.condition in ("infeasible", "unbounded", "infeasible_or_unbounded")
    return Exit.INFEASIBLE if unsolvable else Exit.STOPPED_WITHOUT_PLAN


@app.command()
def evaluate(
    context: typer.Context,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A solved network.")],
    years: Annotated[
        list[Path], typer.Argument(metavar="YEARS...", help="A network with the years, or one for each year.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT.csv", help="Also write the table.")
    ] = None,
    keep: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Also write each operated year.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Also write a report.")] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep each year's figures here, and operate only the others.")
    ] = None,
    progress: Annotated[bool, typer.Option(metavar="", help="Count the operated years.")] = True,
    verbose: flags.Verbose = False,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop after this time.")] = None,
    weights: flags.Weights = None,
    split_years: flags.SplitYears = False,
    first_month: flags.FirstMonth = None,
    snapshots: flags.Snapshots = None,
    multi_investment_periods: flags.Periods = False,
    transmission_losses: flags.Losses = False,
    linearized_unit_commitment: flags.Commitment = False,
    each_year: flags.EachYear = None,
    price: flags.Prices = None,
    horizon: flags.Horizon = None,
    keyword: flags.Keywords = None,
    solver_name: flags.SolverName = None,
    solver_option: flags.SolverOptions = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
) -> Exit:
    """Operate a plan's capacities in other years, and list each year's cost and adequacy."""
    keywords = flags.keywords_from(context.params)
    check_paths([plan, *years], {"--output": (output, Kind.TABLE), "--report": (report, Kind.PAGE)})
    if output and output.suffix == ".nc":
        raise InputError(f"Cannot write {output}: the table is CSV, and that is the name of a network.")
    if keep:
        _check_folder_of_years(keep, years)
    from pypsa_benders.report.summary import evaluation
    from pypsa_benders.report.text import write_csv

    source = _source(years, keywords, snapshots)
    with connected(scheduler) as client, signals.caught(lambda number: None):
        table = pypsa_benders.evaluate(plan, source, client=client, report=report, progress=progress, **keywords)
        if output:
            write_csv(table, output)
    typer.echo(evaluation(table))
    failed = table.index[~table["feasible"].fillna(True)]
    if len(failed):
        _complain(f"The plan cannot serve {', '.join(map(str, failed))}.")
        return Exit.INFEASIBLE
    return Exit.STOPPED_WITH_PLAN if table["feasible"].isna().any() else Exit.OPTIMAL


app.command()(studies.sweep)
app.command()(studies.alternatives)
app.command()(studies.pathway)
app.command()(studies.compare)


@app.command()
def report(
    result: Annotated[Path, typer.Argument(metavar="RESULT.nc", help="A file that solve wrote.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT.html", help="Default: RESULT.html.")
    ] = None,
    title: flags.Title = None,
    currency: flags.Currency = None,
    verbose: flags.Verbose = False,
) -> None:
    """Write the HTML report of a saved result."""
    output = output or result.parent / f"{result.stem}.html"
    check_paths([result], {"--output": (output, Kind.PAGE)})
    pypsa_benders.load(result).report(output, title=title, currency=currency)
    typer.echo(f"Wrote {output}.")


app.command()(train)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code. Any error becomes one line on standard error."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    verbose = not {"-v", "--verbose"}.isdisjoint(arguments)
    try:
        with _logs(verbose):
            command = typer.main.get_command(app)
            code = command.main(arguments, prog_name="pypsa-benders", standalone_mode=False)
    except Exception as error:
        if verbose:
            traceback.print_exc()
        code, message = _explained(error)
        _complain(message)
    else:
        if code == Exit.INTERRUPTED:
            _complain("Interrupted.")
    return int(code or 0)


def _explained(error: Exception) -> tuple[Exit, str]:
    for kind, code in ((UnsupportedError, Exit.UNSUPPORTED), (SolverError, Exit.SOLVER_FAILED)):
        if isinstance(error, kind):
            return code, str(error)
    if isinstance(error, BendersError):
        return Exit.BAD_INPUT, str(error)
    # The class of usage errors belongs to click or to typer, depending on typer's version.
    if hasattr(error, "format_message"):
        command = getattr(getattr(error, "ctx", None), "command_path", "pypsa-benders")
        problem = "Missing command." if "NoArgs" in type(error).__name__ else error.format_message()
        return Exit.BAD_INPUT, f"{problem if problem[-1] in '.?)' else problem + '.'} See '{command} --help'."
    if isinstance(error, typer.Abort):
        return Exit.INTERRUPTED, "Interrupted."
    return Exit.UNEXPECTED, f"Unexpected {type(error).__name__}: {error} (--verbose shows where)"


def _complain(message: str) -> None:
    words = "".join(character if character.isprintable() else " " for character in message).split()
    typer.echo(f"pypsa-benders: {' '.join(words)}", err=True)


@contextmanager
def _logs(verbose: bool) -> Iterator[None]:
    """Show our own log, and that of libraries only on request.

    The handler on the root logger also keeps PyPSA from installing one of its own.
    """
    root, handler = logging.getLogger(), logging.StreamHandler()
    level = root.level
    root.addHandler(handler)
    root.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            if not verbose:
                handler.addFilter(logging.Filter("pypsa_benders"))
                # --progress decides whether the milestones are shown.
                handler.addFilter(lambda record: record.name != "pypsa_benders.progress")
                handler.setFormatter(logging.Formatter("pypsa-benders: %(message)s"))
                warnings.simplefilter("ignore")
            yield
    finally:
        root.removeHandler(handler)
        root.setLevel(level)


def _check_folder_of_years(folder: Path, others: Sequence[Path]) -> None:
    """Refuse a folder with networks that are in use. The years' names, and so their files, are not known yet."""
    from pypsa_benders.network.write.year_files import YearFiles

    YearFiles(folder, ["year"])
    place = folder.expanduser().resolve()
    for path in (other.expanduser() for other in others):
        linked = place.is_dir() and path.exists() and any(map(path.samefile, filter(Path.exists, place.glob("*.nc"))))
        if linked or place in (path.resolve(), path.resolve().parent):
            raise InputError(
                f"The years could overwrite {path}, which is in {folder}. Give them a folder of their own."
            )


def _source(
    paths: list[Path], keywords: dict[str, Any], snapshots: str | None, risk: dict[str, float] | None = None
) -> Any:
    """Return what to pass as the years, and add the chosen snapshots to ``keywords``."""
    if snapshots is None and risk is None:
        return paths if paths[1:] else paths[0]
    if paths[1:]:
        raise InputError(f"{'--cvar' if risk else '--snapshots'} needs one network that holds all years.")
    from pypsa_benders.network.read.files import read_network

    network = read_network(paths[0])
    if risk:
        if not network.has_scenarios:
            raise InputError(f"--cvar needs a network with scenarios, and {paths[0]} has none.")
        network.set_risk_preference(**risk)
    if snapshots is not None:
        keywords["snapshots"] = flags.snapshots_from(snapshots, network.snapshots)
    return network

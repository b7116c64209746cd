"""``pypsa-benders experiment``. Heavy libraries load inside the commands, so that ``--help`` is quick."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from pypsa_benders.cli import flags
from pypsa_benders.errors import InputError
from pypsa_benders.files.atomic import Kind, atomic_path, check_writable

app = typer.Typer(help="Repeat the paper's studies, or run the benchmark.", add_completion=False)

Network = Annotated[
    str, typer.Option(metavar="SPEC", help="case-study, a network file, or FILE.py:FUNCTION(years, hours).")
]
Weather = Annotated[
    str | None, typer.Option(metavar="PATH", help="A netCDF file or a clone of the paper's data. Default: synthetic.")
]
YearSets = Annotated[
    str | None, typer.Option("--years", metavar="LIST", help="Counts, as 4,6, or lists, as 2009+2013,1989+2016.")
]
Hours = Annotated[int | None, typer.Option(metavar="N", help="The time step in hours. Default: 24.")]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where results go.")]
Only = Annotated[str | None, typer.Option(metavar="NAMES", help="Only these rows, with commas between.")]

STUDIES = {
    "prioritization": "Section 5.1: solve all sub-problems, a random one, or the best one.",
    "accuracy": "Section 5.2: the surrogates' errors on the candidates of a standard run.",
    "sequential": "Section 5.3: solves saved by prioritization, by number of years.",
    "parallel": "Section 5.4: synchronous, static and dynamic schedules.",
    "methods": "Solves and time for every surrogate and every regularization.",
    "policies": "Medians and ranges of the policies' solves, over several sets of years.",
}


def _study(
    context: typer.Context,
    network: Network = "case-study",
    weather: Weather = None,
    years: YearSets = None,
    hours: Hours = None,
    output: Output = Path("results"),
    only: Only = None,
    policy: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Add a row for a stored policy. May be repeated.")
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, help="Runs of each kind, for medians.")] = 1,
    gap: flags.Gap = None,
    time_limit: flags.TimeLimit = None,
    max_iterations: flags.MaxIterations = None,
    workers: Annotated[int | None, typer.Option(metavar="N", min=1, help="Local workers.")] = None,
    scheduler: flags.Scheduler = None,
    verbose: flags.Verbose = False,
) -> None:
    from pypsa_benders.execution.connect import connect
    from pypsa_benders.experiments.studies.paper import run_study

    name = str(context.info_name)
    source, year_sets = _source(network, weather, hours, years)
    keywords = {"gap": gap, "time_limit": time_limit, "max_iterations": max_iterations}
    with ExitStack() as stack:
        table = run_study(
            name,
            source,
            output.expanduser(),
            years=year_sets,
            only=_names(only),
            keywords={keyword: value for keyword, value in keywords.items() if value is not None},
            policies=policy or (),
            seeds=range(seeds),
            workers=workers,
            client=None if scheduler is None else stack.enter_context(connect(scheduler)),
        )
    typer.echo(f"{name}: {source}\n\n{table}\n\nWrote {output / name}.nc, .md and .png.")


for _name, _explanation in STUDIES.items():
    app.command(_name, help=_explanation)(_study)


@app.command()
def benchmark(
    network: Network = "case-study",
    weather: Weather = None,
    years: YearSets = None,
    hours: Hours = None,
    output: Output = Path("results"),
    methods: Annotated[
        str, typer.Option(metavar="NAMES", help="What to measure, with commas between.")
    ] = "default,floor,standard,paper,simplex,ipx,hipo",
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help='A method is "over" after this time.')
    ] = None,
    time_factor: Annotated[
        float | None, typer.Option(metavar="N", help='A method is "over" after N times the default\'s time.')
    ] = None,
    each_year: flags.EachYear = None,
    keyword: flags.Keywords = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    verbose: flags.Verbose = False,
) -> None:
    """Time and memory of our methods and of n.optimize() with each method of HiGHS."""
    from pypsa_benders.experiments.benchmark.comparison import benchmark_markdown, run_benchmark
    from pypsa_benders.experiments.grid.identity import digest
    from pypsa_benders.experiments.sources import years_label

    source, year_sets = _source(network, weather, hours, years)
    options: dict[str, Any] = {"time_limit": time_limit, "time_factor": time_factor, "workers": workers}
    options |= {"scheduler": scheduler, "keywords": flags.keywords_from({"keyword": keyword})}
    if each_year is not None:
        options["each_year"] = each_year
    for entry in year_sets or [4]:
        title = f"benchmark: {source}, years {years_label(entry)}"
        path = _in_folder(output, f"benchmark-{digest([repr(source), entry, methods, options])[:8]}.md")

        def write(table: Any, title: str = title, path: Path = path) -> None:
            _write(path, f"{title}\n\n{benchmark_markdown(table)}\n")

        table = run_benchmark(source, entry, _names(methods) or [], after_each=write, **options)
        typer.echo(f"{title}\n\n{benchmark_markdown(table)}\n\nWrote {path}.")


@app.command()
def scaling(
    network: Network = "case-study",
    weather: Weather = None,
    years: YearSets = None,
    hours: Hours = None,
    workers: Annotated[str, typer.Option(metavar="LIST", help="The numbers of workers.")] = "4,16,64,256",
    schedules: Annotated[str, typer.Option(metavar="NAMES", help="With commas; also barrier.")] = "synchronous,dynamic",
    surrogate: Annotated[str, typer.Option(metavar="NAME", help="For all schedules, or none.")] = "auto",
    blocks: Annotated[int | None, typer.Option(metavar="N", min=1, help="Time blocks a year.")] = None,
    slowdown: Annotated[
        float, typer.Option(metavar="N", min=1e-3, help="Stretch the measured solve times, to stand for finer steps.")
    ] = 1.0,
    verbose: flags.Verbose = False,
) -> None:
    """The schedules on many workers, against a simulated clock."""
    from pypsa_benders.api.options import Options
    from pypsa_benders.experiments import simulation
    from pypsa_benders.experiments.markdown import as_markdown

    counts = _names(workers) or []
    if not all(count.isdigit() and int(count) > 0 for count in counts):
        raise InputError(f"--workers needs counts such as 4,16, not {workers!r}.")
    chosen = None if surrogate == "none" else surrogate
    settings = [
        Options(method=name) if name == "barrier" else Options(method="cuts", schedule=name, surrogate=chosen)
        for name in _names(schedules) or []
    ]
    source, year_sets = _source(network, weather, hours, years)
    for entry in year_sets or [4]:
        table = simulation.scaling(source(entry), [int(count) for count in counts], settings, blocks, slowdown)
        typer.echo(f"scaling, simulated: {source}\n\n{as_markdown(table)}")


@app.command("weather")
def compare_weather(
    weather: Annotated[str, typer.Option(metavar="PATH", help="A netCDF file or a clone of the paper's data.")],
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seed of the synthetic weather.")] = 0,
    output: Output = Path("results"),
    verbose: flags.Verbose = False,
) -> None:
    """Means, seasons and lulls of given weather years, beside those of synthetic ones."""
    from pypsa_benders.examples import load_weather
    from pypsa_benders.experiments.markdown import as_markdown
    from pypsa_benders.experiments.studies import weather_comparison

    table = as_markdown(weather_comparison.compare_weather(load_weather(weather), seed).round(1))
    path = _in_folder(output, "weather.md")
    _write(path, f"{table}\n")
    typer.echo(f"{table}\n\nWrote {path}.")


def _source(network: str, weather: str | None, hours: int | None, years: str | None) -> tuple[Any, Any]:
    """Return the source of networks and the sets of years, which are None if the command should choose."""
    from pypsa_benders.experiments.sources import NetworkSource, parse_years

    source = NetworkSource(network, 24 if hours is None else hours, weather)
    if not source.is_file:
        return source, None if years is None else parse_years(years)
    if hours is not None or years is not None:
        raise InputError(f"--years and --hours cannot change the network file {network}.")
    return source, [None]


def _names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def _in_folder(folder: Path, name: str) -> Path:
    path = folder.expanduser() / name
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    check_writable(path, Kind.TEXT)
    return path


def _write(path: Path, text: str) -> None:
    with atomic_path(path, Kind.TEXT) as temporary:
        temporary.write_text(text, encoding="utf-8")

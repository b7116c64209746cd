"""The command's flags, and their way from text to the keywords of `solve` and `evaluate`.

A flag that is not given is None and is not passed on, so defaults and presets have one home.
"""

import json
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from pypsa_benders.errors import InputError
from pypsa_benders.files.functions import FileFunction

STOPPING, YEARS, MODEL, METHOD, WORKERS = "When to stop", "Weather years", "Model", "Method", "Workers"


def _flag(panel: str, explanation: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=explanation, metavar=metavar, rich_help_panel=panel, show_default=False)


Gap = Annotated[float | None, _flag(STOPPING, "Proven gap, as a share of total cost. Default: 0.001.", "SHARE")]
TimeLimit = Annotated[float | None, _flag(STOPPING, "Stop after this time, with the best plan.", "SECONDS")]
MaxIterations = Annotated[int | None, _flag(STOPPING, "Stop after this many iterations.", "N")]
Polish = Annotated[
    bool | None,
    _flag(STOPPING, "Go on until lost load and prices are those of the optimum.", "", "--polish/--no-polish"),
]
Start = Annotated[Path | None, _flag(METHOD, "Start from this saved result or checkpoint.", "FILE")]

Weights = Annotated[str | None, _flag(YEARS, "Weights of the years: 0.2,0.8 or dry=0.2,wet=0.8.", "LIST")]
SplitYears = Annotated[bool, _flag(YEARS, "Split one long time axis into years.", "", "--split-years")]
FirstMonth = Annotated[str | None, _flag(YEARS, "Split into years that start in this month, such as 7.", "MONTH")]
Snapshots = Annotated[
    str | None, _flag(YEARS, "Only these: positions 0:168, or dates 2013-01-01..2013-01-07.", "RANGE")
]

Periods = Annotated[bool, _flag(MODEL, "Plan over investment periods.", "", "--multi-investment-periods")]
Losses = Annotated[bool, _flag(MODEL, "Approximate the losses of lines.", "", "--transmission-losses")]
Commitment = Annotated[bool, _flag(MODEL, "Relax unit commitment.", "", "--linearized-unit-commitment")]
Cvar = Annotated[str | None, _flag(MODEL, "Risk preference, which PyPSA's files do not keep.", "ALPHA,OMEGA")]
Keywords = Annotated[
    list[str] | None, _flag(MODEL, "Another keyword of n.optimize(). Repeatable.", "NAME=VALUE", "--keyword")
]
EachYear = Annotated[
    str | None, _flag(MODEL, "Your function(n, snapshots), to call on each year's model.", "FILE.py:FUNCTION")
]
TransmissionIterations = Annotated[
    str | None, _flag(MODEL, "Let impedances follow line capacities: true, or PyPSA's keywords as JSON.", "VALUE")
]
Expected = Annotated[list[str] | None, _flag(MODEL, "This limit holds for the mean of the years. Repeatable.", "NAME")]
Reliability = Annotated[
    list[str] | None,
    _flag(MODEL, "A standard for lost load: hours=3, energy_share=2e-5, by=country.", "NAME=VALUE,..."),
]
CarryOver = Annotated[
    list[str] | None,
    _flag(MODEL, "This carrier's levels pass from year to year; true for all cyclic storages. Repeatable.", "CARRIER"),
]
Branches = Annotated[
    str | None, _flag(MODEL, 'Groups of scenarios with their own capacities: {"2040": {"wet": ["a"], ...}}.', "JSON")
]
Brownfield = Annotated[
    str | None, _flag(MODEL, "Your function(n, previous, horizon), to pass assets on.", "FILE.py:FUNCTION")
]
Prices = Annotated[
    list[str] | None,
    _flag(MODEL, "Price a limit instead of enforcing it. Repeatable. plan takes the plan's.", "NAME=PRICE", "--price"),
]
Horizon = Annotated[str | None, _flag(MODEL, "Foresee only windows of this length: 14D, or snapshots.", "LENGTH")]
SolverName = Annotated[str | None, _flag(MODEL, "highs or gurobi.", "NAME", "--solver-name", "--solver")]
SolverOptions = Annotated[
    list[str] | None, _flag(MODEL, "An option of the solver. Repeatable.", "NAME=VALUE", "--solver-option")
]

Method = Annotated[str | None, _flag(METHOD, "auto, cuts or barrier.", "NAME")]
Surrogate = Annotated[
    str | None,
    _flag(METHOD, "auto, none, adaptive, learned, nearest, idw, lasso, svr, mlp, random, perfect or a file.", "NAME"),
]
Regularization = Annotated[str | None, _flag(METHOD, "trust-region, box, level, proximal or none.", "NAME")]
Schedule = Annotated[str | None, _flag(METHOD, "auto, sequential, synchronous, static or dynamic.", "NAME")]
Blocks = Annotated[str | None, _flag(METHOD, "Time blocks a year, or auto.", "N")]
Preset = Annotated[str | None, _flag(METHOD, "paper, for the paper's configuration.", "NAME")]
Seed = Annotated[int | None, _flag(METHOD, "Seed of all random choices. Default: 0.", "N")]

Workers = Annotated[int | None, _flag(WORKERS, "Local workers. Default: one a core.", "N")]
WorkerMemory = Annotated[str | None, _flag(WORKERS, "Memory for a worker's sub-problems, such as 2GB.", "SIZE")]
Scheduler = Annotated[
    str | None, _flag(WORKERS, "A Dask scheduler, as tcp://HOST:PORT or its scheduler file.", "ADDRESS")
]

Title = Annotated[str | None, typer.Option(metavar="TEXT", help="The report's title.")]
Currency = Annotated[str | None, typer.Option(metavar="TEXT", help="The currency that the report names, such as EUR.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", metavar="", help="Show all logs, and tracebacks of errors.")]

AS_GIVEN = (
    *("gap", "time_limit", "max_iterations", "checkpoint", "method", "schedule", "preset", "seed", "workers"),
    *("solver_name", "keep", "start", "polish"),
)
SWITCHES = ("split_years", "multi_investment_periods", "transmission_losses", "linearized_unit_commitment")


def keywords_from(flags: dict[str, Any]) -> dict[str, Any]:
    """Turn the flags that were given into keywords. Their values are checked where they are used."""
    readers = {
        "surrogate": _surrogate,
        "regularization": _name_or_none,
        "blocks": _value,
        "horizon": _value,
        "branches": _value,
        "brownfield": lambda text: FileFunction.named(text, "--brownfield"),
        "worker_memory": _value,
        "weights": _weights,
        "transmission_iterations": _value,
        "each_year": lambda text: FileFunction.named(text, "--each-year"),
    }
    keywords = {name: flags[name] for name in AS_GIVEN if flags.get(name) is not None}
    keywords |= {name: True for name in SWITCHES if flags.get(name)}
    keywords |= {name: read(flags[name]) for name, read in readers.items() if flags.get(name) is not None}
    if flags.get("first_month") is not None:
        keywords["split_years"] = _value(flags["first_month"])
    if flags.get("price"):
        keywords["prices"] = "plan" if list(flags["price"]) == ["plan"] else _pairs(flags["price"], "--price")
    if flags.get("expected"):
        keywords["expected"] = list(flags["expected"])
    if flags.get("reliability"):
        keywords["reliability"] = _pairs(",".join(flags["reliability"]).split(","), "--reliability")
    if carriers := flags.get("carry_over"):
        keywords["carry_over"] = [carrier.lower() for carrier in carriers] == ["true"] or list(carriers)
    if flags.get("solver_option"):
        keywords["solver_options"] = _pairs(flags["solver_option"], "--solver-option")
    for name, value in _pairs(flags.get("keyword") or [], "--keyword").items():
        if name in keywords or name in ("network", "plan", "years", "client", "progress", "checkpoint"):
            raise InputError(f"--keyword cannot set {name}, which the command's own flags set.")
        keywords[name] = value
    return keywords


def risk_from(text: str) -> dict[str, float]:
    """Read the value of ``--cvar``."""
    try:
        alpha, omega = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--cvar needs two numbers, such as 0.9,0.5, not {text!r}.") from None
    if not (0 < alpha < 1 and 0 <= omega <= 1):
        raise InputError(f"--cvar needs 0 < ALPHA < 1 and 0 <= OMEGA <= 1, not {text!r}.")
    return {"alpha": alpha, "omega": omega}


def snapshots_from(text: str, snapshots: Any) -> Any:
    """Return the part of the pandas index ``snapshots`` that the value of ``--snapshots`` stands for."""
    try:
        if ".." in text:
            times = snapshots.get_level_values(-1)
            if times.dtype.kind != "M":
                raise InputError("The snapshots are not dates, so --snapshots needs positions, such as 0:168.")
            first, last = (part.strip() or None for part in text.split(".."))
            ordered = times.unique().sort_values()
            chosen = snapshots[times.isin(ordered[ordered.slice_indexer(first, last)])]
        else:
            start, stop = (int(part) if part.strip() else None for part in text.split(":"))
            chosen = snapshots[start:stop]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"--snapshots needs a range such as 0:168 or 2013-01-01..2013-01-07, not {text!r}.") from None
    if chosen.empty:
        raise InputError(
            f"--snapshots {text} selects none of the {len(snapshots)} snapshots, "
            f"which run from {snapshots[0]} to {snapshots[-1]}."
        )
    return chosen


def _surrogate(text: str) -> Any:
    """Read a name, or the path of a trained policy."""
    from pypsa_benders.api.options import POLICY_NAMES
    from pypsa_benders.learning.trained import load_policy
    from pypsa_benders.priority.surrogates import SURROGATES

    name = _name_or_none(text)
    is_name = name in (None, *POLICY_NAMES, *SURROGATES) or (text.isalnum() and not os.path.isfile(text))  # noqa: PTH113
    return name if is_name else load_policy(text)


def _name_or_none(text: str) -> str | None:
    return None if text.lower() == "none" else text


def _value(text: str) -> Any:
    """Read a number, a truth value or JSON. Anything else is a word."""
    for read in (int, float, json.loads):
        try:
            return read(text)
        except ValueError:
            pass
    return {"True": True, "False": False, "None": None}.get(text, text)


def _pairs(items: list[str], flag: str) -> dict[str, Any]:
    pairs = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} needs NAME=VALUE, not {item!r}.")
        if name in pairs:
            raise InputError(f"{flag} sets {name} twice.")
        pairs[name] = _value(value)
    return pairs


def _weights(text: str) -> list[float] | dict[str, float]:
    items = text.split(",")
    named = _pairs(items, "--weights") if "=" in text else None
    try:
        return {name: float(value) for name, value in named.items()} if named else list(map(float, items))
    except (TypeError, ValueError):
        raise InputError(f"--weights needs numbers, as in 0.2,0.8 or dry=0.2,wet=0.8, not {text!r}.") from None

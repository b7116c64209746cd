"""Where an experiment's networks come from."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pypsa

from pypsa_benders.errors import InputError
from pypsa_benders.examples import case_study
from pypsa_benders.files.functions import FileFunction
from pypsa_benders.network.read.files import read_network

Years = int | Sequence[int] | None
CASE_STUDY = "case-study"


@dataclass(frozen=True)
class NetworkSource:
    """A function from years to a network, described in plain values so that a subprocess can repeat it.

    Attributes
    ----------
    spec
        ``"case-study"``, the path of a network, or ``"file.py:function"``, called with years and hours. Further
        whole numbers may follow, as in ``"file.py:function(30)"``.
    hours
        The time step. A network file keeps its own.
    weather
        The case study's weather. The default is synthetic.
    """

    spec: str = CASE_STUDY
    hours: int = 24
    weather: str | None = None

    def __post_init__(self) -> None:
        if self.weather is not None and self.spec != CASE_STUDY:
            raise InputError(f"Only the case study takes weather, and {self.spec} brings its own.")

    @property
    def is_file(self) -> bool:
        """Whether this is one stored network, with years that cannot be chosen."""
        return self.spec != CASE_STUDY and not self.spec.rpartition(":")[0].endswith(".py")

    def __str__(self) -> str:
        if self.spec == CASE_STUDY:
            weather = "synthetic weather" if self.weather is None else Path(self.weather).name
            return f"case study on {weather}, {self.hours} h step"
        return Path(self.spec).name + ("" if self.is_file else f", {self.hours} h step")

    def __call__(self, years: Years) -> pypsa.Network:
        if self.is_file:
            if years is not None:
                raise InputError(f"The years of the network file {self.spec} cannot be chosen.")
            return _read(Path(self.spec))
        if years is None:
            raise InputError(f"{self.spec} needs years.")
        if self.spec == CASE_STUDY:
            return case_study(years, self.hours, self.weather)
        return self._call_function(years if isinstance(years, int) else list(years))

    def _call_function(self, years: int | list[int]) -> pypsa.Network:
        script, _, name = self.spec.rpartition(":")
        if not Path(script).is_file():
            raise InputError(f"There is no file {script}.")
        name, _, further = name.removesuffix(")").partition("(")
        if not all(part.strip().isdigit() for part in further.split(",") if further):
            raise InputError(f"Only whole numbers may follow the function's name in {self.spec}.")
        arguments = [years, self.hours, *(int(part) for part in further.split(",") if further)]
        function = FileFunction.named(f"{script}:{name}", "--network").loaded()
        try:
            inspect.signature(function).bind(*arguments)
        except TypeError:
            raise InputError(
                f"{self.spec} must take two arguments, years and hours, and then any that are given."
            ) from None
        network = function(*arguments)
        if not isinstance(network, pypsa.Network):
            raise InputError(f"{self.spec} returned a {type(network).__name__}, not a pypsa.Network.")
        return network


def _read(path: Path) -> pypsa.Network:
    if path.suffix == ".py":
        raise InputError(f"Name the function that builds the network, as in {path}:build.")
    if not path.exists():
        raise InputError(f"There is no network {path}. Give a file, file.py:function or {CASE_STUDY}.")
    return read_network(path)


def years_label(years: Years) -> str:
    """Return ``"6"`` for a count, ``"2009+2013"`` for a list, and ``"all"`` for a network's own years."""
    if years is None:
        return "all"
    if not isinstance(years, Sequence):
        return str(years)
    return "+".join(map(str, years)) + ("+" if len(years) == 1 else "")


def parse_years(text: str) -> list[Years]:
    """Read labels of `years_label` that commas separate."""
    try:
        return [
            [int(year) for year in part.strip().removesuffix("+").split("+")] if "+" in part else int(part)
            for part in text.split(",")
        ]
    except ValueError:
        raise InputError(
            f"--years needs counts such as 4,6,10 or lists such as 2009+2013,1989+2016, not {text!r}."
        ) from None

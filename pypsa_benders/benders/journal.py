"""The record of a run: a row for each iteration and for each solve."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from pypsa_benders.arrays import Floats


class Row(NamedTuple):
    """A row of ``result.history``."""

    iteration: int
    seconds: float
    lower_bound: float
    upper_bound: float
    gap: float
    estimate: float
    exact: bool
    solves: int
    cuts: int
    master_seconds: float


class Solve(NamedTuple):
    """A row of ``result.solves``, with the sub-problem's number for its scenario and block."""

    iteration: int
    sub: int
    worker: str
    start: float
    seconds: float
    estimate: float
    cut_value: float
    exact: float
    kind: str


@dataclass(frozen=True)
class Iteration:
    """What a callback is given: the columns of ``result.history``, the candidate's first-stage values, and a guess."""

    iteration: int
    seconds: float
    lower_bound: float
    upper_bound: float
    gap: float
    estimate: float
    exact: bool
    solves: int
    cuts: int
    master_seconds: float
    capacities: Floats = field(repr=False)
    estimated_gap: float = float("inf")

    def __getitem__(self, name: str) -> object:
        return vars(self)[name]


@dataclass
class Journal:
    """Grows as the run goes on, and across a resume."""

    history: list[Row] = field(default_factory=list)
    solves: list[Solve] = field(default_factory=list)
    hidden_solves: int = 0

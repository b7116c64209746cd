"""Solve once, or in the rounds that line expansion and a standard in hours need."""

from __future__ import annotations

from pypsa_benders.api.loss_of_load import meet_hours
from pypsa_benders.api.result import Result
from pypsa_benders.api.session import Call, solve_once
from pypsa_benders.api.transmission import expand_lines
from pypsa_benders.errors import UnsupportedError
from pypsa_benders.network.expansion_settings import ExpansionSettings
from pypsa_benders.network.scenarios import Scenarios


def keyword_with_rounds(call: Call, expansion: ExpansionSettings | None) -> str | None:
    """Name a keyword because of which the call solves more than one problem."""
    if expansion is not None:
        return "transmission_iterations"
    return "reliability with 'hours'" if _has_hours(call) else None


def solve_in_rounds(scenarios: Scenarios, call: Call, expansion: ExpansionSettings | None) -> Result:
    """Solve, and fill ``scenarios.joint`` if there is a plan."""
    if expansion is not None and call.model_options.branches:
        raise UnsupportedError("transmission_iterations cannot be combined with branches: PyPSA has one set of lines.")

    def solve(scenarios: Scenarios, call: Call) -> Result:
        return solve_once(scenarios, call) if expansion is None else expand_lines(scenarios, expansion, call)

    return meet_hours(scenarios, call, solve) if _has_hours(call) else solve(scenarios, call)


def _has_hours(call: Call) -> bool:
    standard = call.model_options.reliability
    return standard is not None and standard.hours is not None

"""Solve again and again, with each line's impedance following its capacity."""

from __future__ import annotations

from dataclasses import replace

from pypsa_benders.api.result import Result
from pypsa_benders.api.session import Call, solve_once
from pypsa_benders.api.stop_requests import StopRequests
from pypsa_benders.network.copying import with_own_joint
from pypsa_benders.network.expansion_settings import ExpansionSettings
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.transmission import Grid
from pypsa_benders.network.write.tables import adopt, extendable_capacities
from pypsa_benders.report.text import count
from pypsa_benders.running.stopping import STOPS

# The message is the one record of the rounds that the saved results of all releases have.
_FIXED, _CUT_SHORT = "The bound holds for the lines as fixed after", "The line expansion"


def has_iterated_lines(result: Result) -> bool:
    """Tell whether a result comes from `expand_lines`."""
    return _FIXED in result.message or _CUT_SHORT in result.message


def expand_lines(scenarios: Scenarios, settings: ExpansionSettings, call: Call) -> Result:
    """Run the rounds on copies. The user's network changes only at the end, and only if there is a plan."""
    stops = StopRequests(call)
    grid, working = Grid(scenarios.joint, settings), with_own_joint(scenarios)
    grid.begin(working.joint)
    last, number, change = None, 0, settings.msq_threshold
    # As in PyPSA, the last solve counts towards the least number.
    while number < settings.max_iterations and (
        change >= settings.msq_threshold or number + 1 < settings.min_iterations
    ):
        result, number = solve_once(working, stops.call), number + 1
        if result.status == "ok" and stops.condition is not None:
            result = replace(result, condition=stops.condition)
        if result.status != "ok" or result.condition in STOPS:
            return _cut_short(scenarios, result, last, f"round {number}")
        last, working = result, with_own_joint(working)
        change = grid.follow(working.joint, number)

    grid.fix(working.joint)
    result = solve_once(working, call)
    if result.status != "ok":
        return _cut_short(scenarios, result, last, "the last solve, with the lines fixed")
    costs = grid.release(working)
    added = float(scenarios.weights @ costs)
    unsettled = "" if change < settings.msq_threshold else f", while they still moved by {change:.1%}"
    history = result.history.copy()
    history[["lower_bound", "upper_bound", "estimate"]] += added
    history["gap"] = ((history["upper_bound"] - history["lower_bound"]) / history["upper_bound"].abs()).fillna(
        history["gap"]
    )
    total = result.total_cost + added
    result = replace(
        result,
        message=f"{result.message} {_FIXED} {count(number, 'round')}{unsettled}.",
        total_cost=total,
        lower_bound=result.lower_bound + added,
        gap=(result.total_cost - result.lower_bound) / abs(total) if added and total else result.gap,
        capacities=extendable_capacities(working.joint),
        scenario_costs=result.scenario_costs.assign(investment_cost=result.scenario_costs["investment_cost"] + costs),
        history=history,
    )
    return _delivered(scenarios, result)


def _cut_short(scenarios: Scenarios, result: Result, last: Result | None, when: str) -> Result:
    message = f"{result.message} {_CUT_SHORT} ended early, in {when}."
    if result.status != "ok" and result.condition in STOPS and last is not None:
        message = f"{_CUT_SHORT} was stopped in {when}. The plan is that of the round before."
        result = replace(last, condition=result.condition, timings=result.timings)
    return _delivered(scenarios, replace(result, message=message))


def _delivered(scenarios: Scenarios, result: Result) -> Result:
    if result.status == "ok":
        adopt(scenarios.joint, result.network)
    return replace(result, network=scenarios.joint)

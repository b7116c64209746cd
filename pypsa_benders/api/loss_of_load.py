"""Meet a standard in hours of lost load, which is not convex, by raising the value of lost load where it fails."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_benders.api.result import Result
from pypsa_benders.api.session import Call, without_plan
from pypsa_benders.api.stop_requests import StopRequests
from pypsa_benders.api.value_search import HIGHEST_FACTOR, ValueSearch
from pypsa_benders.api.warm_start import WarmStart
from pypsa_benders.errors import InputError
from pypsa_benders.network.build.survey import survey
from pypsa_benders.network.copying import model_size, with_own_joint
from pypsa_benders.network.fingerprint import fingerprint
from pypsa_benders.network.layout import listing
from pypsa_benders.network.plan.adequacy import shedding_generators
from pypsa_benders.network.plan.adequacy_by_place import loss_of_load_expectation
from pypsa_benders.network.plan.buses import places_by
from pypsa_benders.network.plan.solved_year import first_year, solved_years
from pypsa_benders.network.reliability import SYSTEM, Reliability
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.value_of_lost_load import scale_values_of_lost_load, values_of_lost_load
from pypsa_benders.network.write.tables import adopt
from pypsa_benders.proof.diagnosis import Ending
from pypsa_benders.report.text import count, number, percent, printable
from pypsa_benders.running.progress import Progress
from pypsa_benders.running.stopping import STOPS
from pypsa_benders.warmstart.arrays import as_array

# The values are lowered until they are within this share of ones that fail.
_TOLERANCE = 0.02
# Beyond so many snapshots times assets, a solve takes long, and no value is lowered after so many.
_LARGE, _SOLVES_IF_LARGE = 200_000, 5
_MOST_SOLVES = 40


def meet_hours(scenarios: Scenarios, call: Call, solve: Callable[[Scenarios, Call], Result]) -> Result:
    """Run the rounds on copies. The user's network gets the plan, and the values of lost load that it is optimal at."""
    if not call.options.polish:
        raise InputError("reliability with 'hours' needs the polish, since it counts lost load. Pass polish=True.")
    survey(scenarios, call.model_options)
    digest = fingerprint(scenarios, call.model_options)
    result = _Rounds(scenarios, call, solve).run()
    start_arrays = {name: array for name, array in result.start_arrays.items() if name != "inputs"}
    if start_arrays and digest.is_complete:
        start_arrays["inputs"] = as_array(digest.with_costs)
    timings = result.timings | {"total": time.time() - call.stopper.began}
    return replace(result, start_arrays=start_arrays, timings=timings, keywords=call.model_options.as_record())


class _Rounds:
    def __init__(self, scenarios: Scenarios, call: Call, solve: Callable[[Scenarios, Call], Result]) -> None:
        standard, year = call.model_options.reliability, first_year(scenarios.joint)
        assert standard is not None
        assert standard.hours is not None
        self._scenarios, self._solve, self._by = scenarios, solve, standard.by
        linear = None if standard.energy_share is None else Reliability(standard.energy_share, by=standard.by)
        self._stops = StopRequests(replace(call, model_options=replace(call.model_options, reliability=linear)))
        self._progress = Progress(enabled=call.options.progress, log=call.model_options.log_fn)

        self._place_of = shedding_generators(year)["bus"].map(places_by(year, standard.by))
        free = values_of_lost_load(scenarios.joint, self._place_of.index).loc[lambda values: ~(values > 0)]
        for name in free.index[:1]:
            raise InputError(f"reliability with 'hours' raises the value of lost load, and {name!r} has none above 0.")
        self._search = ValueSearch(standard.hours, _TOLERANCE, pd.Series(1.0, self._place_of.unique()))
        self._standard = f"the standard of {number(standard.hours)} h"
        self._solves = 0

    def run(self) -> Result:
        search, start, accepted = self._search, self._stops.call.start, None
        enough = _SOLVES_IF_LARGE if model_size(self._scenarios) > _LARGE else _MOST_SOLVES
        while True:
            factors = search.factors
            result = self._solve_at(factors, start)
            if result.condition != "optimal" or not (result.polished or self._goes_on()):
                return self._cut_short(result, factors, accepted)
            hours = loss_of_load_expectation(solved_years(result.network), self._by).reindex(factors.index)
            self._progress.note(f"Solve {self._solves} loses load for {self._worst(hours)}.")
            if search.take(hours):
                accepted = result
            if accepted is not None and (search.is_over or self._solves >= enough):
                return self._met(accepted)
            if search.is_over or self._solves >= _MOST_SOLVES:
                return self._not_met(hours, factors)
            if not self._goes_on():
                return self._cut_short(result, factors, accepted)
            start = WarmStart.of(result)

    def _goes_on(self) -> bool:
        return self._stops.condition is None

    def _solve_at(self, factors: pd.Series, start: WarmStart | None) -> Result:
        working = with_own_joint(self._scenarios)
        scale_values_of_lost_load(working.joint, self._place_of.map(factors))
        self._solves += 1
        return self._solve(working, replace(self._stops.call, start=start))

    def _met(self, result: Result) -> Result:
        assert self._search.accepted is not None
        result = self._delivered(result, self._search.accepted)
        values = result.values_of_lost_load
        if values.empty:
            return replace(
                result, message=f"{result.message} It meets {self._standard} at the given values of lost load."
            )
        by_place = values.groupby(self._place_of, sort=False).max()
        listed = ", ".join(f"{number(value, 5)}{self._at(place)}" for place, value in by_place.items())
        sentences = (
            f"To meet {self._standard}, the value of lost load was raised to {listed}. The plan is the optimum at "
            f"these values, which lie at most {percent(self._search.excess)} above ones that failed, after "
            f"{count(self._solves, 'solve')}."
        )
        return replace(result, message=f"{result.message} {sentences}")

    def _not_met(self, hours: pd.Series, factors: pd.Series) -> Result:
        message = (
            f"No value of lost load that was tried meets {self._standard}. At {number(factors[hours.idxmax()])} times "
            f"the given value, load is still lost for {self._worst(hours)}."
        )
        if factors.max() >= HIGHEST_FACTOR:
            message += " The capacities that may be built do not suffice there."
        return without_plan(self._scenarios, self._stops.call, Ending("infeasible", message))

    def _cut_short(self, result: Result, factors: pd.Series, accepted: Result | None) -> Result:
        """End with the best plan that meets the standard, or else with the latest, which is not known to."""
        condition = self._stops.condition or result.condition
        if accepted is not None:
            met = self._met(accepted)
            met = replace(met, message=f"{met.message} The search for lower values ended early.")
            return replace(met, condition=condition) if condition in STOPS else met
        result = self._delivered(result, factors)
        unknown = f" The run ended before any plan was shown to meet {self._standard}." * (result.status == "ok")
        return replace(result, condition=condition, message=result.message + unknown)

    def _delivered(self, result: Result, factors: pd.Series) -> Result:
        joint, of_generator = self._scenarios.joint, self._place_of.map(factors)
        if result.status != "ok":
            return replace(result, network=joint)
        scale_values_of_lost_load(joint, of_generator)
        adopt(joint, result.network)
        values = values_of_lost_load(joint, of_generator.index[~np.isclose(of_generator, 1.0)])
        return replace(result, network=joint, values_of_lost_load=values)

    def _worst(self, hours: pd.Series) -> str:
        failing = hours[hours > self._search.standard].sort_values(ascending=False)
        shown = failing if len(failing) else hours.nlargest(1)
        return listing([f"{number(own)} h{self._at(place)}" for place, own in shown.items()])

    def _at(self, place: object) -> str:
        return "" if self._by == SYSTEM else f" in {printable(place, 40)}"

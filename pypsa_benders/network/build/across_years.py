"""What ``expected``, ``reliability``, ``carry_over`` and ``branches`` add to one year's model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Ints
from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.network.build.branches import Groups, check_branches, groups_of, in_branches
from pypsa_benders.network.build.carry_over import Carried, carried_storages, with_carried_levels
from pypsa_benders.network.build.draft import Draft
from pypsa_benders.network.build.energy_share import RELIABILITY, EnergyShare
from pypsa_benders.network.build.expected import with_expected_limits
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.plan.adequacy import shedding_generators
from pypsa_benders.network.plan.buses import places_by
from pypsa_benders.network.plan.solved_year import SolvedYear, first_year
from pypsa_benders.network.scenarios import Scenarios


@dataclass(frozen=True)
class AcrossYears:
    """All that one ``year`` needs to know of the others: that there are some, and the name of the ``previous`` one."""

    year: str
    previous: str
    expected: tuple[str, ...]
    carried: Carried
    energy_share: EnergyShare | None
    groups: Groups

    @classmethod
    def of(cls, scenarios: Scenarios, options: ModelOptions, name: str, window: Ints | None) -> AcrossYears:
        joint, standard, energy_share = scenarios.joint, options.reliability, None
        if standard is not None and standard.energy_share is not None:
            rows = np.arange(len(joint.snapshots)) if scenarios.positions is None else scenarios.positions[name]
            year = SolvedYear(joint, name, 1.0, np.asarray(rows if window is None else rows[window]))
            by_period = bool(options.multi_investment_periods)
            energy_share = EnergyShare.of(year, standard.energy_share, standard.by, by_period=by_period)
        previous = scenarios.names[scenarios.names.index(name) - 1]
        # A single year follows itself, which is what a cyclic storage does anyway.
        carried = carried_storages(joint, options.carry_over) if options.carry_over and previous != name else {}
        groups = groups_of(joint, options.branches, name) if options.branches else {}
        return cls(name, previous, options.expected, carried, energy_share, groups)

    def applied_to(self, draft: Draft) -> Draft:
        expected = self.expected
        if self.energy_share is not None:
            draft = self.energy_share.added_to(draft)
            expected = (*expected, RELIABILITY)
        draft = with_expected_limits(draft, dict.fromkeys(expected), self.year)
        return in_branches(with_carried_levels(draft, self.carried, self.year, self.previous), self.groups)


def check_across_years(scenarios: Scenarios, options: ModelOptions, windows: list[Ints | None]) -> None:
    """Raise for what the tables show to be wrong with these keywords."""
    check_branches(scenarios, options)
    if options.reliability is not None:
        year = first_year(scenarios.joint)
        places_by(year, options.reliability.by)
        if shedding_generators(year).empty:
            raise InputError(
                "reliability limits lost load, and the network has no load shedding. Add a generator with the carrier "
                "'load shedding' and the value of lost load as its marginal_cost to each bus with demand."
            )
    if not options.carry_over:
        return
    carried_storages(scenarios.joint, options.carry_over)
    if options.multi_investment_periods:
        raise UnsupportedError("carry_over is not supported with investment periods, whose levels follow each other.")
    if not np.allclose(scenarios.weights, scenarios.weights[0], rtol=1e-9, atol=0):
        least, most = (scenarios.names[int(pick(scenarios.weights))] for pick in (np.argmin, np.argmax))
        raise UnsupportedError(
            f"carry_over needs equal weights, since each year comes once in the cycle. {least!r} has the weight "
            f"{scenarios.weights.min():.6g}, and {most!r} has {scenarios.weights.max():.6g}."
        )
    if min(len(scenarios.joint.snapshots if window is None else window) for window in windows) < 2:
        raise UnsupportedError("carry_over needs at least two snapshots a year.")

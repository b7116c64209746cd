"""Investments that adapt to the scenario: from some period on, each group of scenarios has its own capacities.

First-stage columns of equal name are one variable. So a year's model only adds its group to the names of the capacities
that are built from that period on.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from pypsa.descriptors import nominal_attrs

from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.network.branches import Branches
from pypsa_benders.network.build.draft import Draft
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import listing, spans
from pypsa_benders.network.plan.solved_year import first_year
from pypsa_benders.network.scenarios import Network, Scenarios

Groups = Mapping[str, pd.Series]  # by component and asset, the group whose capacity a scenario has


def groups_of(network: Network, branches: Branches, scenario: str) -> Groups:
    """Return a scenario's group for each asset whose ``build_year`` is a period with branches, or later."""
    year, found = first_year(network), {}
    for component in nominal_attrs:
        built = year.static(component)["build_year"]
        groups = pd.Series("", built.index, object)
        for period in branches:
            groups[built >= period] = f"{branches.group_of(scenario, period)} from {period}"
        if (groups != "").any():
            found[component] = groups[groups != ""]
    return found


def in_branches(draft: Draft, groups: Groups) -> Draft:
    """Note the group of each first-stage column of these assets."""
    if not groups:
        return draft
    own = np.full(len(draft.cost), "", object)
    for family, span in spans(draft.columns.families):
        of_assets = groups.get(family.name.partition("-")[0])
        if of_assets is not None and "name" in family.axes and draft.shared[span].any():
            by_asset = of_assets.reindex(family.axes["name"], fill_value="").to_numpy()
            own[span] = by_asset[family.along("name", np.arange(len(by_asset)))]
    return replace(draft, groups=tuple(own[draft.shared]))


def check_branches(scenarios: Scenarios, options: ModelOptions) -> None:
    """Raise unless each period's groups hold every scenario once, and split the groups of the periods before."""
    branches, network = options.branches, scenarios.joint
    if not branches:
        return
    if not options.multi_investment_periods:
        raise InputError("branches needs investment periods. Pass multi_investment_periods=True.")
    if options.extra_functionality is not None or scenarios.is_prepared:
        raise UnsupportedError(
            "branches cannot be combined with extra_functionality or a prepared model, in which all scenarios have one "
            "set of capacities. Add your constraints with each_year."
        )
    weights, before = pd.Series(scenarios.weights, scenarios.names), None
    for period, groups in branches.items():
        if period not in network.periods:
            raise InputError(f"branches names the period {period}, and the network has {network.periods.tolist()}.")
        named = pd.Index([name for members in groups.values() for name in members], dtype=object)
        faults = {
            "name {}, which is no scenario": named.difference(weights.index),
            "hold {} more than once": named[named.duplicated()].unique(),
            "leave out {}": weights.index.difference(named),
        }
        for words, names in faults.items():
            if len(names):
                raise InputError(f"The branches of {period} {words.format(listing(list(map(repr, names))))}.")
        for group, members in groups.items():
            if not weights[list(members)].sum() > 0:
                raise InputError(f"The branch {group!r} of {period} has no probability, so nothing decides its plan.")
            if before is not None and len({branches.group_of(name, before) for name in members}) > 1:
                raise InputError(f"The branch {group!r} of {period} joins scenarios that {before} has parted.")
        before = period

"""Place what the plan expects of a year's future at the columns and rows of that year's model."""

from __future__ import annotations

import numpy as np

from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.methods.rolling import EndValues, Expectations
from pypsa_benders.network.build.pricing import Prices, of_rows
from pypsa_benders.network.constraint_names import public_names
from pypsa_benders.network.layout import NO_ENTRY, SNAPSHOT, Layout, by_snapshot, listing, spans
from pypsa_benders.network.plan.adequacy import sheds_energy
from pypsa_benders.network.plan.solved_year import SolvedYear
from pypsa_benders.network.plan.storage_values import Outlook
from pypsa_benders.network.storages import STORAGES
from pypsa_benders.problem.model import ScenarioModel


def expectations_of(
    model: ScenarioModel, layout: Layout, outlook: Outlook, plan_duals: Prices, year: SolvedYear
) -> Expectations:
    """Start each cyclic storage at the plan's mean level, and value each storage by the plan's curves."""
    _check_windows_suffice(layout)
    assumed, duals = np.clip(0.0, model.lower, model.upper), np.full(len(model.row_lower), np.nan)
    names = public_names(layout.rows)
    for family, span in spans(layout.rows):
        if names.get(family.name) in plan_duals and SNAPSHOT not in family.axes:
            duals[span] = of_rows(family, plan_duals[names[family.name]])

    windows = len(outlook.ends)
    parts: list[list[EndValues]] = [[] for _ in range(windows)]
    for kind, storage in STORAGES.items():
        levels = by_snapshot(layout.columns, f"{kind}-{storage.level}")
        levels = levels.loc[:, (levels != NO_ENTRY).all()]
        if levels.empty:
            continue
        curves = outlook.curves.get(kind)
        for name in levels.columns.difference([] if curves is None else curves.names)[:1]:
            raise InputError(f"horizon values stored energy by the plan's years, and they lack the {kind} {name!r}.")
        assert curves is not None
        own, columns = curves.names.get_indexer(levels.columns), levels.to_numpy()
        is_cyclic = year.static(kind)[storage.cyclic][levels.columns].to_numpy(bool)
        assumed[columns[-1]] = curves.levels[0, own].mean(axis=-1)
        first_balances = by_snapshot(layout.rows, f"{kind}-energy_balance")[levels.columns].to_numpy()[0]
        if model.steps > 1 and is_cyclic.any():
            # The dual of a first balance is the value of the energy that it takes from the last snapshot.
            taken = model.matrix[first_balances[is_cyclic], columns[-1, is_cyclic]]
            duals[first_balances[is_cyclic]] = np.sign(taken) * curves.values[-1, own[is_cyclic]].mean(axis=-1)
        kinks, slopes = curves.kinks[1:, own], curves.slopes[1:, own]
        for window, end in enumerate(outlook.ends):
            # As in the plan, only a cyclic storage has a future after the year. A single window closes its cycle.
            valued = is_cyclic & (windows > 1) if window + 1 == windows else np.ones(len(own), bool)
            parts[window].append(EndValues(columns[end - 1, valued], kinks[window, valued], slopes[window, valued]))

    shedding = np.zeros(len(model.cost), bool)
    dispatch = by_snapshot(layout.columns, "Generator-p")
    lost = dispatch.loc[:, dispatch.columns.isin(year.static("Generator").index[sheds_energy(year)])].to_numpy()
    shedding[lost[lost != NO_ENTRY]] = True
    integer = np.zeros(len(model.cost), bool) if layout.integer is None else layout.integer
    return Expectations(outlook.ends, list(map(_joined, parts)), assumed, duals, shedding & (model.cost > 0), integer)


def _check_windows_suffice(layout: Layout) -> None:
    """Refuse a variable without snapshots that belongs to the operation. No window could choose it."""
    of_pypsa = ("_nom", "-n_mod", "objective_constant")
    timeless = [
        family.name
        for family in layout.columns
        if SNAPSHOT not in family.axes and family.count and not family.name.endswith(of_pypsa)
    ]
    own = [name for name in timeless if "piecewise" not in name]
    if own:
        raise UnsupportedError(f"horizon is not supported with a variable that has no snapshots: {listing(own)}.")


def _joined(parts: list[EndValues]) -> EndValues:
    if not parts:
        return EndValues(np.empty(0, int), np.empty((0, 1)), np.empty((0, 2)))
    columns, kinks, slopes = zip(*((part.columns, part.kinks, part.slopes) for part in parts), strict=True)
    return EndValues(np.concatenate(columns), np.concatenate(kinks), np.concatenate(slopes))

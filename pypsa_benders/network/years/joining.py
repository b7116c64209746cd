"""Join weather years into one stochastic network."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.network.copying import copy_attributes, from_network
from pypsa_benders.network.origin import Origin
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.years.axis import covering_axis, same_weightings
from pypsa_benders.network.years.year import Year, match_assets

_MOST_UNUSED_BYTES = 4e9


def frame_of(network: pypsa.Network) -> pypsa.Network:
    """Return a new network with only the name, map data, metadata and the user's attributes of ``network``."""
    with quiet():
        frame = pypsa.Network(name=network.name)
        frame.meta = copy.deepcopy(network.meta)
        if network.crs != frame.crs:
            frame.crs = network.crs
        if not network.has_scenarios:
            frame.components["Shape"].static = network.components["Shape"].static.copy()
    copy_attributes(network, frame)
    return frame


def join(years: dict[str, Year], weights: Floats, joint: pypsa.Network) -> Scenarios:
    """Fill the empty network ``joint`` with the years, whose series are given up on the way."""
    first, *others = years.values()
    match_assets([first, *others])
    for year in others:
        _check_periods(first, year)
    varying = {name: {key: table.columns for key, table in year.series.items()} for name, year in years.items()}
    axis, positions = first.weightings, None
    if not all(same_weightings(first.weightings, year.weightings) for year in others):
        axis, places = covering_axis([year.weightings for year in years.values()])
        _check_size(axis, [first, *others])
        positions = dict(zip(years, places, strict=True))
        for year in years.values():
            annuitize(year)
            _spell_out_availability(year)
    keys = list(dict.fromkeys(key for year in years.values() for key in year.series))
    fill(joint, years, weights, axis, positions)
    in_joint = {key: joint.components[key[0]].dynamic[key[1]].columns.unique(-1) for key in keys}

    def origin(name: str, year: Year) -> Origin:
        constants = {key: list(in_joint[key].difference(varying[name].get(key, []))) for key in keys}
        return replace(
            year.origin,
            weightings=year.weightings.copy(),
            positions=None if positions is None else positions[name],
            constants={key: names for key, names in constants.items() if names},
        )

    return from_network(joint, {name: origin(name, year) for name, year in years.items()})


def fill(
    joint: pypsa.Network,
    years: dict[str, Year],
    weights: Floats,
    axis: pd.DataFrame,
    positions: dict[str, Ints] | None = None,
) -> None:
    """Make the empty network ``joint`` stochastic, from years whose assets already match."""
    first = next(iter(years.values()))
    with quiet():
        joint.set_snapshots(axis.index.copy())
        joint.snapshot_weightings = axis.set_axis(joint.snapshots).copy()
        if first.period_weightings is not None:
            joint.investment_period_weightings = first.period_weightings.copy()
        for component in {"Link", "Process"} & set(first.static):
            # Only add() tells PyPSA about further ports.
            ports = first.static[component].filter(regex=r"^bus\d+$")
            joint.add(component, ports.index, **ports)
        joint.set_scenarios(dict(zip(years, weights, strict=True)))
    for component in first.static:
        target = joint.components[component]
        table = pd.concat({name: year.static[component] for name, year in years.items()})
        outputs = target.static.columns.difference(table.columns, sort=False)
        table = table.assign(**{column: target.defaults["default"].get(column) for column in outputs})
        order = target.static.columns.union(table.columns, sort=False)
        types = target.static.dtypes[outputs].to_dict()
        target.static = table[order].astype(types).rename_axis(["scenario", "name"])
    for key in dict.fromkeys(key for year in years.values() for key in year.series):
        component, attribute = key
        joint.components[component].dynamic[attribute] = _joined_series(years, key, joint.snapshots, positions)


def annuitize(year: Year) -> None:
    """Turn overnight costs into capital costs, which do not depend on the length of the time axis."""
    length = year.weightings["objective"].sum() / 8760
    for component, table in year.static.items():
        if "overnight_cost" not in table or (given := table["overnight_cost"].notna()).sum() == 0:
            continue
        if (lacking := given & table["discount_rate"].isna()).any():
            raise InputError(
                f"{component} {lacking.idxmax()!r} in {year.label} has overnight_cost but no discount_rate."
            )
        cost = pypsa.costs.periodized_cost(
            table["capital_cost"], table["overnight_cost"], table["discount_rate"], table["lifetime"], nyears=length
        )
        year.static[component] = table.assign(capital_cost=cost, overnight_cost=np.nan)


def _joined_series(
    years: dict[str, Year], key: tuple[str, str], snapshots: pd.Index, positions: dict[str, Ints] | None
) -> pd.DataFrame:
    component, attribute = key
    tables = {name: year.series.pop(key, pd.DataFrame()) for name, year in years.items()}
    first = next(iter(years.values()))
    varying = set().union(*(table.columns for table in tables.values()))
    assets = pd.Index([asset for asset in first.static[component].index if asset in varying], dtype=object)
    default = first.defaults[component].get(attribute, np.nan)
    unused = 0.0 if attribute == "p_max_pu" else default
    values = np.full((len(snapshots), len(years), len(assets)), unused, dtype=float)
    for place, (name, year) in enumerate(years.items()):
        table = tables.pop(name)
        rows = slice(None) if positions is None else positions[name]
        # Where this year has no series for an asset, its static value holds.
        static = year.static[component]
        block = np.empty((len(year.weightings), len(assets)))
        block[:] = static.loc[assets, attribute].to_numpy(float) if attribute in static else default
        if (present := assets.isin(table.columns)).any():
            block[:, present] = table.reindex(year.weightings.index)[assets[present]].to_numpy(float)
        values[rows, place] = block
    columns = pd.MultiIndex.from_product([list(years), assets], names=["scenario", "name"])
    return pd.DataFrame(values.reshape(len(snapshots), -1), index=snapshots, columns=columns, copy=False)


def _spell_out_availability(year: Year) -> None:
    """Make ``p_max_pu`` a series, so that snapshots which a year does not use show no curtailment."""
    for component in [name for name, table in year.static.items() if "p_max_pu" in table]:
        given = year.series.get((component, "p_max_pu"), year.weightings.iloc[:, :0])
        constant = year.static[component]["p_max_pu"].drop(given.columns, errors="ignore")
        values = np.broadcast_to(constant.to_numpy(float), (len(given), len(constant)))
        spelt_out = pd.DataFrame(values, index=given.index, columns=constant.index)
        year.series[component, "p_max_pu"] = pd.concat([given, spelt_out], axis=1)


def _check_periods(first: Year, year: Year) -> None:
    one, other = first.period_weightings, year.period_weightings
    if one is None and other is None:
        return
    if one is None or other is None or not one.index.equals(other.index) or not same_weightings(one, other):
        raise InputError(f"{year.label} and {first.label} differ in their investment periods or their weights.")
    periods = [each.weightings.index.get_level_values(0) for each in (first, year)]
    if not periods[0].equals(periods[1]) or not same_weightings(first.weightings, year.weightings):
        raise UnsupportedError(
            f"{year.label} and {first.label} differ in the number or the weightings of their snapshots. "
            "With investment periods, these must be the same in all years."
        )


def _check_size(axis: pd.DataFrame, years: list[Year]) -> None:
    unused_rows = sum(len(axis) - len(year.weightings) for year in years)
    assets = sum(len(table) for name, table in years[0].static.items() if not name.endswith("Type"))
    # Inputs and results come to about four series an asset.
    unused_bytes = unused_rows * assets * 4 * 8
    if unused_bytes > _MOST_UNUSED_BYTES and len(axis) > 2 * max(len(year.weightings) for year in years):
        raise UnsupportedError(
            "The years differ in their snapshot weightings, so one network that holds them all needs "
            f"{len(axis)} snapshots and about {unused_bytes / 1e9:.0f} GB more memory. "
            "Aggregate all years to the same time steps."
        )

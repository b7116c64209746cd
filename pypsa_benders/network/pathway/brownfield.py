"""Put what earlier horizons have built into a later horizon's network."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pypsa.descriptors import nominal_attrs

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.network import private
from pypsa_benders.network.copying import with_own_joint
from pypsa_benders.network.layout import listing
from pypsa_benders.network.outputs import clear_outputs, output_series
from pypsa_benders.network.pathway.vintages import Vintage, existing_minimum, extendable, is_grid, successors, vintages
from pypsa_benders.network.plan.buses import ports
from pypsa_benders.network.plan.solved_year import SolvedYear, all_years, first_year
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.scenarios import Network, Scenarios


def with_earlier_assets(scenarios: Scenarios, horizon: int, earlier: Mapping[int, Network]) -> Scenarios:
    """Return a copy of a horizon's years with the vintages of the ``earlier`` solved networks, and with their grid."""
    found = [each for built, solved in earlier.items() for each in vintages(built, solved, horizon, scenarios.joint)]
    scenarios = with_own_joint(scenarios)
    network = scenarios.joint
    with quiet():
        clear_outputs(network)
        for vintage in found:
            _check_fits(network, vintage)
            _add_assets(network, vintage)
            _take_off_potentials(network, vintage)
        for built, solved in earlier.items():
            _keep_grid(network, horizon, built, solved)
        private.register_ports(network)
    return scenarios


def _check_fits(network: Network, vintage: Vintage) -> None:
    component, old, new = vintage.component, first_year(vintage.network), first_year(network)
    built = f"that {vintage.horizon} has built"
    for name in vintage.names.intersection(new.static(component).index)[:1]:
        raise InputError(f"It has a {component} {name!r}, which is the name for an asset {built}. Rename it.")
    buses = ports(old.static(component).loc[vintage.sizes.index]).stack().dropna()
    for (name, _), bus in buses[(buses != "") & ~buses.isin(new.static("Bus").index)].items():
        raise InputError(f"It lacks the bus {bus!r} of the {component} {name!r} {built}.")
    for attribute, curves in vintage.network.components[component].piecewise.items():
        if not curves.empty and len(names := vintage.sizes.index.intersection(curves.columns.unique(0))):
            raise UnsupportedError(
                f"The {component} {names[0]!r} {built} has a piecewise {attribute}. Pass a brownfield step of your own."
            )


def _add_assets(network: Network, vintage: Vintage) -> None:
    """Give each year the assets as that year had them. A new year takes its series from their successors."""
    component, nominal, chosen = vintage.component, nominal_attrs[vintage.component], vintage.sizes.index
    years, old_years = all_years(network), {year.name: year for year in all_years(vintage.network)}
    sources = [old_years.get(year.name, next(iter(old_years.values()))) for year in years]
    source = vintage.network.components[component]
    attributes = [
        name
        for name, table in source.dynamic.items()
        if name not in output_series(source) and len(chosen.intersection(table.columns.unique(-1)))
    ]
    for attribute in attributes:
        varying = chosen[chosen.isin(source.dynamic[attribute].columns.unique(-1))]
        columns = vintage.names[chosen.get_indexer(varying)]
        tables = [
            pd.DataFrame(_series(vintage, old, year, attribute, varying), network.snapshots, columns)
            for old, year in zip(sources, years, strict=True)
        ]
        dynamic = network.components[component].dynamic
        added = _stacked(network, tables, axis=1)
        has_own = attribute in dynamic and len(dynamic[attribute].columns)
        dynamic[attribute] = pd.concat([dynamic[attribute], added], axis=1) if has_own else added

    fixed = {nominal: vintage.sizes, f"{nominal}_extendable": False, f"{nominal}_set": np.nan, f"{nominal}_opt": 0.0}
    fixed |= {f"{nominal}_min": 0.0, f"{nominal}_max": np.inf, "build_year": vintage.horizon}
    rows = [old.static(component).loc[chosen].assign(**fixed).set_axis(vintage.names) for old in sources]
    _append(network, component, rows)
    carriers = sources[0].static("Carrier").index.intersection(rows[0].get("carrier", pd.Series()).unique())
    if len(lacking := carriers.difference(first_year(network).static("Carrier").index)):
        _append(network, "Carrier", [old.static("Carrier").loc[lacking] for old in sources])


def _series(vintage: Vintage, old: SolvedYear, new: SolvedYear, attribute: str, names: pd.Index) -> Floats:
    component = vintage.component
    hours = [year.network.snapshot_weightings["generators"].to_numpy() for year in (old, new)]
    if old.name == new.name and np.array_equal(*hours):
        return _values(old, component, attribute, names)
    if len(lost := names[vintage.successors[names].isna()]):
        raise InputError(
            f"Its year {new.name!r} is none of {vintage.horizon}, or has another time axis. So the {component} "
            f"{listing(list(map(repr, lost)), 3)} of {vintage.horizon} needs an asset of its name for its {attribute}."
        )
    return _values(new, component, attribute, pd.Index(vintage.successors[names]))


def _values(year: SolvedYear, component: str, attribute: str, names: pd.Index) -> Floats:
    return year.series(component, attribute)[:, year.static(component).index.get_indexer(names)]


def _stacked(network: Network, tables: list[pd.DataFrame], axis: int) -> pd.DataFrame:
    """Put a table for each year together, with the labels that the network's own tables have."""
    if not network.has_scenarios:
        return tables[0].rename_axis("name", axis=axis)
    return pd.concat(tables, axis=axis, keys=network.scenarios, names=["scenario", "name"])


def _append(network: Network, component: str, rows: list[pd.DataFrame]) -> None:
    """Add each year's rows. A column that only one side has, such as a link's third port, gets its default."""
    target, added = network.components[component], _stacked(network, rows, axis=0)
    own = target.static

    def filled(table: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
        defaults = {name: _default(target.defaults, name, other[name]) for name in other if name not in table}
        return table.assign(**defaults)

    table = pd.concat([filled(own, added), filled(added, own)]) if len(own) else filled(added, own)
    if network.has_scenarios:
        table = table.iloc[np.argsort(network.scenarios.get_indexer(table.index.get_level_values(0)), kind="stable")]
    target.static = table


def _default(defaults: pd.DataFrame, name: str, values: pd.Series) -> object:
    # The attributes of a further port, such as efficiency2, are like those of the first.
    for known in (name, name.rstrip("0123456789")):
        if known in defaults.index:
            return defaults.at[known, "default"]
    return {"f": np.nan, "i": 0, "b": False}.get(values.dtype.kind, "")


def _take_off_potentials(network: Network, vintage: Vintage) -> None:
    """Lower the successors' upper limits, and the limits on a carrier's extendable capacity, by what is in service."""
    component, nominal = vintage.component, nominal_attrs[vintage.component]
    static = network.components[component].static
    used = vintage.sizes.groupby(vintage.successors).sum().reindex(static.index.get_level_values(-1), fill_value=0.0)
    highest = static[f"{nominal}_max"]
    static[f"{nominal}_max"] = np.maximum(
        highest - used.to_numpy(), np.minimum(existing_minimum(static, nominal), highest)
    )

    built = first_year(vintage.network).static(component).loc[vintage.sizes.index]
    carrier, bus = built.get("carrier", pd.Series("", built.index)), ports(built).iloc[:, 0]
    limits = network.components["GlobalConstraint"].static
    for key, limit in limits[limits["type"] == "tech_capacity_expansion_limit"].iterrows():
        counts = (carrier == limit["carrier_attribute"]) & ((bus == limit["bus"]) | (not limit["bus"]))
        limits.loc[key, "constant"] = max(limit["constant"] - vintage.sizes[counts].sum(), 0.0)
    buses = network.components["Bus"].static
    for name, sizes in vintage.sizes.groupby(carrier):
        at_buses = sizes.groupby(bus).sum().reindex(buses.index.get_level_values(-1), fill_value=0.0).to_numpy()
        for column in buses.columns.intersection([f"nom_min_{name}", f"nom_max_{name}"]):
            buses[column] = (buses[column] - at_buses).clip(lower=0)


def _keep_grid(network: Network, horizon: int, built: int, solved: Network) -> None:
    """Make the size of each branch of the grid its successor's least."""
    old = first_year(solved)
    for component in ("Line", "Transformer", "Link"):
        planned, nominal = extendable(old, component), nominal_attrs[component]
        planned, static = planned[is_grid(planned, component)], network.components[component].static
        names = successors(planned.index, built, horizon, static.index.unique(-1))
        sizes = planned[f"{nominal}_opt"].groupby(names).sum()
        least = sizes.reindex(static.index.get_level_values(-1), fill_value=-np.inf).to_numpy(float)
        grows = static[f"{nominal}_extendable"].to_numpy(bool)
        static[nominal] = static[nominal].where(grows, np.maximum(static[nominal], least))
        for side in (f"{nominal}_min", f"{nominal}_max"):
            static[side] = static[side].mask(grows, np.maximum(static[side], least))

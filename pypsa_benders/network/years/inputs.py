"""The entrance: every way to pass weather years becomes one `Scenarios`."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
import xarray as xr

from pypsa_benders.errors import InputError
from pypsa_benders.network.copying import from_network
from pypsa_benders.network.prepared import Prepared
from pypsa_benders.network.read.files import locate, read_network
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.years.joining import frame_of, join
from pypsa_benders.network.years.split import several_years_in, split, start_month
from pypsa_benders.network.years.weights import probabilities, scenario_name
from pypsa_benders.network.years.year import Year

_ONE = (pypsa.Network, str, os.PathLike)
_UNNAMED = ("", "Unnamed Network")
_MOST_NAMES = 3


def gather(
    source: Any, *, weights: Any = None, split_years: bool | int | str | None = None, snapshots: Any = None
) -> Scenarios:
    """Bring the user's input into the one shape that the rest of the package reads.

    Parameters
    ----------
    source
        A network or its path; a list or mapping of them, one a year; or a ``NetworkCollection``.
    weights
        For several years: a list, or a mapping by name. They are scaled to sum to 1, and equal by default.
    split_years
        Split one network into years that start in January (``True``) or in the given month.
    snapshots
        The snapshots to be solved. If they reach over several years of one time axis, only they are split.
    """
    if isinstance(source, Prepared):
        return replace(from_network(source.network), given=(source.network,), is_prepared=True)
    month = start_month(split_years)
    members = {"": source} if isinstance(source, _ONE) else _members(source)
    if month is not None and len(members) > 1:
        raise InputError(f"split_years cuts one network into years, but {len(members)} networks were passed.")
    if isinstance(source, _ONE) or month is not None:
        (member,) = members.values()
        scenarios = _from_one(_load(member), _label(member, "the network"), weights, month, snapshots)
    else:
        scenarios = _from_many(members, weights)
    given = tuple(each for each in members.values() if isinstance(each, pypsa.Network))
    files = tuple(locate(each) for each in members.values() if not isinstance(each, pypsa.Network))
    return replace(scenarios, given=given, files=files)


def regathered(scenarios: Scenarios, years: Mapping[str, pypsa.Network]) -> Scenarios:
    """Join changed copies of the years again, with their weights and their risk preference."""
    if not scenarios.joint.has_scenarios:
        (network,) = years.values()
        return replace(from_network(network), has_chosen=scenarios.has_chosen)
    joined = _from_many(dict(years), scenarios.weights.tolist())
    if scenarios.risk is not None:
        joined.joint.set_risk_preference(alpha=scenarios.risk.alpha, omega=scenarios.risk.omega)
    return replace(joined, risk=scenarios.risk, has_chosen=scenarios.has_chosen)


def _from_one(network: pypsa.Network, label: str, weights: Any, month: int | None, snapshots: Any = None) -> Scenarios:
    if month is not None:
        kept = several_years_in(network, month, snapshots)
        years = split(network, label, month, kept)
        return replace(join(years, probabilities(weights, list(years)), frame_of(network)), has_chosen=kept is not None)
    if weights is None:
        return from_network(network)
    if network.has_scenarios:
        raise InputError(f"weights cannot be passed, since {label} has scenario weights of its own.")
    raise InputError("weights needs several years: pass one network a year, or set split_years.")


def _from_many(members: dict[str, Any], weights: Any) -> Scenarios:
    shares = probabilities(weights, list(members))
    # A mistyped path should not wait for the files before it to be read.
    for member in members.values():
        if not isinstance(member, pypsa.Network):
            locate(member)
    years: dict[str, Year] = {}
    joint = None
    for name, member in members.items():
        network, label = _load(member), _label(member, f"network {name!r}")
        if len(members) == 1 and network.has_scenarios:
            return _from_one(network, label, weights, None)
        years[name] = Year.of(network, label)
        if joint is None:
            joint = frame_of(network)
        del network
    assert joint is not None
    joint.name = _joint_name([str(year.origin.name) for year in years.values()])
    return join(years, shares, joint)


def _joint_name(names: list[str]) -> str:
    """Name the network of all years: as they are named if they agree, and otherwise after no single one."""
    distinct = list(dict.fromkeys(names))
    if len(distinct) == 1:
        return distinct[0]
    if any(name in _UNNAMED for name in distinct):
        return _UNNAMED[-1]
    if len(distinct) > _MOST_NAMES:
        return f"{distinct[0]}, …, {distinct[-1]}"
    return f"{', '.join(distinct[:-1])} and {distinct[-1]}"


def _members(source: Any) -> dict[str, Any]:
    """Return the networks or paths of a container, by scenario name."""
    if isinstance(source, pypsa.NetworkCollection):
        source = source.networks
    if isinstance(source, xr.Dataset | xr.DataArray):
        raise InputError("xarray data is not a network. Build one with stochastic_network(base, data).")
    if isinstance(source, Mapping | pd.Series):
        names = [scenario_name(key) for key, _ in source.items()]
        members = [member for _, member in source.items()]
    elif isinstance(source, Iterable) and not isinstance(source, bytes | Set):
        names, members = None, list(source)
    else:
        raise InputError(
            f"Expected a pypsa.Network, a path, or a list or mapping of them, not {type(source).__name__}."
        )
    if not members:
        raise InputError("No networks were passed: the list or mapping is empty.")
    for place, member in enumerate(members, start=1):
        if not isinstance(member, _ONE):
            raise InputError(f"Entry {place} must be a pypsa.Network or a path, not {type(member).__name__}.")
    names = names or _names(members)
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"Each year needs a name of its own, but two are named {name!r}.")
    return dict(zip(names, members, strict=True))


def _names(members: list[Any]) -> list[str]:
    """Return the first kind of name that tells all members apart."""
    own, folders, calendar = zip(*map(_possible_names, members), strict=True)
    for names in (own, *zip(*folders, strict=False), calendar):
        if "" not in names and len(set(names)) == len(members):
            return list(names)
    return [f"{name or 'year'}-{place}" for place, name in enumerate(own, start=1)]


def _possible_names(member: Any) -> tuple[str, list[str], str]:
    if isinstance(member, pypsa.Network):
        dated = isinstance(member.snapshots, pd.DatetimeIndex)
        name = "" if member.name in _UNNAMED else str(member.name)
        return name, [], str(member.snapshots[0].year) if dated else ""
    path = locate(member)
    return path.name if path.is_dir() else path.stem, [folder.name for folder in path.parents], ""


def _load(member: Any) -> pypsa.Network:
    return member if isinstance(member, pypsa.Network) else read_network(member)


def _label(member: Any, otherwise: str) -> str:
    return otherwise if isinstance(member, pypsa.Network) else str(Path(member))

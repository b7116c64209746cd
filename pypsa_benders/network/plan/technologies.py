"""The technology that each asset counts towards."""

from __future__ import annotations

import pandas as pd
from pypsa.descriptors import nominal_attrs

from pypsa_benders.network.plan.adequacy import is_shedding, sheds_energy
from pypsa_benders.network.plan.solved_year import SolvedYear

LOST_LOAD = "lost load"
SHORTFALL = "shortfall"  # of CO2 or another good

Technologies = dict[str, pd.Series]  # by component and name


def technologies(year: SolvedYear, *, nice: bool = False) -> Technologies:
    """Name each asset's technology: its carrier or else its own name, and its component if that is not clear.

    Components without assets are left out. For display, a carrier can have its ``nice`` name.
    """
    carriers = {component: _carriers(year, component) for component in nominal_attrs}
    shown = nice_names(year) if nice else {}
    names = {
        component: own.map(lambda carrier: shown.get(carrier, carrier)).where(own != "", _own_names(year, component))
        for component, own in carriers.items()
        if len(own)
    }
    if "Generator" in names:
        names["Generator"] = names["Generator"].mask(is_shedding(year.static("Generator")), SHORTFALL)
        names["Generator"] = names["Generator"].mask(sheds_energy(year), LOST_LOAD)
    used = pd.Index([name for own in names.values() for name in own.unique()])
    shared = used[used.duplicated()]
    return {component: own.mask(own.isin(shared), own + f" ({component})") for component, own in names.items()}


def nice_names(year: SolvedYear) -> dict[str, str]:
    """Return the ``nice_name`` of each carrier that has one."""
    return {carrier: str(name) for carrier, name in year.static("Carrier")["nice_name"].dropna().items() if name}


def is_vintage(static: pd.DataFrame) -> pd.Series:
    """Mark the assets whose names end in their build year."""
    marks = [bool(built) and name.endswith(f"-{built}") for name, built in static["build_year"].items()]
    return pd.Series(marks, static.index, bool)


def _own_names(year: SolvedYear, component: str) -> pd.Series:
    """Return the assets' names, and those of vintages without their build year."""
    static = year.static(component)
    names = static.index.to_series().astype(object)
    return names.mask(is_vintage(static), names.str.rpartition("-")[0])


def carrier_colours(year: SolvedYear, names: Technologies) -> dict[str, str]:
    """Return the ``color`` that the network gives each technology's carrier, where it gives one."""
    colours = year.static("Carrier")["color"].to_dict()
    return {
        technology: colours[carrier]
        for component, own in names.items()
        for technology, carrier in zip(own, _carriers(year, component), strict=True)
        if colours.get(carrier)
    }


def _carriers(year: SolvedYear, component: str) -> pd.Series:
    """Return the assets' carriers. Transformers have none, and are one technology."""
    static = year.static(component)
    return pd.Series(static.get("carrier", component.lower()), static.index, object).fillna("")

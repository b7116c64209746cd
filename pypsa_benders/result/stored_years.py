"""The optional parts of a saved result: what each year had of its own, and the shadow prices."""

from __future__ import annotations

import json

import netCDF4
import pandas as pd

from pypsa_benders.network.origin import Origin
from pypsa_benders.network.write.netcdf import storable
from pypsa_benders.network.write.shadow_prices import ShadowPrices
from pypsa_benders.result.stored_tables import read_labelled, write_labelled

_POSITION = "position in the network"


def write_origins(group: netCDF4.Group, origins: dict[str, Origin]) -> None:
    """Write a sub-group a year."""
    for place, (year, origin) in enumerate(origins.items()):
        own, table = group.createGroup(str(place)), origin.weightings
        constants = [[*key, names] for key, names in origin.constants.items()]
        own.about = json.dumps(
            storable({"year": year, "name": origin.name, "meta": origin.meta, "constants": constants})
        )
        write_labelled(own, table if origin.positions is None else table.assign(**{_POSITION: origin.positions}))


def read_origins(group: netCDF4.Group) -> dict[str, Origin]:
    """Read what `write_origins` wrote."""
    origins = {}
    for own in group.groups.values():
        about, table = json.loads(own.about), read_labelled(own)
        positions = table.pop(_POSITION).to_numpy() if _POSITION in table else None
        constants = {(kind, attribute): names for kind, attribute, names in about["constants"]}
        origins[about["year"]] = Origin(about["name"], about["meta"], table, positions, constants)
    return origins


def write_shadow_prices(group: netCDF4.Group, prices: ShadowPrices) -> None:
    """Write a sub-group a constraint."""
    for place, (name, price) in enumerate(prices.items()):
        own = group.createGroup(str(place))
        own.constraint = json.dumps(name)
        if isinstance(price, pd.Series):
            write_labelled(own, price.to_frame("price"))
        else:
            own.price = float(price)


def read_shadow_prices(group: netCDF4.Group) -> ShadowPrices:
    """Read what `write_shadow_prices` wrote."""
    prices: ShadowPrices = {}
    for own in group.groups.values():
        name = json.loads(own.constraint)
        prices[name] = float(own.price) if "price" in own.ncattrs() else read_labelled(own)["price"].rename(name)
    return prices

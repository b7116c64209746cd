"""Tell the user's constraints from PyPSA's by their names, since a prepared model does not say who added what."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pypsa_benders.errors import InputError
from pypsa_benders.network.layout import LIMIT, SHARE, Family, listing, spans

_OF_AN_ASSET = (
    r"(ext|fix)-\w+-(lower|upper)",
    r"(com|maint)-.+|maintcap_\w+",
    r"(status|start_up|shut_down)-\w+-(fixed|variable)-upper",
    r"\w+-ramp_limit_(up|down)(-\w+-bigM)?",
    r"\w+_(set|modularity)|\w+_piecewise.*",
    r"energy_balance|e_sum_(min|max)",
    r"loss_(upper|secants-.+|tangents-.+)|v_ang(-var)?-(lower|upper)",
)
_OF_PYPSA = re.compile(
    rf"(Generator|Link|Process|Store|StorageUnit|Line|Transformer)-({'|'.join(_OF_AN_ASSET)})"
    r"|Bus(-meshed-\d+)?-nodal_balance|Kirchhoff-Voltage-Law|Carrier-growth_limit|CVaR-(def|excess-.*)"
)


def public_names(families: Sequence[Family]) -> dict[str, str]:
    """Return the name by which the user knows each global and custom constraint, by its name in the model."""
    own = [family.name for family in families if SHARE not in family.axes and not _OF_PYPSA.fullmatch(family.name)]
    return {name: name if name.removeprefix(LIMIT) in own else name.removeprefix(LIMIT) for name in own}


def constraint_named(families: Sequence[Family], name: str, keyword: str) -> tuple[Family, slice]:
    """Return the constraint that the user has named in a keyword, and the place of its rows."""
    names = public_names(families)
    for family, span in spans(families):
        if names.get(family.name) == name:
            return family, span
    known = f"It has {listing([repr(each) for each in names.values()], 8)}." if names else "It has none."
    raise InputError(f"{keyword} names {name!r}, which is no global or custom constraint of the model. {known}")

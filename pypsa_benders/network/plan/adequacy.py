"""The demand that a solved network leaves unserved."""

from __future__ import annotations

import re
from collections.abc import Collection

import pandas as pd
import pypsa

LAST_RESORT = " (unserved)"
_SHEDDING = re.compile(r"shed|lost.?load|unserved|\bvoll\b|^load$", re.IGNORECASE)
_NO_SHEDDING = re.compile(r"[a-z]shed\b", re.IGNORECASE)


def unserved_power(network: pypsa.Network, shedding: Collection[str] | None = None) -> pd.DataFrame:
    """Return what each generator that stands for load shedding feeds in. Power that one dumps does not count.

    They are the last resort, and those whose name or carrier is in ``shedding``, or without it sounds like it.
    """
    generators = network.components["Generator"]
    static = generators.static
    names = pd.Series(static.index.get_level_values(-1), static.index, dtype=object)
    marked = names.str.endswith(LAST_RESORT).astype(bool)
    for label in (names, static["carrier"].astype(object)):
        sounds_like = label.str.contains(_SHEDDING) & ~label.str.contains(_NO_SHEDDING)
        marked |= sounds_like.astype(bool) if shedding is None else label.isin(shedding)
    dispatch = generators.dynamic["p"].reindex(columns=static.index[marked]).fillna(0.0)
    return (dispatch * static.loc[marked, "sign"]).clip(lower=0.0)


def unserved_energy(network: pypsa.Network, shedding: Collection[str] | None = None) -> pd.Series:
    """Add `unserved_power` up over time, for each generator."""
    return unserved_power(network, shedding).mul(network.snapshot_weightings["generators"], axis=0).sum()

"""The rows that limit a year's unserved energy to a share of its demand."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.network.build.draft import Draft
from pypsa_benders.network.build.extraction import ModelRows
from pypsa_benders.network.layout import NO_ENTRY, Family, by_snapshot, listing
from pypsa_benders.network.plan.adequacy import shedding_generators
from pypsa_benders.network.plan.buses import places_by
from pypsa_benders.network.plan.commodities import carries_energy
from pypsa_benders.network.plan.solved_year import SolvedYear
from pypsa_benders.network.reliability import SYSTEM

RELIABILITY = "reliability"


@dataclass(frozen=True)
class EnergyShare:
    """``Σ hours sign p <= allowed`` over the generators that shed load, with a row for each period and place.

    Attributes
    ----------
    axes
        The periods and the places, as far as there can be several.
    period, place
        The number of each snapshot's period, and of each generator's place.
    allowed
        The energy that may go unserved, by period and place.
    """

    axes: dict[str, pd.Index]
    hours: Floats
    signs: pd.Series
    period: Ints
    place: Ints
    allowed: Floats

    @classmethod
    def of(cls, year: SolvedYear, share: float, by: str, *, by_period: bool) -> EnergyShare:
        """Read a year that need not be solved."""
        generators, place_of_bus = shedding_generators(year), places_by(year, by)
        is_shedding = year.static("Generator").index.isin(generators.index)
        if (dumps := (year.series("Generator", "p_min_pu")[:, is_shedding] < 0).any(axis=0)).any():
            raise UnsupportedError(
                "energy_share needs load shedding that cannot take power in, and p_min_pu is negative for "
                f"{listing(list(map(repr, generators.index[dumps])))}."
            )
        place, places = pd.factorize(generators["bus"].map(place_of_bus))
        period, periods = pd.factorize(year.snapshots.get_level_values(0) if by_period else np.zeros(len(year.rows)))

        loads, hours = year.static("Load"), year.hours("generators")
        counts = loads["active"].to_numpy(bool) & carries_energy(year, "Load")
        drawn = (year.series("Load", "p_set") * -loads["sign"].to_numpy(float)).clip(min=0) * counts
        in_place = loads["bus"].map(place_of_bus).to_numpy()[:, None] == places.to_numpy()
        in_period = np.arange(len(periods))[:, None] == period
        demand = (in_period * hours) @ drawn @ in_place

        axes = {"period": pd.Index(periods)} if by_period else {}
        axes |= {} if by == SYSTEM else {by: places}
        return cls(axes, hours, generators["sign"], period, place, share * demand)

    def added_to(self, draft: Draft) -> Draft:
        if any(family.name == RELIABILITY for family in draft.rows.families):
            raise InputError(f"A constraint is named {RELIABILITY!r}, and the keyword needs that name for its own.")
        columns = by_snapshot(draft.columns.families, "Generator-p")
        columns = columns.reindex(columns=self.signs.index, fill_value=NO_ENTRY).to_numpy()
        rows = self.period[:, None] * self.allowed.shape[1] + self.place
        energy = np.outer(self.hours, self.signs)
        used = (columns != NO_ENTRY) & (energy != 0)
        places = rows[used].astype(np.int32), columns[used].astype(np.int32)
        matrix = csr_array((energy[used], places), shape=(self.allowed.size, len(draft.cost)))

        filled = np.diff(matrix.indptr) > 0
        family, allowed = Family.of(RELIABILITY, self.axes, filled), self.allowed.ravel()[filled]
        return draft.with_rows(ModelRows([family], matrix[filled], np.full(len(allowed), -np.inf), allowed))

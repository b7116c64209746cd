"""Lost load, emissions and prices by country or by bus."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_benders.network.plan.adequacy import lost_load_of, lost_load_table, sheds_energy, shortfall
from pypsa_benders.network.plan.buses import peak_demand, places_by, rounding
from pypsa_benders.network.plan.commodities import carries_energy
from pypsa_benders.network.plan.emissions import emissions_by_bus
from pypsa_benders.network.plan.prices import mean_price
from pypsa_benders.network.plan.solved_year import SolvedYear


def adequacy_by(years: list[SolvedYear], by: str) -> pd.DataFrame:
    """Return the columns of `adequacy` for each year, and each place that has demand, load shedding or emissions."""
    first, place_of_bus = years[0], places_by(years[0], by)
    of_generator, of_load = (first.static(kind)["bus"].map(place_of_bus).to_numpy() for kind in ("Generator", "Load"))
    sheds, noise = sheds_energy(first), rounding(peak_demand(years))
    tonnes = pd.DataFrame([emissions_by_bus(year).groupby(place_of_bus).sum() for year in years])
    used = {*of_generator[sheds], *of_load[carries_energy(first, "Load")], *tonnes.columns[tonnes.any()]}
    places = [place for place in place_of_bus.unique() if place in used]

    index = pd.MultiIndex.from_product([[year.name for year in years], places], names=["year", by])
    rows = [lost_load_of(year, sheds & (of_generator == place), noise) for year in years for place in places]
    return lost_load_table(rows, index, first.snapshots).assign(
        emissions=tonnes.reindex(columns=places, fill_value=0.0).to_numpy().ravel(),
        mean_price=[mean_price(year, of_load == place) for year in years for place in places],
    )


def loss_of_load_expectation(years: list[SolvedYear], by: str) -> pd.Series:
    """Return the expected hours with lost load for each place that can shed any, in its worst investment period."""
    sheds, noise = sheds_energy(years[0]), rounding(peak_demand(years))
    place, places = pd.factorize(years[0].static("Generator")["bus"][sheds].map(places_by(years[0], by)))
    in_place = place[:, None] == np.arange(len(places))
    expected: dict[int | None, pd.Series] = {}
    for year in years:
        for period, part in year.periods().items():
            is_short = shortfall(part, sheds, noise) @ in_place > noise
            hours = pd.Series(year.weight * part.hours("generators") @ is_short, places)
            expected[period] = expected.get(period, 0.0) + hours
    return pd.concat(expected.values(), axis=1).max(axis=1)

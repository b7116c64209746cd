"""CO2 emissions, as PyPSA's ``primary_energy`` constraint counts them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_benders.arrays import Floats
from pypsa_benders.network.plan.solved_year import SolvedYear
from pypsa_benders.network.storages import STORAGES


def emissions(year: SolvedYear) -> float:
    """Return the tonnes from generators' fuel and from emptied storage. A period counts as often as it has years."""
    return float(emissions_by_bus(year).sum())


def emissions_by_bus(year: SolvedYear) -> pd.Series:
    """Return the `emissions` by the bus of the generator or storage."""
    counts = np.array([part.period_weights("years")[0] for part in year.periods().values()])
    buses = np.concatenate([year.static(component)["bus"].to_numpy(object) for component in ("Generator", *STORAGES)])
    return pd.Series(counts @ _by_period_and_asset(year), buses).groupby(level=0).sum()


def emissions_by_period(year: SolvedYear) -> dict[int | None, float]:
    """Return the tonnes in one year of each investment period."""
    return dict(zip(year.periods(), _by_period_and_asset(year).sum(axis=1).tolist(), strict=True))


def _by_period_and_asset(year: SolvedYear) -> Floats:
    from_fuel = np.array([_from_fuel(part) for part in year.periods().values()])
    return np.hstack([from_fuel, *(_from_storage(year, component) for component in STORAGES)])


def emission_limit(year: SolvedYear) -> float:
    """Return the tightest upper limit on all of the year's `emissions`, or NaN."""
    limits = year.static("GlobalConstraint")
    on_co2 = limits["type"].isin(["primary_energy", "co2_atmosphere"]) & limits["carrier_attribute"].eq("co2_emissions")
    return float(limits["constant"][on_co2 & limits["investment_period"].isna() & limits["sense"].ne(">=")].min())


def _intensities(year: SolvedYear, component: str) -> Floats:
    return (
        year.static("Carrier")["co2_emissions"].reindex(year.static(component)["carrier"]).fillna(0.0).to_numpy(float)
    )


def _from_fuel(year: SolvedYear) -> Floats:
    tonnes = _intensities(year, "Generator").copy()
    if (emits := tonnes != 0).any():
        attributes = "p", "efficiency", "p_primary_piecewise_opt"
        output, efficiency, fuel_per_output = (year.series("Generator", name)[:, emits] for name in attributes)
        # Only generators with a piecewise efficiency have their own ratio.
        np.divide(1.0, efficiency, out=fuel_per_output, where=(fuel_per_output == 0) & (efficiency != 0))
        tonnes[emits] *= year.hours("generators") @ (output * fuel_per_output)
    return tonnes


def _from_storage(year: SolvedYear, component: str) -> Floats:
    """Count what each period takes out. The atmosphere is a store with an intensity of -1, so filling it emits."""
    (level, cyclic), static = STORAGES[component], year.static(component)
    intensities = _intensities(year, component) * ~static[cyclic].to_numpy(bool)
    tonnes = np.zeros((len(year.periods()), len(static)))
    if not intensities.any():
        return tonnes
    initial, starts_afresh = static[f"{level}_initial"].to_numpy(float), static[f"{level}_initial_per_period"]
    start = initial
    for row, (period, part) in enumerate(year.periods().items()):
        end = np.where(year.active(component, period), part.series(component, level)[-1], start)
        tonnes[row] = (start - end) * intensities
        start = np.where(starts_afresh, initial, end)
    return tonnes

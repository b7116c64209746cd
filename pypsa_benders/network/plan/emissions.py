"""CO2 emissions, as PyPSA's ``primary_energy`` constraint counts them."""

from __future__ import annotations

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.network.plan.solved_year import SolvedYear

# Each kind of storage with its level, and the column that makes it cyclic.
_STORAGE = {"Store": ("e", "e_cyclic"), "StorageUnit": ("state_of_charge", "cyclic_state_of_charge")}


def emissions(year: SolvedYear) -> float:
    """Return the tonnes from generators' fuel and from emptied storage. A period counts as often as it has years."""
    return _from_fuel(year) + sum(_from_storage(year, component) for component in _STORAGE)


def emission_limit(year: SolvedYear) -> float:
    """Return the tightest upper limit on all of the year's `emissions`, or NaN."""
    limits = year.static("GlobalConstraint")
    on_co2 = limits["type"].isin(["primary_energy", "co2_atmosphere"]) & limits["carrier_attribute"].eq("co2_emissions")
    return float(limits["constant"][on_co2 & limits["investment_period"].isna() & limits["sense"].ne(">=")].min())


def _intensities(year: SolvedYear, component: str) -> Floats:
    return (
        year.static("Carrier")["co2_emissions"].reindex(year.static(component)["carrier"]).fillna(0.0).to_numpy(float)
    )


def _from_fuel(year: SolvedYear) -> float:
    intensities = _intensities(year, "Generator")
    if not (emits := intensities != 0).any():
        return 0.0
    output, efficiency, fuel_per_output = (
        year.series("Generator", attribute)[:, emits] for attribute in ("p", "efficiency", "p_primary_piecewise_opt")
    )
    # Only generators with a piecewise efficiency have their own ratio.
    np.divide(1.0, efficiency, out=fuel_per_output, where=(fuel_per_output == 0) & (efficiency != 0))
    return float(year.hours("generators", "years") @ (output * fuel_per_output) @ intensities[emits])


def _from_storage(year: SolvedYear, component: str) -> float:
    """Count what is taken out. The atmosphere is a store with an intensity of -1, so filling it emits."""
    (level, cyclic), static = _STORAGE[component], year.static(component)
    intensities = _intensities(year, component) * ~static[cyclic].to_numpy(bool)
    if not intensities.any():
        return 0.0
    initial, starts_afresh = static[f"{level}_initial"].to_numpy(float), static[f"{level}_initial_per_period"]
    start, tonnes = initial, 0.0
    for period, part in year.periods().items():
        end = np.where(year.active(component, period), part.series(component, level)[-1], start)
        tonnes += part.period_weights("years")[0] * (start - end) @ intensities
        start = np.where(starts_afresh, initial, end)
    return float(tonnes)

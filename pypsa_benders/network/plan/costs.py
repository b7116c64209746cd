"""What each technology adds to the objective."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_benders.arrays import Floats
from pypsa_benders.network.plan.solved_year import SolvedYear
from pypsa_benders.network.plan.technologies import Technologies

# The results to which marginal costs and the cost of holding energy apply.
_DISPATCH = {"Generator": "p", "Link": "p0", "Process": "p", "Store": "p", "StorageUnit": "p_dispatch"}
_LEVEL = {"Store": "e", "StorageUnit": "state_of_charge"}


def technology_costs(years: list[SolvedYear], names: Technologies) -> pd.DataFrame:
    """Return each technology's ``investment`` and ``operation``, as weighted means of the years.

    As in the objective, fixed assets have no capital cost, and investment periods count by their weights.
    """
    parts = [
        pd.DataFrame(
            {
                "investment": sum(year.weight * _investment(year, component) for year in years),
                "operation": sum(year.weight * _operation(year, component) for year in years),
            },
            own.to_numpy(),
        )
        for component, own in names.items()
    ]
    return pd.concat(parts).groupby(level=0, sort=False).sum()


def annual_costs(part: SolvedYear) -> tuple[float, float]:
    """Return the investment and the operating cost of a year's part in one investment period, without its weight."""
    kinds = [component for component in nominal_attrs if len(part.static(component))]
    investment = sum(_investment(part, component, weighted=False).sum() for component in kinds)
    return float(investment), float(sum(_operation(part, component, weighted=False).sum() for component in kinds))


def capacity_costs(year: SolvedYear, component: str) -> pd.Series:
    """Return what a unit of each asset's capacity costs in one investment period."""
    static = year.static(component)
    inputs = {
        name: static[name] for name in ("capital_cost", "overnight_cost", "discount_rate", "lifetime", "fom_cost")
    }
    unit_cost = pypsa.costs.periodized_cost(**inputs, nyears=year.network.nyears)
    if "capital_cost_piecewise_opt" in static:
        piecewise = static["capital_cost_piecewise_opt"].fillna(0.0)
        unit_cost = unit_cost.where(piecewise == 0, piecewise)
    return unit_cost


def _investment(year: SolvedYear, component: str, *, weighted: bool = True) -> Floats:
    static, nominal = year.static(component), nominal_attrs[component]
    unit_cost = capacity_costs(year, component)
    paid = sum(
        (part.period_weights("objective")[0] if weighted else 1.0) * year.active(component, period)
        for period, part in year.periods().items()
    )
    return (unit_cost * static[f"{nominal}_opt"] * paid).where(static[f"{nominal}_extendable"], 0.0).to_numpy(float)


def _operation(year: SolvedYear, component: str, *, weighted: bool = True) -> Floats:
    hours, dispatch = year.hours("objective", "objective" if weighted else None), _DISPATCH.get(component)
    once = np.ones(len(hours))
    terms = (
        ("marginal_cost", dispatch, 1, hours),
        ("marginal_cost_piecewise_opt", dispatch, 1, hours),
        ("marginal_cost_quadratic", dispatch, 2, hours),
        ("marginal_cost_storage", _LEVEL.get(component), 1, hours),
        ("spill_cost", "spill", 1, hours),
        ("stand_by_cost", "status", 1, hours),
        ("start_up_cost", "start_up", 1, once),
        ("shut_down_cost", "shut_down", 1, once),
    )
    total = np.zeros(len(year.static(component)))
    for cost, result, power, weights in terms:
        if result is not None and year.has_values(component, cost):
            total += weights @ (year.series(component, cost) * year.series(component, result) ** power)
    return total

"""A plan's figures in each investment period, for one year of that period and without discounting."""

from __future__ import annotations

import pandas as pd

from pypsa_benders.network.plan.adequacy import lost_load_of, lost_load_table, sheds_energy
from pypsa_benders.network.plan.buses import peak_demand, rounding
from pypsa_benders.network.plan.costs import annual_costs
from pypsa_benders.network.plan.emissions import emissions_by_period
from pypsa_benders.network.plan.prices import mean_price
from pypsa_benders.network.plan.solved_year import SolvedYear

FIGURES = [
    *("investment_cost", "operating_cost", "total_cost"),
    *("unserved_energy", "loss_of_load_hours", "emissions", "mean_price"),
]


def adequacy_by_period(years: list[SolvedYear]) -> pd.DataFrame:
    """Return the columns of `adequacy` by weather ``year`` and ``period``."""
    sheds, noise = sheds_energy(years[0]), rounding(peak_demand(years))
    parts = {(year.name, period): part for year in years for period, part in year.periods().items()}
    rows = [lost_load_of(part, sheds, noise, period_weighting=None) for part in parts.values()]
    table = lost_load_table(rows, pd.MultiIndex.from_tuples(parts, names=["year", "period"]), years[0].snapshots)
    tonnes = [own for year in years for own in emissions_by_period(year).values()]
    return table.assign(emissions=tonnes, mean_price=list(map(mean_price, parts.values())))


def figures_by_period(years: list[SolvedYear]) -> pd.DataFrame:
    """Return the `FIGURES` by ``period``, as weighted means of the weather years."""
    years = [year for year in years if year.weight > 0]
    table = adequacy_by_period(years)
    costs = [annual_costs(part) for year in years for part in year.periods().values()]
    table[["investment_cost", "operating_cost"]] = costs
    table["total_cost"] = table["investment_cost"] + table["operating_cost"]
    weights = pd.Series({year.name: year.weight for year in years})
    return table[FIGURES].mul(weights, axis=0, level="year").groupby(level="period").sum(min_count=1)

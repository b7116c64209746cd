"""Charts that compare the years' operation. Each draws on a figure and returns the height that it needs, in inches."""

from __future__ import annotations

import pandas as pd

from pypsa_benders.report import bars, style
from pypsa_benders.report.tables import Tables
from pypsa_benders.report.text import fitting_unit

MOST_LIMITS = 4


def energy_mix(tables: Tables, canvas: style.Canvas) -> float:
    """Draw each year's supply of electricity and its curtailment, by technology."""
    if tables.supply.empty:
        return style.nothing(canvas, "No electricity is supplied.")
    by_title = {}
    for title, table in (("Supply", tables.supply), ("Curtailment", tables.curtailment)):
        if not table.empty:
            longest_bar = table.sum(axis=1).max() if len(table) > 1 else table.max(axis=None)
            size, unit = fitting_unit(longest_bar, "MWh")
            by_title[f"{title} ({unit})"] = table.set_axis(_row_names(table.index)) / size
    if len(tables.supply) > 1:
        return bars.stacked(tables.carrier_colours, canvas, by_title)

    # One stacked bar would be harder to read than a bar for each technology.
    cut = bars.leading_together(by_title.values())
    shown = {title: table.iloc[0] for title, table in zip(by_title, cut, strict=True)}
    order = pd.concat(shown.values()).index.unique()
    panels, rows = style.panels(canvas, len(shown))
    colours = bars.palette(tables.carrier_colours, cut)
    for axes, (title, values) in zip(panels, shown.items(), strict=True):
        bars.labelled_rows(axes, title, values.reindex(order, fill_value=0.0), [colours[name] for name in order])
    return rows * style.height_of_rows(len(order))


def emissions(tables: Tables, canvas: style.Canvas) -> float:
    """Draw each year's CO2 emissions against its limit."""
    table = tables.emissions
    if not table["tonnes"].any():
        return style.nothing(canvas, "The plan emits no CO2.")
    # A limit far beyond the emissions would flatten their bars.
    limits = table["limit"].where(table["limit"].abs() < 5 * table["tonnes"].abs().max())
    size, unit = fitting_unit(table["tonnes"].abs().max(), "t")
    tonnes = {f"Emissions ({unit} of CO2)": table["tonnes"] / size}
    return bars.by_year(canvas, tonnes, limits / size if limits.notna().any() else None)


def limit_prices(tables: Tables, canvas: style.Canvas) -> float:
    """Draw the prices of the first few limits in the years in which they bind."""
    if tables.limit_prices.empty:
        return style.nothing(canvas, "No limit is binding.")
    shown = tables.limit_prices.head(MOST_LIMITS)
    shown = shown.loc[:, shown.any()]
    return bars.by_year(
        canvas, {style.money_title(f"Price of {style.label(name)}")[1]: prices for name, prices in shown.iterrows()}
    )


def lost_load(tables: Tables, canvas: style.Canvas) -> float:
    """Draw the plan's lost load."""
    return draw_lost_load(tables.lost_load, canvas)


def draw_lost_load(years: pd.DataFrame, canvas: style.Canvas) -> float:
    """Draw how much demand goes unserved in each year that lacks some, for how long, and how much at once."""
    table = years[years["unserved_energy"] > 0]
    if table.empty:
        return style.nothing(canvas, "All demand is served.")
    energy, energy_unit = fitting_unit(table["unserved_energy"].max(), "MWh")
    power, power_unit = fitting_unit(table["peak_shortfall"].max(), "MW")
    by_title = {
        f"Unserved energy ({energy_unit})": table["unserved_energy"] / energy,
        "Loss of load (hours)": table["loss_of_load_hours"],
        f"Peak shortfall ({power_unit})": table["peak_shortfall"] / power,
    }
    return bars.by_year(canvas, by_title)


def _row_names(index: pd.MultiIndex) -> list[str]:
    """Name each row by its year, its period, or both."""
    if index.get_level_values("period").isna().all():
        return list(index.get_level_values("year"))
    is_alone = len(index.unique("year")) == 1
    return [str(period) if is_alone else f"{year}, {period}" for year, period in index]

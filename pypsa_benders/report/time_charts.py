"""Charts of operation over time. Each draws on a figure and returns the height that it needs, in inches.

Curves are thinned, so that a chart's size does not depend on the number of snapshots.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, NullLocator, SymmetricalLogLocator

from pypsa_benders.arrays import Floats
from pypsa_benders.network.plan.chronology import Week, elapsed_hours
from pypsa_benders.report import bars, style
from pypsa_benders.report.colours import year_colours
from pypsa_benders.report.tables import SMALLEST_SHARE, Tables
from pypsa_benders.report.text import fitting_unit, number, printable

MOST_POINTS = 365
MOST_STORAGES = 4
PRICE = "Price per MWh"


def prices(tables: Tables, canvas: style.Canvas) -> float:
    """Draw each year's price duration curve."""
    curves = {name: curve for name, curve in tables.price_durations.items() if len(curve)}
    if not any(curve.any() for curve in curves.values()):
        return style.nothing(canvas, "All prices are zero.")
    lines = {}
    for name, curve in curves.items():
        # The few highest prices pay for the peak capacity, so points are dense there.
        kept = np.unique((np.linspace(0, 1, MOST_POINTS) ** 2 * (len(curve) - 1)).round().astype(int))
        shown = curve.iloc[kept] if len(curve) > MOST_POINTS else curve
        lines[name] = np.r_[0.0, 100 * shown.index], np.r_[shown.iloc[0], shown]
    means = tables.mean_prices.dropna().sort_values()
    notes = {means.index[-1]: "dearest", means.index[0]: "cheapest"} if len(means) else {}

    axes = style.tidy(canvas.subplots())
    legend = _year_lines(axes, lines, notes, "steps-pre")
    axes.set(xlim=(-0.5, 100), xlabel="Share of the time (%)")
    _price_axis(axes, np.concatenate([curve.to_numpy() for curve in curves.values()]))
    return 3.2 + (style.shared_legend(canvas, legend) if len(lines) > 1 else 0.0)


def storage(tables: Tables, canvas: style.Canvas) -> float:
    """Draw the level of each long-term storage technology through each year."""
    levels = tables.storage_levels
    technologies = next(iter(levels.values())).columns[:MOST_STORAGES]
    if technologies.empty:
        return style.nothing(canvas, "There is no long-term storage.")
    hours = {year.name: elapsed_hours(year) for year in tables.solved_years}
    longest = max(hours, key=lambda name: hours[name].sum())
    panels, rows = style.panels(canvas, len(technologies), in_one_column=True)
    for axes, technology in zip(panels, technologies, strict=True):
        size, unit = fitting_unit(max(table[technology].abs().max() for table in levels.values()), "MWh")
        lines = {
            name: _thinned(np.cumsum(hours[name]), table[technology].to_numpy() / size)
            for name, table in levels.items()
        }
        legend = _year_lines(style.tidy(axes), lines, {tables.hardest_week.year: "hardest week"}, "default")
        axes.set_title(f"{style.label(technology)} ({unit})", loc="left", fontsize=10)
        axes.set_ylim(bottom=min(0.0, *(values.min() for _, values in lines.values())))
        style.value_axis(axes.yaxis, "")
        _time_axis(axes, levels[longest].index, hours[longest])
    return 2.1 * rows + (style.shared_legend(canvas, legend) if len(levels) > 1 else 0.0)


def hardest_week(tables: Tables, canvas: style.Canvas) -> float:
    """Draw supply, demand and the price in the week with the most lost load, or else with the highest bill."""
    week = tables.hardest_week
    return draw_week(week, tables.carrier_colours, week.year if len(tables.weights) > 1 else "", canvas)


def draw_week(week: Week, carrier_colours: dict[str, str], title: str, canvas: style.Canvas) -> float:
    """Draw supply, demand and the price."""
    if not week.supply.any(axis=None):
        return style.nothing(canvas, "No electricity is supplied.")
    peak = week.supply.sum(axis=1).max()
    size, unit = fitting_unit(peak, "MW")
    edges = np.r_[0.0, np.cumsum(week.hours)]
    sides = bars.leading_together(side.loc[:, side.max() > SMALLEST_SHARE * peak] for side in (week.supply, week.use))
    colours = bars.palette(carrier_colours, sides)
    legend: dict[str, Artist] = {}
    power, price = map(style.tidy, canvas.subplots(2, sharex=True, height_ratios=[3, 1]))
    for side, sign in zip(sides, (1, -1), strict=True):
        table = sign * side / size
        tops = table.cumsum(axis=1)
        for technology, top in tops.items():
            base = (top - table[technology]).to_numpy()
            power.stairs(top, edges, baseline=base, fill=True, color=colours[technology], lw=0, label=technology)
            legend[technology] = Patch(color=colours[technology])
    legend["demand"] = power.stairs(week.demand / size, edges, baseline=None, color="black", linewidth=1.4)
    power.axhline(0, color=style.INK, linewidth=0.6)
    power.use_sticky_edges = False
    style.value_axis(power.yaxis, f"Use and supply ({unit})" if tops.size else f"Supply ({unit})")
    if title:
        power.set_title(style.label(title), loc="left", fontsize=10)

    price.stairs(week.price, edges, baseline=None, color=style.INK, linewidth=1.2)
    price.set_ylim(bottom=min(0.0, week.price.fillna(0.0).min()))
    style.value_axis(price.yaxis, style.money_title(PRICE)[1])
    _time_axis(price, week.price.index, week.hours)
    return 4.2 + style.shared_legend(canvas, legend)


def _thinned(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Keep the ends, and the lowest and the highest value of each of a few stretches."""
    if len(values) <= MOST_POINTS:
        return times, values
    stretches = np.array_split(np.arange(len(values)), MOST_POINTS // 2)
    extremes = [own[pick(values[own])] for own in stretches for pick in (np.argmin, np.argmax)]
    kept = np.unique([0, *extremes, len(values) - 1])
    return times[kept], values[kept]


def _year_lines(
    axes: Axes, lines: Mapping[str, tuple[Floats, Floats]], notes: Mapping[str, str], drawstyle: str
) -> dict[str, Artist]:
    """Draw a line for each year, and return the legend's entries. Of many years, only those with a note stand out."""
    colours = year_colours(list(lines), list(notes))
    named: dict[str, Artist] = {}
    others: dict[str, Artist] = {}
    for name, points in lines.items():
        (line,) = axes.plot(*points, color=style.GREY, linewidth=0.7, drawstyle=drawstyle)
        if name in colours:
            line.set(color=colours[name], linewidth=1.4, zorder=3)
            named[name if len(colours) == len(lines) else f"{printable(name, 16)} ({notes[name]})"] = line
        else:
            others[f"{len(lines) - len(colours)} other years"] = line
    return named | others


def _price_axis(axes: Axes, values: Floats) -> None:
    """Use a logarithmic scale above the usual prices, if a few spikes would flatten them."""
    usual = np.quantile(np.abs(values[values != 0]), 0.75)
    style.value_axis(axes.yaxis, style.money_title(PRICE)[1])
    if np.abs(values).max() > 10 * usual:
        linear = 10 ** np.floor(np.log10(max(usual, 1e-4 * np.abs(values).max())))
        axes.set_yscale("symlog", linthresh=linear)
        axes.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=linear))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.set_ylabel(f"{axes.get_ylabel()}, logarithmic above {number(linear)}")
        axes.set_ylim(top=1.5 * max(values.max(), linear))
    axes.set_ylim(bottom=min(0.0, 1.1 * values.min()))


def _time_axis(axes: Axes, snapshots: pd.Index, hours: Floats) -> None:
    """Label an axis of elapsed hours in the coarsest way that gives a few ticks."""
    times = snapshots.get_level_values(-1)
    by_period = snapshots.nlevels > 1 and len(snapshots.unique(0)) > 1
    if by_period:
        choices = [snapshots.get_level_values(0).astype(str)]
    elif isinstance(times, pd.DatetimeIndex):
        days = times.day.astype(str) + times.strftime(" %b")
        choices = [times.strftime("%b"), days, days + times.strftime(" %H:%M")]
    else:
        choices = [times.astype(str)]
        axes.set_xlabel("Snapshot")
    for labels in choices:
        changes = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
        if len(changes) >= 4:
            break
    # The first day or month may have begun before the axis does, and leave no room for its label.
    if len(changes) > 2 and changes[1] < 0.75 * (changes[2] - changes[1]) and not by_period:
        changes = changes[1:]
    texts = [style.label(labels[place], 14) for place in changes]
    room = (style.NARROW_WIDTH if style.is_narrow(axes.figure) else style.WIDTH) - 1
    step = int(np.ceil(len(texts) * (0.15 + 0.085 * max(map(len, texts))) / room))
    axes.set_xticks((np.cumsum(hours) - hours)[changes[::step]], texts[::step])
    axes.set_xlim(0, hours.sum() or 1)

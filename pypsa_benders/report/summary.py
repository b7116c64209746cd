"""The answer in words, shared by the terminal, the notebook and the report."""

from __future__ import annotations

import math

import pandas as pd

from pypsa_benders.network.plan.adequacy import buses_short_of_goods
from pypsa_benders.report.sector_tables import overviews
from pypsa_benders.report.tables import Tables, capacity_tables, has_plan
from pypsa_benders.report.text import cell, count, duration, moment, money, number, percent, printable, quantity
from pypsa_benders.result.record import Record

ENDINGS = {
    "optimal": "Optimal plan",
    "time_limit": "Stopped at the time limit",
    "iteration_limit": "Stopped at the iteration limit",
    "user_interrupt": "Interrupted",
    "terminated_by_limit": "Stopped by the callback",
    "suboptimal": "Gap not proven",
    "infeasible": "Infeasible",
    "unbounded": "Unbounded",
    "infeasible_or_unbounded": "Infeasible or unbounded",
    "error": "The solver failed",
}
UNSOLVABLE = ("infeasible", "unbounded", "infeasible_or_unbounded")
# A year drives the plan if its share of the bill is this many times its weight.
DRIVING = 1.2
TINY_GAP = 1e-5
TERMINAL_ROWS = 10


def headline(result: Record) -> str:
    """Say how the run ended, and whether it has a plan."""
    ending = ENDINGS.get(result.condition, printable(result.condition))
    if result.condition == "optimal":
        return ending if result.objective is None else "Near-optimal plan"
    return f"{ending}: {'best plan so far' if has_plan(result) else 'no plan'}"


def key_figures(result: Record) -> dict[str, str]:
    """Return cost, bound and gap as far as they are known, and the effort."""
    figures = {}
    if has_plan(result):
        figures["Total cost"] = money(result.total_cost)
    if result.condition not in UNSOLVABLE and result.objective is None:
        figures["Lower bound"] = money(result.lower_bound) if math.isfinite(result.lower_bound) else "none yet"
    if has_plan(result) and result.objective is not None:
        figures["Objective"] = number(result.objective, 6)
    if has_plan(result):
        gap = f"below {percent(TINY_GAP)}" if result.gap < TINY_GAP else percent(result.gap)
        figures["Gap"] = gap if math.isfinite(result.gap) else "unknown"
    if "total" in result.timings:
        figures["Time"] = duration(result.timings["total"])
    return figures


def method(result: Record) -> str:
    """Name the method."""
    return printable(result.method).replace("+", ", then ")


def effort(result: Record) -> str:
    """Count iterations, solves and workers."""
    text = f"{count(len(result.history), 'iteration')}, {count(len(result.solves), 'sub-problem solve')}"
    if len(result.solves):
        text += f" on {count(result.solves['worker'].nunique(), 'worker')}"
    if result.hidden_solves:
        text += f", and {count(result.hidden_solves, 'hidden solve')}"
    return text


def drivers(years: pd.DataFrame) -> list[str]:
    """Say in a sentence or two which of the `Tables.years` drive the plan. Nothing for a single year."""
    if len(years) < 2:
        return []
    sentences = []
    shares, weights = years["bill_share"], years["weight"] / years["weight"].sum()
    excess = (shares - weights)[shares > DRIVING * weights + 1e-6].nlargest(3)
    driving = excess.index[excess > excess.max() / 4]
    if len(driving):
        names = [printable(name, 40) for name in driving]
        subject = f"{', '.join(names[:-1])} and {names[-1]} drive" if names[1:] else f"{names[0]} drives"
        sentences.append(
            f"{subject} the plan, with {percent(weights[driving].sum())} of the weight but "
            f"{percent(shares[driving].sum())} of what demand pays at marginal prices."
        )
    elif shares.notna().all():
        sentences.append("No single year drives the plan: each bears about its weight's share of the cost.")
    costs = years["operating_cost"]
    if money(costs.max()) == money(costs.min()):
        return [*sentences, f"Every year costs {money(costs.max())} to operate."]
    return [
        *sentences,
        f"Operation costs most in {printable(costs.idxmax(), 40)} ({money(costs.max())}) and least in "
        f"{printable(costs.idxmin(), 40)} ({money(costs.min())}).",
    ]


def shortage(tables: Tables) -> list[str]:
    """Say in a sentence that the plan sheds load, if it does."""
    if not has_plan(tables.result):
        return []
    energy = tables.lost_load["unserved_energy"]
    lost = energy[energy > 0].sort_values(ascending=False)
    if lost.empty:
        return []
    worst = f"{quantity(lost.iloc[0], 'MWh')} of demand unserved"
    if len(energy) == 1:
        return [f"The plan leaves {worst}."]
    others = f", and some in {count(len(lost) - 1, 'other year')}" if len(lost) > 1 else ""
    return [f"The plan leaves {worst} in {printable(lost.index[0], 40)}{others}."]


def shortage_of_goods(tables: Tables) -> list[str]:
    """Say in a sentence that load shedding supplies something other than energy, if it does."""
    buses = buses_short_of_goods(tables.solved_years) if has_plan(tables.result) else []
    if not buses:
        return []
    others = f" and at {len(buses) - 1} more" if buses[1:] else ""
    return [f"Shedding supplies a good other than energy at the bus {printable(buses[0], 40)}{others}."]


def remarks(tables: Tables) -> list[str]:
    """Return the sentences that end the answer."""
    return shortage(tables) + shortage_of_goods(tables) + drivers(tables.years)


def evaluation(table: pd.DataFrame) -> str:
    """Return the main columns of `evaluate` for a terminal, and a line for each year that is short."""
    columns = ["weight", "investment_cost", "operating_cost", "total_cost", "unserved_energy", "feasible"]
    shown = table[[*columns, "emissions", "mean_price"]].rename(index=printable)
    lines = [shown.to_string(float_format=number)]
    for name, row in table[table["cause"] != ""].iterrows():
        details = f"{printable(name)} is {printable(row['cause']).rstrip('.')}."
        if row["unserved_energy"] > 0:
            details += (
                f" Load is lost for {number(row['loss_of_load_hours'])} h, and at most "
                f"{quantity(row['peak_shortfall'], 'MW')}, at {printable(row['peak_shortfall_bus'], 40)} "
                f"({moment(row['peak_shortfall_time'])})."
            )
        lines += [details] if lines[1:] else ["", details]
    return "\n".join(lines)


def _sector_lines(tables: Tables) -> list[str]:
    lines = []
    for (title, unit), table in overviews(tables).items():
        heading = f"{title} {'in all periods' if tables.has_periods else 'a year'}, {printable(unit, 12)}"
        lines += ["", f"{heading:<34} {'supply':>13} {'demand':>13}   main source"]
        for sector, row in table.head(TERMINAL_ROWS).iterrows():
            amounts = f"{cell(row['supply']):>13} {cell(row['demand']):>13}"
            source = f"{printable(row['source'], 32)} ({percent(row['share'])})"
            lines.append(f"  {printable(sector, 32):<32} {amounts}   {source}")
        if len(table) > TERMINAL_ROWS:
            lines.append(f"  and {count(len(table) - TERMINAL_ROWS, 'smaller sector')}")
    return lines


def as_text(result: Record) -> str:
    """Return the answer for a terminal. Its length does not grow with the network."""
    lines, tables = [headline(result)], Tables(result)
    if result.message:
        lines.append(f"  {printable(result.message)}")
    lines += [f"  {name:<13}{value}" for name, value in key_figures(result).items()]
    lines += [f"  {'Method':<13}{method(result)}", f"  {'Work':<13}{effort(result)}"]
    for (title, unit), table in capacity_tables(tables, TERMINAL_ROWS).items():
        rows = [[f"{title}, {unit}", *table.columns]]
        rows += [[f"  {printable(name, 32)}", *map(cell, amounts)] for name, amounts in table.iterrows()]
        width = 13 if len(table.columns) <= 3 else 8
        lines += ["", *(row[0].ljust(34) + "".join(f" {entry:>{width}}" for entry in row[1:]) for row in rows)]
    lines += _sector_lines(tables)
    if sentences := remarks(tables):
        lines += ["", *sentences]
    return "\n".join(lines)

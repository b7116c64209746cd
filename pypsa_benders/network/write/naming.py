"""Tell the user about rows, in the names of PyPSA's constraints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.network.layout import LIMIT, SHARE, SNAPSHOT, Layout, listing, series_name, spans
from pypsa_benders.network.scenarios import Scenarios


def conflicting_rows(
    scenarios: Scenarios, layouts: Sequence[Layout], conflict: Mapping[int, tuple[Ints, Floats]]
) -> dict[str, list[str]]:
    """Return each series of rows in a conflict, the most telling first, with where and when it takes part."""
    found: dict[str, list[str]] = {}
    ranks: dict[str, tuple[int, float]] = {}
    for scenario, (rows, weights) in conflict.items():
        name, layout, times = scenarios.names[scenario], layouts[scenario], scenarios.joint.snapshots
        times = scenarios.origins[name].weightings.index if name in scenarios.origins else times
        times = times if layout.snapshots is None else times[layout.snapshots]
        where = f"scenario {name!r}" if scenarios.joint.has_scenarios else ""
        for family, span in spans(layout.rows):
            if SHARE in family.axes or not (own := (rows >= span.start) & (rows < span.stop)).any():
                continue
            labels, entries = family.series_labels(), rows[own] - span.start
            # A limit or a bus says more than the bounds of the assets around it.
            kind = 0 if family.name.startswith(LIMIT) else 2 if family.name.endswith(("-lower", "-upper")) else 1
            for series, time, weight in zip(
                family.series()[0][entries], family.times()[entries], weights[own], strict=True
            ):
                text = series_name(family, labels[series])
                place = [where, str(times[time]) if SNAPSHOT in family.axes else ""]
                found.setdefault(text, []).append(" at ".join(filter(None, place)))
                ranks[text] = kind, ranks.get(text, (0, 0.0))[1] - weight
    return {text: found[text] for text in sorted(found, key=ranks.__getitem__)}


def unenforced_limits(scenarios: Scenarios, layouts: Sequence[Layout]) -> str:
    """Return a sentence on the global constraints that some scenario has no row for, or nothing."""
    names = scenarios.joint.components["GlobalConstraint"].static.index.get_level_values(-1).unique()
    enforced = [{family.name for family in layout.rows if family.count} | {*layout.lifted} for layout in layouts]
    idle = [repr(name) for name in names if not np.all([LIMIT + name in each for each in enforced])]
    if not idle:
        return ""
    hint = (
        " A function that adds it to an ordinary network belongs in each_year." if scenarios.joint.has_scenarios else ""
    )
    return f"No row of the model is named after the global constraint {listing(idle)}, so it may not hold.{hint}"


def shared_additions(layouts: Sequence[Layout]) -> str:
    """Return a sentence on the variables of `each_year` that all years share, or nothing."""
    names = sorted({repr(name) for layout in layouts for name in layout.added_variables})
    if not names or len(layouts) == 1:
        return ""
    return f"each_year adds {listing(names)} without snapshots, so all years share one value, as with a capacity."

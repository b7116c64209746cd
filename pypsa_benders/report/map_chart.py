"""The map of a plan."""

from __future__ import annotations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pypsa_benders.report import bars, style
from pypsa_benders.report.tables import Tables
from pypsa_benders.report.text import quantity

# With more places, a page holds the pies and lines as pixels.
_MOST_SHAPES = 150
_MOST_NAMES = 12
_LOWEST, _HIGHEST = 2.0, 6.5  # in inches


def plan_map(tables: Tables, canvas: style.Canvas) -> float:
    """Draw a pie of the power at each place, and the electricity grid with its growth. Return the height."""
    geography = tables.geography
    if geography is None:
        return style.nothing(canvas, "The buses have no coordinates.")
    power, grid = bars.leading(geography.power), geography.grid
    colours, axes = bars.palette(tables.carrier_colours, [power]), canvas.subplots()
    radii = geography.draw(axes, power, colours, (style.ORANGE, style.GREY))
    axes.set_axis_off()
    for shapes in axes.collections:
        shapes.set_rasterized(len(geography.points) > _MOST_SHAPES)

    if len(geography.points) <= _MOST_NAMES:
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 1}
        for place, x, y in geography.points.itertuples():
            axes.text(x, y - radii.get(place, 0.0), style.label(place, 14), ha="center", va="top", fontsize=8, bbox=box)

    legend: dict[str, Artist] = {technology: Patch(color=colours[technology]) for technology in power}
    scales = [f"Largest circle: {quantity(power.sum(axis=1).max(), 'MW')}."] if len(power.columns) else []
    if grid["total"].any():
        scales.append(f"Widest line: {quantity(grid['total'].max(), 'MW')}.")
    for name, colour, sizes in (
        ("existing grid", style.GREY, grid["existing"]),
        ("new grid", style.ORANGE, grid["total"] - grid["existing"]),
    ):
        if (sizes > 0).any():
            legend[name] = Line2D([], [], color=colour, linewidth=3)
    axes.set_title(" ".join(scales), loc="left", fontsize=9, color=style.INK)
    across, up = np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())
    height = np.clip(canvas.bbox.width / canvas.dpi * up / across, _LOWEST, _HIGHEST)
    return float(height) + 0.3 + (style.shared_legend(canvas, legend) if legend else 0.0)

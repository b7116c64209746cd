"""``result.plot``."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from pypsa_benders.report import plan_charts, run_charts, style
from pypsa_benders.report.record import Record

Chart = Callable[[Record, style.Canvas], float]

CHARTS: dict[str, tuple[str, Chart]] = {
    "capacities": ("Capacities", plan_charts.capacities),
    "costs": ("Cost by year", plan_charts.costs),
    "bounds": ("Bounds over time", run_charts.bounds),
    "solves": ("Which sub-problem was solved when", run_charts.solves),
    "workers": ("The workers' timeline", run_charts.workers),
    "estimates": ("Estimates against exact values", run_charts.estimates),
}


class _ShownFigure(Figure):
    """A figure that a notebook shows, although pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


class Plots:
    """The charts of a result.

    Each method returns a new matplotlib figure, which needs no screen and no closing. Pass a figure or a
    sub-figure to draw on that instead, such as ``plt.figure(layout="constrained")`` for a window.
    """

    def __init__(self, result: Record) -> None:
        self._result = result

    def __call__(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw all six charts."""
        if figure is None:
            figure = _ShownFigure((2 * style.WIDTH, 15), layout="constrained")
        parts: Any = figure.subfigures(3, 2, height_ratios=[3, 2, 1.5], hspace=0.04, wspace=0.04)
        places = ["capacities", "costs", "bounds", "solves", "estimates", "workers"]
        for part, name in zip(parts.flat, places, strict=True):
            title, chart = CHARTS[name]
            chart(self._result, part)
            part.suptitle(title, fontweight="bold")
        return figure

    def bounds(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw the best plan's cost, the lower bound and their gap over time."""
        return self._draw(run_charts.bounds, figure)

    def capacities(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw existing and new capacity by carrier, with MW, MWh and MVA apart."""
        return self._draw(plan_charts.capacities, figure)

    def costs(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw each year's costs, and its share of what demand pays at marginal prices."""
        return self._draw(plan_charts.costs, figure)

    def solves(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw which sub-problem was solved in which iteration."""
        return self._draw(run_charts.solves, figure)

    def workers(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw when each worker was solving."""
        return self._draw(run_charts.workers, figure)

    def estimates(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw the surrogate's and the cut model's estimates against the exact values."""
        return self._draw(run_charts.estimates, figure)

    def _draw(self, chart: Chart, figure: style.Canvas | None) -> style.Canvas:
        if figure is None:
            figure = _ShownFigure(layout="constrained")
            figure.set_size_inches(style.WIDTH, chart(self._result, figure))
        else:
            chart(self._result, figure)
        return figure

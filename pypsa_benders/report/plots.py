"""``result.plot``."""

from __future__ import annotations

import io
from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from pypsa_benders.report import investment_charts, map_chart, run_charts, style, time_charts, year_charts
from pypsa_benders.report.tables import Tables, has_plan
from pypsa_benders.result.record import Record

Chart = Callable[[Tables, style.Canvas], float]

PLAN_CHARTS: dict[str, tuple[str, Chart]] = {
    "capacities": ("Capacities", investment_charts.capacities),
    "map": ("Map", map_chart.plan_map),
    "locations": ("Where to build", investment_charts.locations),
    "periods": ("When to build", investment_charts.periods),
    "by_period": ("Figures by period", investment_charts.by_period),
    "technology_costs": ("Cost by technology", investment_charts.technology_costs),
    "costs": ("Cost by year", investment_charts.costs),
    "energy_mix": ("Energy mix and curtailment", year_charts.energy_mix),
    "storage": ("Long-term storage", time_charts.storage),
    "prices": ("Price duration curves", time_charts.prices),
    "emissions": ("Emissions", year_charts.emissions),
    "limit_prices": ("Prices of binding limits", year_charts.limit_prices),
    "lost_load": ("Lost load", year_charts.lost_load),
    "hardest_week": ("The hardest week", time_charts.hardest_week),
}
RUN_CHARTS: dict[str, tuple[str, Chart]] = {
    "bounds": ("Bounds over time", run_charts.bounds),
    "solves": ("Which sub-problem was solved when", run_charts.solves),
    "workers": ("The workers' timeline", run_charts.workers),
    "estimates": ("Estimates against exact values", run_charts.estimates),
}
CHARTS = PLAN_CHARTS | RUN_CHARTS
TITLE_HEIGHT = 0.5


class ShownFigure(Figure):
    """A figure that a notebook shows, although pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def draw(tables: Tables, name: str, canvas: style.Canvas) -> float:
    """Draw one of the `CHARTS`, and return the height that it needs. One with nothing to show makes no axes."""
    if name in PLAN_CHARTS and not has_plan(tables.result):
        return style.nothing(canvas, "There is no plan.")
    return CHARTS[name][1](tables, canvas)


def new_figure(chart: Callable[[style.Canvas], float], width: float = style.WIDTH) -> Figure:
    """Draw a chart on a figure of the height that it needs."""
    figure = ShownFigure((width, 1), layout=ConstrainedLayoutEngine(h_pad=0.07, hspace=0))
    figure.set_figheight(chart(figure))
    return figure


class Plots:
    """The charts of a result.

    Each method returns a new matplotlib figure, which needs no screen and no closing. Pass a figure or a
    sub-figure to draw on that instead, such as ``plt.figure(layout="constrained")`` for a window. A chart with
    nothing to show says so.
    """

    def __init__(self, result: Record) -> None:
        self._tables = Tables(result, nice=True)

    def __call__(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw all charts in two columns, the plan's before the run's."""
        canvas = (
            ShownFigure((2 * style.WIDTH, 1), layout=ConstrainedLayoutEngine(hspace=0)) if figure is None else figure
        )
        grid = canvas.add_gridspec(len(CHARTS) // 2, 2, wspace=0.04)
        heights = [0.0] * grid.nrows
        for place, (name, (title, _)) in enumerate(CHARTS.items()):
            part = canvas.add_subfigure(grid[place])
            part.suptitle(title, fontweight="bold")
            # A figure of its own keeps the chart's legend clear of the title.
            height = draw(self._tables, name, part.add_subfigure(part.add_gridspec()[0]))
            heights[place // 2] = max(heights[place // 2], height + TITLE_HEIGHT)
        grid.set_height_ratios(heights)
        if figure is None and isinstance(canvas, Figure):
            canvas.set_figheight(sum(heights))
        return canvas

    def capacities(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw existing and new capacity by technology, with power, energy and lines apart."""
        return self._draw("capacities", figure)

    def map(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw the power by place, and the grid with its growth, if the buses have coordinates."""
        return self._draw("map", figure)

    def by_period(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw cost, emissions, lost load and the price by investment period."""
        return self._draw("by_period", figure)

    def locations(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw new capacity by country, or by bus if there are not several countries."""
        return self._draw("locations", figure)

    def periods(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw new capacity by investment period."""
        return self._draw("periods", figure)

    def technology_costs(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw what each technology costs to build and to operate."""
        return self._draw("technology_costs", figure)

    def costs(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw each year's costs, and its share of what demand pays at marginal prices."""
        return self._draw("costs", figure)

    def energy_mix(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw each year's supply of electricity and its curtailment, by technology."""
        return self._draw("energy_mix", figure)

    def storage(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw the level of long-term storage through each year."""
        return self._draw("storage", figure)

    def prices(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw each year's price duration curve."""
        return self._draw("prices", figure)

    def emissions(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw each year's CO2 emissions against its limit."""
        return self._draw("emissions", figure)

    def limit_prices(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw each limit's price in the years in which it binds."""
        return self._draw("limit_prices", figure)

    def lost_load(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw unserved energy, its hours and its peak, for each year that has any."""
        return self._draw("lost_load", figure)

    def hardest_week(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw supply, demand and the price in the week with the most lost load, or else with the highest bill."""
        return self._draw("hardest_week", figure)

    def bounds(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw the best plan's cost, the lower bound and their gap over time."""
        return self._draw("bounds", figure)

    def solves(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw which sub-problem was solved in which iteration."""
        return self._draw("solves", figure)

    def workers(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw when each worker was solving."""
        return self._draw("workers", figure)

    def estimates(self, figure: style.Canvas | None = None) -> style.Canvas:
        """Draw the surrogate's and the cut model's estimates against the exact values."""
        return self._draw("estimates", figure)

    def _draw(self, name: str, figure: style.Canvas | None) -> style.Canvas:
        if figure is None:
            return new_figure(partial(draw, self._tables, name))
        draw(self._tables, name, figure)
        return figure

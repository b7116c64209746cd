"""A plan's power by place and its grid, drawn by PyPSA's own map plotting."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy.spatial import KDTree

from pypsa_benders.network.plan.buses import electricity_buses, ports, with_neighbours
from pypsa_benders.network.plan.solved_year import SolvedYear
from pypsa_benders.network.quiet import quiet

# The largest circle's radius is at most this share of the map's extent, and of the usual distance between neighbours.
_RADIUS_IN_MAP, _RADIUS_IN_DISTANCE = 0.09, 0.75
_WIDEST_POINTS = 7.0


@dataclass(frozen=True)
class Geography:
    """Buses with the same coordinates are one place, which has the name of the first.

    Attributes
    ----------
    points
        ``x`` and ``y`` by place. Degrees of longitude are shortened, so that circles and distances look right.
    power
        The MW by place and technology.
    grid
        The ``existing`` and ``total`` size of the electricity grid between two places.
    """

    points: pd.DataFrame
    power: pd.DataFrame
    grid: pd.DataFrame

    @classmethod
    def of(cls, year: SolvedYear, assets: pd.DataFrame) -> Geography | None:
        """Place the rows of `assets`. Return None unless buses have at least two different coordinates."""
        points = year.static("Bus")[["x", "y"]].astype(float).dropna()
        # PyPSA gives a bus without coordinates zeros.
        points = points[points.any(axis=1)]
        if len(points.drop_duplicates()) < 2:
            return None
        first = points.index.to_series().groupby([points["x"], points["y"]]).transform("first")
        place = with_neighbours(year, first.reindex(year.static("Bus").index).astype(object))
        located = _located(year, assets[assets["unit"].isin(["MW", "MVA"])], place)
        is_branch = located["other"].notna()
        power = located[~is_branch].groupby(["place", "technology"])["total"].sum().unstack(fill_value=0.0)
        grid = _corridors(located[is_branch & located["is_electric"] & (located["place"] != located["other"])])
        used = power.index.union(grid.index.unique(0)).union(grid.index.unique(1))
        return cls(_flattened(points.loc[used]), power, grid) if len(used) > 1 else None

    def draw(
        self, axes: Any, power: pd.DataFrame, colours: Mapping[str, str], grid_colours: tuple[str, str]
    ) -> pd.Series:
        """Draw a pie of some ``power`` by place, and the existing grid on top of the total. Return the radii."""
        names = {technology: f"technology {number}" for number, technology in enumerate(power)}
        sizes = power.rename(columns=names).stack().loc[lambda values: values > 0]
        extent = float(np.ptp(self.points.to_numpy(), axis=0).max())
        distance = np.median(KDTree(self.points).query(self.points, 2)[0][:, 1])
        radius = max(min(_RADIUS_IN_MAP * extent, _RADIUS_IN_DISTANCE * distance), 0.02 * extent)
        with quiet():
            network = pypsa.Network(ignore_standard_types=True)
            network.add("Bus", self.points.index, x=self.points["x"], y=self.points["y"])
            layers = pd.concat([self.grid["total"], self.grid[["existing", "total"]].min(axis=1)])
            lines = pd.Index(np.arange(len(layers)).astype(str))
            if len(lines):
                ends = {f"bus{end}": layers.index.get_level_values(end).to_numpy() for end in (0, 1)}
                network.add("Line", lines, **ends)
            plain = {"ax": axes, "geomap": False}
            widths = pd.Series(_WIDEST_POINTS * layers.to_numpy() / (layers.max() or 1.0), lines)
            shades = pd.Series(np.repeat(grid_colours, len(self.grid)), lines)
            network.plot.map(**plain, bus_size=0.0, line_width=widths, line_color=shades)
            if len(sizes):
                areas = radius**2 * sizes / power.sum(axis=1).max()
                pies = {names[technology]: colours[technology] for technology in names}
                network.plot.map(**plain, bus_size=areas, bus_color=pies, branch_components=[], line_width=0.0)
        margin = 1.1 * radius + 0.03 * extent
        axes.set_xlim(self.points["x"].min() - margin, self.points["x"].max() + margin)
        axes.set_ylim(self.points["y"].min() - margin, self.points["y"].max() + margin)
        axes.set_aspect("equal")
        return radius * np.sqrt(power.sum(axis=1) / power.sum(axis=1).max())


def _located(year: SolvedYear, assets: pd.DataFrame, place: pd.Series) -> pd.DataFrame:
    """Give each asset a ``place``. A branch between buses of one carrier also has the ``other`` end's."""
    electric, carrier = set(electricity_buses(year)), year.static("Bus")["carrier"].to_dict()
    buses = {
        (component, name): [bus for bus in own if bus in carrier]
        for component in assets["component"].unique()
        for name, *own in ports(year.static(component)).itertuples()
    }
    rows = []
    for key in zip(assets["component"], assets["name"], strict=True):
        own = buses[key]
        is_electric = set(own[:2]) <= electric
        if own[1:] and (is_electric or carrier[own[0]] == carrier[own[1]]):
            rows.append((place[own[0]], place[own[1]], is_electric))
        else:
            # A converter's first bus may be a common store of fuel, far from where it stands.
            home = next((bus for bus in own if bus in electric), own[min(1, len(own) - 1)])
            rows.append((place[home], None, is_electric))
    found = pd.DataFrame(rows, columns=["place", "other", "is_electric"]).astype({"is_electric": bool})
    return pd.concat([assets.reset_index(drop=True), found], axis=1).dropna(subset="place")


def _corridors(branches: pd.DataFrame) -> pd.DataFrame:
    """Add parallel branches up. Links of opposite directions count once, since each often stands for one way."""
    is_reversed = branches["place"] > branches["other"]
    ends = (
        branches["place"].mask(is_reversed, branches["other"]),
        branches["other"].mask(is_reversed, branches["place"]),
    )
    sizes, is_link = branches[["existing", "total"]].astype(float), branches["component"] == "Link"
    ways = (sizes.mul(~is_link | (is_reversed == way), axis=0).groupby(list(ends)).sum() for way in (False, True))
    return np.maximum(*ways)


def _flattened(points: pd.DataFrame) -> pd.DataFrame:
    is_in_degrees = points["x"].abs().max() <= 180 and points["y"].abs().max() < 90
    return points.assign(x=points["x"] * np.cos(np.radians(points["y"].mean()))) if is_in_degrees else points

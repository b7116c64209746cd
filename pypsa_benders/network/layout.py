"""Which of PyPSA's variables and constraints each column and row stands for."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.problem.model import TIMELESS

SNAPSHOT = "snapshot"
SCENARIO = "scenario"
# The dimension of the columns and rows that we add for a row across scenarios.
SHARE = "share"
LIMIT = "GlobalConstraint-"
NO_ENTRY = -1


@dataclass(frozen=True)
class Family:
    """One named variable or constraint: a grid of entries, of which some are columns or rows.

    Attributes
    ----------
    axes
        The labels along each dimension. Snapshots are given by their position in the model.
    bits
        Which entries of the flattened grid are present, packed to keep a `Layout` small.
    """

    name: str
    axes: dict[str, pd.Index]
    bits: bytes
    count: int

    @classmethod
    def of(cls, name: str, axes: dict[str, pd.Index], present: Mask) -> Family:
        return cls(name, axes, np.packbits(present).tobytes(), int(np.count_nonzero(present)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes.values())

    @property
    def present(self) -> Mask:
        bits = np.unpackbits(np.frombuffer(self.bits, np.uint8), count=math.prod(self.shape))
        return bits.view(bool).reshape(self.shape)

    def spread(self, values: Floats) -> Floats:
        """The grid with `values` at the present entries, and NaN elsewhere."""
        grid = np.full(self.shape, np.nan)
        grid[self.present] = values
        return grid

    def along(self, dimension: str, values: Ints) -> Ints:
        """For each present entry, the one of `values` that belongs to its place along a dimension."""
        shape = [-1 if name == dimension else 1 for name in self.axes]
        return np.broadcast_to(values.reshape(shape), self.shape)[self.present]

    def times(self) -> Ints:
        """The snapshot position of each present entry."""
        if SNAPSHOT not in self.axes:
            return np.full(self.count, TIMELESS, np.int32)
        return self.along(SNAPSHOT, self.axes[SNAPSHOT].to_numpy(np.int32))

    def series(self) -> tuple[Ints, Mask]:
        """The series of each present entry, from 0, and which entries of the grid without time have one."""
        present = self.present
        over_time = tuple(place for place, name in enumerate(self.axes) if name == SNAPSHOT)
        used = np.asarray(present.any(axis=over_time, keepdims=True))
        numbers = (np.cumsum(used, dtype=np.int32) - 1).reshape(used.shape)
        return np.broadcast_to(numbers, self.shape)[present].ravel(), used.ravel()

    def series_labels(self) -> list[str]:
        """The labels of each series, such as an asset's name."""
        grid = product(*(axis for name, axis in self.axes.items() if name != SNAPSHOT))
        return [", ".join(map(str, key)) for key, used in zip(grid, self.series()[1], strict=True) if used]

    def label(self, entries: Ints) -> list[str]:
        """The full labels of some present entries."""
        if not self.axes:
            return [""] * len(entries)
        places = np.unravel_index(np.flatnonzero(self.present)[entries], self.shape)
        keys = zip(*(axis[place] for axis, place in zip(self.axes.values(), places, strict=True)), strict=True)
        return [", ".join(map(str, key)) for key in keys]

    def keep(self, kept: Mask) -> Family:
        """Only some of the present entries."""
        present = self.present
        present[present.copy()] = kept
        return Family.of(self.name, self.axes, present)

    def in_scenario(self, scenario: str) -> Family:
        """The entries of one scenario, without that dimension."""
        if SCENARIO not in self.axes:
            return self
        axes = {name: axis for name, axis in self.axes.items() if name != SCENARIO}
        dimension = list(self.axes).index(SCENARIO)
        own = self.present.compress(self.axes[SCENARIO].astype(str) == scenario, axis=dimension)
        return Family.of(self.name, axes, np.asarray(own.any(axis=dimension)))


@dataclass(frozen=True)
class Layout:
    """All that is needed to turn one scenario's solution into PyPSA's tables.

    Attributes
    ----------
    columns, rows
        In the model's order.
    snapshots
        Positions of the model's snapshots among the scenario's, or None for all of them.
    objective_constant
        This scenario's value of PyPSA's ``objective_constant``.
    added_constraints
        Rows that the user's functions added to the table of global constraints.
    added_variables
        The first-stage variables that `each_year` added.
    on_capacities
        The constraints without snapshots that hold first-stage columns alone.
    lifted, charges
        The constraints whose rows were left out on request, and what their prices add to each column's cost.
    expected
        The constraints that hold for the mean of the years.
    integer
        The operating columns that the model has relaxed, although they must be integers.
    """

    columns: list[Family]
    rows: list[Family]
    snapshots: Ints | None
    objective_constant: float
    added_constraints: pd.DataFrame | None = None
    added_variables: tuple[str, ...] = ()
    on_capacities: tuple[str, ...] = ()
    lifted: tuple[str, ...] = ()
    charges: Floats | None = None
    expected: tuple[str, ...] = ()
    integer: Mask | None = None

    def families_of_rows(self, chosen: Mask) -> list[str]:
        """Name the constraints that some rows belong to."""
        return [family.name for family, span in spans(self.rows) if chosen[span].any()]


def spans(families: Sequence[Family]) -> Iterator[tuple[Family, slice]]:
    """Each family with the place of its entries among those of all."""
    start = 0
    for family in families:
        yield family, slice(start, start + family.count)
        start += family.count


def of_families(families: Sequence[Family], names: Collection[str]) -> Mask:
    """Mark the entries of the named families."""
    return np.repeat(np.array([f.name in names for f in families], bool), [family.count for family in families])


def by_snapshot(families: Sequence[Family], name: str) -> pd.DataFrame:
    """Return where the entries of a family stand, with a row a snapshot and a column an asset, or `NO_ENTRY`."""
    for family, span in spans(families):
        if family.name == name:
            grid = np.nan_to_num(family.spread(np.arange(span.start, span.stop, dtype=float)), nan=NO_ENTRY)
            grid = np.moveaxis(grid, list(family.axes).index(SNAPSHOT), 0)
            return pd.DataFrame(grid.astype(np.int64), family.axes[SNAPSHOT], family.axes["name"])
    return pd.DataFrame(dtype=np.int64)


def keep_entries(families: Sequence[Family], kept: Mask) -> list[Family]:
    """The families with only some of their entries."""
    return [family.keep(kept[span]) for family, span in spans(families)]


def entry_names(families: Sequence[Family], chosen: Mask) -> list[tuple[str, str]]:
    """The family's name and the label of each chosen entry."""
    return [
        (family.name, label)
        for family, span in spans(families)
        if chosen[span].any()
        for label in family.label(np.flatnonzero(chosen[span]))
    ]


def describe(families: Sequence[Family], chosen: Mask, most: int = 5) -> str:
    """Name the chosen columns or rows for a message, each series once."""
    names = []
    for family, span in spans(families):
        if chosen[span].any():
            labels = family.series_labels()
            names += [series_name(family, labels[i]) for i in np.unique(family.series()[0][chosen[span]])]
    return listing(names, most)


def series_name(family: Family, label: str) -> str:
    """A name such as ``Generator-p of 'DE wind'``."""
    return f"{family.name} of {label!r}" if label else family.name


def listing(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more

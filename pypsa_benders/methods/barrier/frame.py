"""A problem as the path sees it: scaled unknowns of the master, and blocks that depend on them.

The master's own bounds and rows are one more block, so that the path has a single kind of bound to look after.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.problem.block import Block, Units
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.model import TIMELESS
from pypsa_benders.problem.scaling import row_scales
from pypsa_benders.proof.free_capacities import limitless

# An operating column in more rows than this would tie all of their steps together, so the master decides it.
_WIDE = 256
# However unlikely, a year counts for this share of an average one in the barrier, since it must be feasible.
_LEAST_WEIGHT = 0.1


@dataclass(frozen=True)
class Tail:
    """What a unit of a year's excess over CVaR's threshold costs, and a unit of that threshold in the year's money."""

    cost: float
    threshold: float


@dataclass(frozen=True)
class Year:
    """A block whose inputs are ``base + unit * z``, and of whose cost a ``share`` counts.

    Attributes
    ----------
    loose
        The inputs that are taken to be as large as the operation likes.
    chained
        Whether its rows follow each other in time. If not, all of them belong to its border.
    """

    block: Block
    base: Floats
    unit: Floats
    loose: Mask
    share: float = 1.0
    tail: Tail | None = None
    chained: bool = True

    @classmethod
    def plain(cls, block: Block) -> Year:
        inputs = block.coupling.shape[1]
        return cls(block, np.zeros(inputs), np.ones(inputs), np.zeros(inputs, bool))

    @property
    def wide(self) -> Ints:
        return np.flatnonzero(np.diff(self.block.matrix.indptr) > _WIDE)

    @property
    def shape(self) -> tuple[int, int]:
        """That of the framed block's matrix."""
        (rows, columns), excess = self.block.matrix.shape, self.tail is not None
        return rows + len(self.wide) + excess, columns + excess

    def framed(self) -> Block:
        """Return the block over its inputs, its wide columns and CVaR's threshold. New columns and rows come last."""
        block = self.block.without_limits_from(self.loose)
        row_lower, row_upper = (side - block.coupling @ self.base for side in (block.row_lower, block.row_upper))
        block = replace(
            block,
            coupling=csr_array(_scaled(block.coupling, self.unit)),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=block.lower + block.lower_slopes @ self.base,
            upper=block.upper + block.upper_slopes @ self.base,
            lower_slopes=_scaled(block.lower_slopes, self.unit),
            upper_slopes=_scaled(block.upper_slopes, self.unit),
        )
        block = _with_wide_inputs(block, wide) if len(wide := self.wide) else block
        if self.tail is not None:
            return _with_excess(block, self.share, self.tail)
        return replace(
            block,
            cost=self.share * block.cost,
            quadratic=None if block.quadratic is None else self.share * block.quadratic,
        )

    def weight_of_cost(self, dual: Floats) -> float:
        """Return what the year's cost counts for under these duals of the framed block."""
        return self.share if self.tail is None else self.share + max(-float(dual[-1]), 0.0) / self.block.steps


def _scaled(matrix: csc_array | csr_array, unit: Floats) -> csc_array:
    scaled = csc_array(matrix, copy=True)
    scaled.data *= np.repeat(unit, np.diff(scaled.indptr))
    scaled.eliminate_zeros()
    return scaled


def _with_wide_inputs(block: Block, wide: Ints) -> Block:
    """Move the entries of wide columns to new inputs. One equation for each ties the column to its input."""
    count, own = len(wide), np.ones(len(block.cost))
    own[wide] = 0.0
    copies = csr_array((np.ones(count), (np.arange(count), wide)), shape=(count, len(own)))
    coupling = sparse.block_array([[block.coupling, block.matrix[:, wide]], [None, -sparse.eye_array(count)]])
    return _extended(block, sparse.vstack([_scaled(block.matrix, own), copies]), coupling, np.zeros(count))


def _with_excess(block: Block, share: float, tail: Tail) -> Block:
    """Add a column for the cost above the threshold, and its row. Both count by the step, to be of a usual size."""
    matrix = sparse.block_array(
        [[block.matrix, None], [csr_array(block.cost[None] / block.steps), csr_array([[-1.0]])]]
    )
    block = _extended(
        block, matrix, sparse.block_diag([block.coupling, [[-tail.threshold / block.steps]]]), np.array([-np.inf])
    )
    return replace(
        block,
        cost=np.append(share * block.cost, tail.cost * block.steps),
        lower=np.append(block.lower, 0.0),
        upper=np.append(block.upper, np.inf),
        column_time=np.append(block.column_time, 0),
    )


def _extended(block: Block, matrix: sparse.sparray, coupling: sparse.sparray, row_lower: Floats) -> Block:
    """Return the block with a larger matrix and coupling. The new rows are at most 0."""
    slopes = [side.copy() for side in (block.lower_slopes, block.upper_slopes)]
    for side in slopes:
        side.resize(matrix.shape[1], coupling.shape[1])
    return replace(
        block,
        matrix=csc_array(matrix),
        coupling=csr_array(coupling),
        row_lower=np.append(block.row_lower, row_lower),
        row_upper=np.pad(block.row_upper, (0, len(row_lower))),
        lower_slopes=slopes[0],
        upper_slopes=slopes[1],
        row_time=np.pad(block.row_time, (0, len(row_lower)), constant_values=TIMELESS),
    )


@dataclass(frozen=True)
class Frame:
    """Minimise ``constant + cost @ z`` plus the weighted costs of the ``years``, in units of ``money``.

    Year ``k`` depends on ``z[inputs[k]]``. The problem's own columns are ``base + unit * z`` and come first.
    """

    years: list[Year]
    inputs: list[Ints]
    weights: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    ties: tuple[csr_array, Floats, Floats]
    constant: float
    money: float
    base: Floats
    unit: Floats

    @cached_property
    def counts(self) -> Floats:
        """The weighted number of bounds and rows that each unknown moves."""
        counts = np.zeros(len(self.cost))
        for year, inputs, weight in zip(self.years, self.inputs, self.weights, strict=True):
            block, own = year.block, len(year.unit)
            moving = np.diff(block.lower_slopes.indptr) + np.diff(block.upper_slopes.indptr)
            counts[inputs[:own]] += (
                weight * (year.unit != 0) * (moving + np.bincount(block.coupling.indices, minlength=own))
            )
        return counts

    @property
    def master_weight(self) -> float:
        """A capacity's own limit should count for more than one step's bound, and for less than all of them."""
        return float(np.sqrt(self.years[0].block.steps) / 2 * self.weights.sum())

    @property
    def curved(self) -> bool:
        return any(year.block.quadratic is not None for year in self.years)

    def master(self) -> Year:
        """Return the ties, and for each limit a column that lies between it and its unknown."""
        low, high = np.flatnonzero(np.isfinite(self.lower)), np.flatnonzero(np.isfinite(self.upper))
        size, count, (ties, row_lower, row_upper) = len(self.cost), len(low) + len(high), self.ties
        places, nothing = np.arange(count), np.zeros(count)
        block = Block(
            *(csc_array((len(row_lower), count)), ties, row_lower, row_upper, nothing, None),
            lower=np.pad(self.lower[low], (0, len(high))),
            upper=np.pad(self.upper[high], (len(low), 0)),
            lower_slopes=csc_array((np.ones(len(high)), (places[len(low) :], high)), shape=(count, size)),
            upper_slopes=csc_array((np.ones(len(low)), (places[: len(low)], low)), shape=(count, size)),
            units=Units(1.0, self.money, 1.0),
            capacity_price=0.0,
            gratis=np.zeros(size, bool),
            first_link=size,
            column_series=places,
            column_time=np.zeros(count, int),
            row_series=np.arange(len(row_lower)),
            row_time=np.full(len(row_lower), TIMELESS),
        )
        return replace(Year.plain(block), chained=False)

    def point(self, z: Floats) -> Floats:
        """Return the problem's own columns, in the user's units."""
        return self.base + self.unit * z[: len(self.base)]


def alone(years: list[Year], money: float) -> Frame:
    """Return the frame of years that share nothing. Their own inputs must be held, and they have no tail."""
    sizes, none = [len(year.unit) + len(year.wide) for year in years], np.empty(0)
    size, inputs = sum(sizes), np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    limits, ties = (np.full(size, -np.inf), np.full(size, np.inf)), (csr_array((0, size)), none, none)
    weights = np.array([year.block.units.money / money for year in years])
    return Frame(years, [*inputs], weights, np.zeros(size), *limits, ties, 0.0, money, none, none)


class Framing:
    """The `frame` of a problem whose columns are within ``limits``, and the way back to the duals of its ties."""

    def __init__(self, problem: Problem, limits: tuple[Floats, Floats]) -> None:
        self.problem, self.limits, units, risk = problem, limits, problem.units, problem.risk
        self.loose = limitless(problem)
        held = self.loose | (limits[1] - limits[0] <= 1e-12 * np.maximum(np.abs(limits[0]), units.quantity))
        held &= np.isfinite(limits[0])
        base, unit = np.where(held, limits[0], 0.0), np.where(held, 0.0, units.quantity)
        self.shares = shares = np.maximum(problem.weights, _LEAST_WEIGHT / len(problem))
        years, inputs, size = [], [], problem.size + (risk is not None)
        for block, own, probability, weight in zip(
            problem.blocks, problem.inputs, problem.weights, shares, strict=True
        ):
            year = Year(block, base[own], unit[own], self.loose[own], probability / weight)
            if risk is not None:
                tail = Tail(
                    year.share * risk.omega / (1 - risk.alpha), self._threshold_unit * units.money / block.units.money
                )
                year = replace(year, share=year.share * (1 - risk.omega), tail=tail)
            years.append(year)
            wide = size + np.arange(len(year.wide))
            inputs.append(np.concatenate([own, wide, np.full(int(risk is not None), problem.size)]))
            size += len(wide)
        more, cost = (0, size - problem.size), problem.cost * unit / units.money
        lower, upper = (
            np.where(held, end, side / units.quantity) for side, end in zip(limits, (-np.inf, np.inf), strict=True)
        )
        self.frame = Frame(
            *(years, inputs, shares * [block.units.money / units.money for block in problem.blocks]),
            cost=np.pad(cost if risk is None else np.append(cost, risk.omega * self._threshold_unit), (0, size))[:size],
            lower=np.pad(lower, more, constant_values=-np.inf),
            upper=np.pad(upper, more, constant_values=np.inf),
            ties=self._distinct_ties(base, unit, size),
            constant=float(problem.cost @ base / units.money),
            money=units.money,
            base=base,
            unit=unit,
        )

    @property
    def _threshold_unit(self) -> int:
        return self.problem.blocks[0].steps

    def _distinct_ties(self, base: Floats, unit: Floats, size: int) -> tuple[csr_array, Floats, Floats]:
        """Most ties stand in every scenario, and one of each is enough."""
        ties = self.problem.ties
        matrix, shift = csr_array(_scaled(ties.matrix, unit)), ties.matrix @ base
        matrix.resize(len(shift), size)
        keys = [
            (matrix.indices[a:b].tobytes(), matrix.data[a:b].tobytes(), low, high)
            for a, b, low, high in zip(
                matrix.indptr, matrix.indptr[1:], ties.lower - shift, ties.upper - shift, strict=False
            )
        ]
        numbers: dict[object, int] = {}
        self._copy_of = np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)
        first = np.unique(self._copy_of, return_index=True)[1]
        self._scales = scales = row_scales(matrix[first])
        sides = ((side - shift)[first] * scales for side in (ties.lower, ties.upper))
        return csr_array(matrix[first] * scales[:, None]), next(sides), next(sides)

    def tie_duals(self, dual: Floats) -> Floats:
        """Return the duals of the problem's ties from those of the master's block. Copies of a row share its dual."""
        weights = self.shares[self.problem.ties.scenario]
        each = dual * self._scales * self.frame.master_weight * self.frame.money
        return each[self._copy_of] * weights / np.bincount(self._copy_of, weights)[self._copy_of]

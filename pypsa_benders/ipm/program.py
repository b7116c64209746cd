"""The program that the solver is given, and its points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats


@dataclass(frozen=True)
class BlockProgram:
    """Minimise ``cost'y + y' diag(quadratic) y / 2`` at given first-stage variables ``z``.

    The rows are ``row_lower <= matrix y + coupling z <= row_upper``, and the bounds are
    ``lower + lower_slopes z <= y <= upper + upper_slopes z``. Each bound moves with one variable at most.
    """

    matrix: csc_array
    coupling: csr_array
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    quadratic: Floats | None
    lower: Floats
    upper: Floats
    lower_slopes: csc_array
    upper_slopes: csc_array


class BlockSource(Protocol):
    """Makes a block on the worker that solves it. It pickles."""

    @property
    def process(self) -> str | None:
        """The process that already holds its data, if any."""

    def program(self) -> BlockProgram: ...


@dataclass(frozen=True)
class GivenBlock:
    """The `BlockSource` of a program that is at hand."""

    given: BlockProgram
    process: str | None = None

    def program(self) -> BlockProgram:
        return self.given


@dataclass(frozen=True)
class BlockAngularProgram:
    """Minimise ``constant + cost'z`` plus the costs of the ``blocks``, each times its weight.

    The first stage has the bounds ``lower <= z <= upper`` and the rows ``row_lower <= matrix z <= row_upper``.

    Attributes
    ----------
    weights
        They also weigh each block's logarithmic barrier.
    first_stage_weight
        The weight of the first stage's own barrier.
    moved_bounds
        The weighted number of the blocks' bounds and rows that each first-stage variable moves.
    quadratic
        Whether any block has a quadratic cost.
    """

    blocks: list[BlockSource]
    weights: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats
    constant: float
    first_stage_weight: float
    moved_bounds: Floats
    quadratic: bool

    def first_stage(self) -> BlockProgram:
        """Return the first stage's constraints as one more block, so that there is a single kind of bound.

        Each bound on ``z`` becomes a column that must lie between that bound and ``z``.
        """
        below = np.flatnonzero(np.isfinite(self.lower))
        above = np.flatnonzero(np.isfinite(self.upper))
        count = len(below) + len(above)
        shape = count, len(self.cost)
        return BlockProgram(
            matrix=csc_array((len(self.row_lower), count)),
            coupling=self.matrix,
            row_lower=self.row_lower,
            row_upper=self.row_upper,
            cost=np.zeros(count),
            quadratic=None,
            lower=np.append(self.lower[below], np.zeros(len(above))),
            upper=np.append(np.zeros(len(below)), self.upper[above]),
            lower_slopes=csc_array((np.ones(len(above)), (np.arange(len(below), count), above)), shape=shape),
            upper_slopes=csc_array((np.ones(len(below)), (np.arange(len(below)), below)), shape=shape),
        )


@dataclass(frozen=True)
class BlockPoint:
    """A block's columns, and the duals of its rows."""

    y: Floats
    dual: Floats


@dataclass(frozen=True)
class Point:
    """All that the solver needs to start, wherever the blocks are placed.

    Attributes
    ----------
    mu
        The complementarity: the mean product of a bound's slack and its dual.
    blocks, first_stage
        The points of the blocks, and of the first stage's own constraints. None where nothing is known.
    gap
        The estimated gap. It is infinite unless the point is an iterate of this very program.
    """

    z: Floats
    mu: float
    blocks: list[BlockPoint | None]
    first_stage: BlockPoint | None = None
    gap: float = np.inf

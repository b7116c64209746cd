"""One year of a planning problem as a block of the solver's program."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.execution.stored import Local
from pypsa_benders.ipm.program import BlockProgram
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.split import StoredBlock

# A column in more rows than this would make the normal equations dense, so it joins the first stage.
_DENSE_COLUMN = 256


def dense_columns(matrix: csc_array) -> Ints:
    """Return the columns that join the first stage."""
    return np.flatnonzero(np.diff(matrix.indptr) > _DENSE_COLUMN)


@dataclass(frozen=True)
class BlockStructure:
    """What the first stage needs to know of a block.

    Attributes
    ----------
    tightening
        The inputs that take room from some bound or row as they grow.
    moved_bounds
        How many bounds and rows each input moves.
    """

    shape: tuple[int, int]
    dense_columns: int
    tightening: Mask
    moved_bounds: Ints

    @classmethod
    def of(cls, block: Block) -> BlockStructure:
        inputs = block.coupling.shape[1]
        tightening = np.zeros(inputs, bool)
        sides = (
            (block.lower_slopes, block.lower),
            (-block.upper_slopes, block.upper),
            (-block.coupling, block.row_lower),
            (block.coupling, block.row_upper),
        )
        for slopes, side in sides:
            entries = slopes.tocoo()
            tightening[entries.col[(entries.data > 0) & np.isfinite(side)[entries.row]]] = True
        moved = np.diff(block.lower_slopes.indptr) + np.diff(block.upper_slopes.indptr)
        moved += np.bincount(block.coupling.indices, minlength=inputs)
        return cls(block.matrix.shape, len(dense_columns(block.matrix)), tightening, moved)


@dataclass(frozen=True)
class Tail:
    """CVaR's term: ``cost`` for each unit by which the year's cost exceeds ``threshold @ z``, in the year's money."""

    cost: float
    threshold: csr_array


@dataclass(frozen=True)
class YearSource:
    """A `BlockSource`: a block whose inputs are ``base + basis @ z``, and of whose cost a ``share`` counts.

    The program has the block's own columns and rows first.

    Attributes
    ----------
    sub, inputs
        The block's number in its problem, and the problem's columns that are its inputs.
    unlimited
        The inputs that are taken to be as large as the operation likes.
    first_dense
        The place in ``z`` from which on the block's dense columns have their copies.
    elastic
        Whether each row may be missed, at a cost of 1 for each unit.
    """

    stored: StoredBlock | Local[Block]
    sub: int
    inputs: Ints
    base: Floats
    basis: csr_array
    unlimited: Mask
    first_dense: int = 0
    share: float = 1.0
    tail: Tail | None = None
    elastic: bool = False

    @property
    def process(self) -> str | None:
        return self.stored.process

    def block(self) -> Block:
        return self.stored.get().without_limits_from(self.unlimited)

    def program(self) -> BlockProgram:
        block = self.block()
        shift = block.coupling @ self.base
        program = BlockProgram(
            matrix=block.matrix,
            coupling=csr_array(block.coupling @ self.basis),
            row_lower=block.row_lower - shift,
            row_upper=block.row_upper - shift,
            cost=self.share * block.cost,
            quadratic=None if block.quadratic is None else self.share * block.quadratic,
            lower=block.lower + block.lower_slopes @ self.base,
            upper=block.upper + block.upper_slopes @ self.base,
            lower_slopes=csc_array(block.lower_slopes @ self.basis),
            upper_slopes=csc_array(block.upper_slopes @ self.basis),
        )
        program = _with_dense_columns_copied(_elastic(program) if self.elastic else program, self.first_dense)
        return program if self.tail is None else _with_tail(program, block, self.tail)

    def weight_of_cost(self, dual: Floats) -> float:
        """Return what the year's cost counts for under these duals of its program."""
        if self.tail is None:
            return self.share
        return self.share + max(-float(dual[-1]), 0.0) / self.stored.get().steps


def _elastic(program: BlockProgram) -> BlockProgram:
    """Add a column that can raise each row with a lower limit, and one that can lower each row with an upper limit."""
    rows = sparse.eye_array(len(program.row_lower), format="csc")
    slacks = sparse.hstack([rows[:, np.isfinite(program.row_lower)], -rows[:, np.isfinite(program.row_upper)]])
    more, no_slopes = (0, slacks.shape[1]), csc_array((slacks.shape[1], program.coupling.shape[1]))
    return replace(
        program,
        matrix=csc_array(sparse.hstack([program.matrix, slacks])),
        cost=np.pad(program.cost, more, constant_values=1.0),
        quadratic=None,
        lower=np.pad(program.lower, more),
        upper=np.pad(program.upper, more, constant_values=np.inf),
        lower_slopes=csc_array(sparse.vstack([program.lower_slopes, no_slopes])),
        upper_slopes=csc_array(sparse.vstack([program.upper_slopes, no_slopes])),
    )


def _with_dense_columns_copied(program: BlockProgram, first: int) -> BlockProgram:
    """Move the entries of each dense column to a copy in the first stage, and tie the two by an equation."""
    dense = dense_columns(program.matrix)
    if not len(dense):
        return program
    columns, inputs = len(program.cost), program.coupling.shape[1]
    originals = sparse.eye_array(columns, format="csr")[dense]
    copies = sparse.eye_array(len(dense), inputs, k=first, format="csr")
    others = sparse.diags_array(1 - originals.sum(axis=0))
    return replace(
        program,
        matrix=csc_array(sparse.vstack([program.matrix @ others, originals])),
        coupling=csr_array(sparse.vstack([program.coupling + program.matrix[:, dense] @ copies, -copies])),
        row_lower=np.pad(program.row_lower, (0, len(dense))),
        row_upper=np.pad(program.row_upper, (0, len(dense))),
    )


def _with_tail(program: BlockProgram, block: Block, tail: Tail) -> BlockProgram:
    """Add a column for the cost above the threshold, and its row. Both count by the step, to be of a usual size."""
    matrix = sparse.block_array([[program.matrix, None], [csr_array(block.cost[None] / block.steps), [[-1.0]]]])
    no_slope = csc_array((1, program.coupling.shape[1]))
    return BlockProgram(
        matrix=csc_array(matrix),
        coupling=csr_array(sparse.vstack([program.coupling, -tail.threshold / block.steps])),
        row_lower=np.append(program.row_lower, -np.inf),
        row_upper=np.append(program.row_upper, 0.0),
        cost=np.append(program.cost, tail.cost * block.steps),
        quadratic=None,
        lower=np.append(program.lower, 0.0),
        upper=np.append(program.upper, np.inf),
        lower_slopes=csc_array(sparse.vstack([program.lower_slopes, no_slope])),
        upper_slopes=csc_array(sparse.vstack([program.upper_slopes, no_slope])),
    )

"""Several blocks as a single program, with some of the master's columns free."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.problem.block import Block, Units
from pypsa_benders.problem.joint import MasterRows, Problem
from pypsa_benders.problem.scaling import row_scales
from pypsa_benders.solvers.base import Program, Solution


@dataclass(frozen=True)
class Extensive:
    """A program whose columns are the free ones of the master, then each block's."""

    program: Program
    free: Ints
    units: Units
    column_ranges: list[slice]
    row_ranges: list[slice]
    constraint_rows: Ints
    constraint_scales: Floats

    def point(self, z: Floats, solution: Solution) -> Floats:
        """Return ``z`` with the free columns at their solved values."""
        z = z.copy()
        z[self.free] = solution.primal[: len(self.free)] * self.units.quantity
        return z

    def constraint_duals(self, solution: Solution) -> Floats:
        """Return the duals of the first-stage constraints, in the user's units."""
        return (
            np.where(self.constraint_rows < 0, 0.0, np.append(solution.dual, 0.0)[self.constraint_rows])
            * self.constraint_scales
            * self.units.money
        )


def extensive(
    problem: Problem,
    subs: Sequence[int],
    blocks: Sequence[Block],
    z: Floats,
    free: Ints,
    limits: tuple[Floats, Floats],
    constraints: MasterRows,
    weights: Floats | None = None,
) -> Extensive:
    """Join ``blocks``, which stand for ``subs``. Columns ``free`` move within ``limits``; the rest stay at ``z``.

    Each block's cost counts with its entry in ``weights``, or in full.
    """
    units = blocks[0].units
    held = z.copy()
    held[free] = 0.0
    spread = csr_array(
        (np.full(len(free), units.quantity), (free, np.arange(len(free)))), shape=(problem.size, len(free))
    )
    own = [problem.inputs[k] for k in subs]
    pieces, couplings = zip(*(_piece(b, held[i], spread[i]) for b, i in zip(blocks, own, strict=True)), strict=True)
    touched = constraints.matrix @ spread
    kept = np.diff(touched.indptr) > 0
    constraints, touched = constraints[kept], touched[kept]
    shares = np.array([block.units.money / units.money for block in blocks]) * (1.0 if weights is None else weights)
    each = np.repeat(shares, [len(block.cost) for block in blocks])
    scales, shift = row_scales(touched), constraints.matrix @ held
    left = sparse.vstack([*couplings, sparse.diags_array(scales) @ touched])
    right = sparse.block_diag([*(piece.matrix for piece in pieces), csr_array((len(scales), 0))])
    curved = any(block.quadratic is not None for block in blocks)
    curvature = [np.zeros(len(block.cost)) if block.quadratic is None else block.quadratic for block in blocks]
    program = Program(
        cost=np.concatenate(
            [problem.cost[free] * units.quantity / units.money, each * np.concatenate([b.cost for b in blocks])]
        ),
        lower=np.concatenate([limits[0][free] / units.quantity, *(piece.lower for piece in pieces)]),
        upper=np.concatenate([limits[1][free] / units.quantity, *(piece.upper for piece in pieces)]),
        matrix=sparse.csc_array(sparse.hstack([left, right])),
        row_lower=np.concatenate([*(piece.row_lower for piece in pieces), (constraints.lower - shift) * scales]),
        row_upper=np.concatenate([*(piece.row_upper for piece in pieces), (constraints.upper - shift) * scales]),
        quadratic=np.concatenate([np.zeros(len(free)), each * np.concatenate(curvature)]) if curved else None,
    )
    first_columns = np.cumsum([len(free), *(len(block.cost) for block in blocks)])
    first_rows = np.cumsum([0, *(len(piece.row_lower) for piece in pieces)])
    return Extensive(
        program,
        free,
        units,
        [slice(first, first + len(b.cost)) for first, b in zip(first_columns, blocks, strict=False)],
        [slice(first, first + len(b.row_lower)) for first, b in zip(first_rows, blocks, strict=False)],
        np.where(kept, first_rows[-1] + np.cumsum(kept) - 1, -1),
        np.append(scales, 0.0)[np.cumsum(kept) - 1],
    )


def _piece(block: Block, held: Floats, spread: csr_array) -> tuple[Program, csr_array]:
    """Return a block's rows, followed by the bounds that move with a free column and so are rows again."""
    lower, upper = block.lower + block.lower_slopes @ held, block.upper + block.upper_slopes @ held
    below, above = csr_array(block.lower_slopes @ spread), csr_array(block.upper_slopes @ spread)
    low, high = np.flatnonzero(np.diff(below.indptr)), np.flatnonzero(np.diff(above.indptr))
    identity = sparse.eye_array(len(lower), format="csr")
    shift = block.coupling @ held
    row_lower = np.concatenate([block.row_lower - shift, lower[low], np.full(len(high), -np.inf)])
    row_upper = np.concatenate([block.row_upper - shift, np.full(len(low), np.inf), upper[high]])
    lower[low], upper[high] = -np.inf, np.inf
    matrix = sparse.vstack([block.matrix.tocsr(), identity[low], identity[high]], "csr")
    coupling = sparse.vstack([block.coupling @ spread, -below[low], -above[high]], "csr")
    return Program(block.cost, np.minimum(lower, upper), upper, matrix, row_lower, row_upper), coupling

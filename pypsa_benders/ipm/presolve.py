"""Presolve of one block: bring it into standard form, take out fixed and free columns, and find the way back."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.ipm.doubletons import Doubletons
from pypsa_benders.ipm.program import BlockPoint, BlockProgram
from pypsa_benders.ipm.standard_form import Bounds, StandardForm

# Scaled bounds that lie closer than this leave no interior.
_NARROW = 1e-9
# A sum that is less than this share of its terms is what rounding has left of zero.
_CANCELLED = 1e-13


@dataclass(frozen=True)
class Postsolve:
    """Takes points of a standard form to its `BlockProgram`, and back.

    Attributes
    ----------
    columns, rows
        Where the form's columns and rows stand in `with_slacks` of the program.
    row_sums, dual_offset
        Each row of the form is a sum of the program's, so their duals are ``dual_offset + row_sums @ dual``.
    """

    columns: Ints
    rows: Ints
    row_sums: csr_array
    dual_offset: Floats

    def reordered(self, rows: Ints, columns: Ints) -> Postsolve:
        return Postsolve(self.columns[columns], self.rows[rows], self.row_sums[:, rows], self.dual_offset)

    def dual(self, dual: Floats) -> Floats:
        return self.dual_offset + self.row_sums @ dual

    def primal(self, program: BlockProgram, z: Floats, y: Floats) -> Floats:
        """Return the program's columns within their bounds, with the free ones solved for."""
        full = with_slacks(program)
        values = np.zeros(len(full.cost))
        values[self.columns] = y
        values = np.clip(values, *full.bounds.at(z))
        free = _free_columns(full)
        values[free.equations] = free.multipliers(full.rhs - full.coupling @ z - full.matrix @ values)
        return values[: len(program.cost)]

    def presolved(self, program: BlockProgram, z: Floats, point: BlockPoint) -> BlockPoint:
        """Return a point of the program as one of the form."""
        full = with_slacks(program)
        y = np.zeros(len(full.cost))
        y[: len(point.y)] = point.y
        slack_rows = full.matrix.indices[full.matrix.indptr[len(point.y)] :]
        y[len(point.y) :] = (full.matrix @ y + full.coupling @ z)[slack_rows]
        dual = np.zeros(len(full.rhs))
        dual[: len(point.dual)] = point.dual
        return BlockPoint(y[self.columns], dual[self.rows])


def presolve(program: BlockProgram) -> tuple[StandardForm, Postsolve]:
    """Return the standard form of a block, without the columns that are fixed or can be solved for.

    A free column in one or two rows, such as a store's flow, is solved for by adding up those rows.
    """
    full = with_slacks(program)
    free = _free_columns(full)
    dual_offset = free.particular(full.cost)
    cost = full.cost - dual_offset @ full.matrix
    constant = float(dual_offset @ full.rhs)
    input_cost = -dual_offset @ full.coupling

    bounds = full.bounds
    fixed = (bounds.lower_slope == bounds.upper_slope) & (bounds.upper - bounds.lower <= _NARROW)
    if len(full.quadratic):
        # The square of a column that moves with a capacity would be a cost of the first stage.
        fixed &= (full.quadratic == 0) | (bounds.lower_slope == 0)
    values = np.where(fixed, bounds.lower, 0.0)
    moving = np.flatnonzero(fixed & (bounds.lower_slope != 0))
    follows = csr_array((bounds.lower_slope[moving], (moving, bounds.source[moving])), (len(cost), len(input_cost)))
    constant += cost @ values + (full.quadratic @ values**2 / 2 if len(full.quadratic) else 0.0)

    fixed[free.equations] = True
    columns = np.flatnonzero(~fixed).astype(np.int32)
    sums = csr_array(free.basis.T)
    matrix = product_without_noise(sums, csr_array(full.matrix[:, columns]))
    coupling = product_without_noise(sums, csr_array(full.coupling + full.matrix @ follows))
    rows = np.flatnonzero((np.diff(matrix.indptr) > 0) | (np.diff(coupling.indptr) > 0))
    form = StandardForm(
        matrix=csc_array(matrix[rows]),
        coupling=coupling[rows],
        rhs=(sums @ (full.rhs - full.matrix @ values))[rows],
        cost=cost[columns],
        quadratic=full.quadratic[columns] if len(full.quadratic) else full.quadratic,
        bounds=bounds.of(columns),
        constant=constant,
        input_cost=input_cost + cost @ follows,
    )
    own = len(program.row_lower)
    return form, Postsolve(columns, free.roots[rows].astype(np.int32), free.basis[:own][:, rows], dual_offset[:own])


def with_slacks(program: BlockProgram) -> StandardForm:
    """Give each inequality a slack column. New columns and rows follow the program's own."""
    program = _with_one_source(program)
    equation = program.row_lower == program.row_upper
    inequalities = np.flatnonzero(~equation)
    count, inputs = len(inequalities), program.coupling.shape[1]
    slacks = csc_array((-np.ones(count), inequalities, np.arange(count + 1)), shape=(len(equation), count))

    size = len(program.cost) + count
    bounds = Bounds(
        lower=np.append(program.lower, program.row_lower[inequalities]),
        upper=np.append(program.upper, program.row_upper[inequalities]),
        lower_slope=np.zeros(size),
        upper_slope=np.zeros(size),
        source=np.full(size, inputs, np.uint32),
    )
    for slope, given in ((bounds.lower_slope, program.lower_slopes), (bounds.upper_slope, program.upper_slopes)):
        slope[given.indices] = given.data
        bounds.source[given.indices] = np.repeat(np.arange(inputs), np.diff(given.indptr))
    return StandardForm(
        matrix=csc_array(sparse.hstack([program.matrix, slacks], "csc")),
        coupling=program.coupling,
        rhs=np.where(equation, program.row_lower, 0.0),
        cost=np.pad(program.cost, (0, count)),
        quadratic=np.empty(0) if program.quadratic is None else np.pad(program.quadratic, (0, count)),
        bounds=bounds,
        constant=0.0,
        input_cost=np.zeros(inputs),
    )


def _with_one_source(program: BlockProgram) -> BlockProgram:
    """Turn a lower bound into a row if the column's upper bound moves with another input."""
    below, above = program.lower_slopes.tocoo(), program.upper_slopes.tocoo()
    upper_source = np.full(len(program.cost), -1)
    upper_source[above.row] = above.col
    clashing = (upper_source[below.row] >= 0) & (upper_source[below.row] != below.col)
    if not clashing.any():
        return program
    columns = below.row[clashing]
    copies = sparse.eye_array(len(program.cost), format="csr")[columns]
    lower = program.lower.copy()
    lower[columns] = -np.inf
    kept = below.data[~clashing], (below.row[~clashing], below.col[~clashing])
    return replace(
        program,
        matrix=csc_array(sparse.vstack([program.matrix, copies])),
        coupling=csr_array(sparse.vstack([program.coupling, -copies @ program.lower_slopes])),
        row_lower=np.append(program.row_lower, program.lower[columns]),
        row_upper=np.append(program.row_upper, np.full(len(columns), np.inf)),
        lower=lower,
        lower_slopes=csc_array(kept, shape=below.shape),
    )


def _free_columns(form: StandardForm) -> Doubletons:
    """Return the free columns as equations for the duals, ``a'λ = c``."""
    free: Mask = np.isinf(form.bounds.lower) & np.isinf(form.bounds.upper)
    if len(form.quadratic):
        free &= form.quadratic == 0
    return Doubletons(form.matrix.T, free)


def product_without_noise(left: csr_array, right: csr_array) -> csr_array:
    """Return ``left @ right`` without the entries in which all terms cancel."""
    product = csr_array(left @ right)
    sizes = csr_array(abs(left) @ abs(right))
    return csr_array(product.multiply(abs(product) > _CANCELLED * sizes))

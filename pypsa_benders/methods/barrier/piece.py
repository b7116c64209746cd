"""A stretch's part of its year's standard form, numbered as the chain and its border need it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.methods.barrier.columns import Slopes
from pypsa_benders.methods.barrier.form import Form
from pypsa_benders.methods.barrier.ordering import Ordering, border_places
from pypsa_benders.methods.barrier.storage import Storage


@dataclass(frozen=True)
class Piece:
    """The chain's rows come first, and then the places of the border, which its rows and the inputs share.

    Attributes
    ----------
    columns, rows
        Their places in the block. The rows are those of the chain, and then those of the border.
    positions
        Where these rows stand here.
    places
        Those of the border rows, and then of the inputs. One more place stands for no input at all.
    border_entries
        How many entries the chain's rows have on the border.
    """

    matrix: csc_array
    coupling: csr_array
    side: Floats
    cost: Floats
    quadratic: Floats | None
    slopes: Slopes
    constant: float
    input_cost: Floats
    columns: Ints
    rows: Ints
    positions: Ints
    places: Ints
    input_places: Ints
    row_starts: Ints
    column_starts: Ints
    border_entries: int

    @property
    def entries(self) -> tuple[Ints, Ints, Floats]:
        return self.matrix.indptr, self.matrix.indices, self.matrix.data

    def kept_in(self, storage: Storage) -> Piece:
        matrix = csc_array(self.matrix.shape)
        matrix.indptr, matrix.indices, matrix.data = map(storage.keep, self.entries)
        slopes = Slopes(*map(storage.keep, self.slopes))
        return replace(
            self, matrix=matrix, slopes=slopes, cost=storage.keep(self.cost), columns=storage.keep(self.columns)
        )


def cut_piece(form: Form, ordering: Ordering) -> Piece:
    """Return what belongs to a stretch. Of a border row's side and coupling, only one stretch gets any."""
    own, size, shared = ordering.columns, len(ordering.rows), len(ordering.border)
    rows, owned = np.append(ordering.rows, ordering.border), np.append(np.ones(size), ordering.owned)
    number_of = np.zeros(len(form.rows), np.int32)
    number_of[rows] = np.arange(len(rows))
    matrix, lower, upper = form.matrix[:, own], form.lower[own], form.upper[own]
    coupling = csr_array(form.coupling[rows] * owned[:, None]).tocoo()
    entry_rows, entry_columns = number_of[matrix.indices], np.repeat(np.arange(len(own)), np.diff(matrix.indptr))

    stage = np.repeat(np.arange(len(ordering.column_starts)), np.diff(ordering.column_starts, append=len(own)))
    on_border, chained = entry_rows >= size, coupling.row < size
    stands = [(stage[entry_columns[on_border]], entry_rows[on_border] - size)]
    stands += [(stage[side.slope != 0], shared + side.source[side.slope != 0]) for side in (lower, upper)]
    stands += [
        (np.searchsorted(ordering.row_starts, coupling.row[chained], "right") - 1, shared + coupling.col[chained])
    ]
    width = shared + len(form.input_cost) + 1
    stages, entries = map(np.concatenate, zip(*stands, strict=True))
    places = border_places(ordering, stages, entries, width)
    positions, inputs = np.append(np.arange(size), size + places[:shared]).astype(np.int32), places[shared:]

    matrix = csc_array((matrix.data, positions[entry_rows], matrix.indptr.astype(np.int32)), (size + width, len(own)))
    matrix.sort_indices()
    side, input_cost = np.zeros(size + width), np.zeros(width)
    side[positions], input_cost[inputs[:-1]] = form.side[rows] * owned, form.input_cost * ordering.first
    below, above = (inputs[np.where(side.slope != 0, side.source, -1)] for side in (lower, upper))
    outer = np.bincount(entry_columns[on_border], minlength=len(own))
    touched = outer + (lower.slope != 0) + ((upper.slope != 0) & (below != above))
    return Piece(
        matrix,
        csr_array((coupling.data, (positions[coupling.row], inputs[coupling.col])), (size + width, width)),
        *(side, form.cost[own], None if form.quadratic is None else form.quadratic[own]),
        *(Slopes(lower.slope, below, upper.slope, above, np.ones(width)), form.constant * ordering.first, input_cost),
        *(form.columns[own], form.rows[rows], positions, places[:-1], inputs[:-1]),
        *(ordering.row_starts, ordering.column_starts),
        border_entries=int(touched @ (np.diff(matrix.indptr) - outer) + chained.sum()),
    )

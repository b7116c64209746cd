"""A stretch of one year, as it lives on a worker: its part of the iterate, and its factors.

All that it exchanges with the master is over its border: the duals of the year's border rows that it has a share in,
followed by the year's inputs. Its numbers are in the block's own units, and carry no probability.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.methods.barrier import columns
from pypsa_benders.methods.barrier.chain import Chain, Entries
from pypsa_benders.methods.barrier.columns import BINS, PREDICTOR, Aim, Iterate, Move, Slopes
from pypsa_benders.methods.barrier.form import Form
from pypsa_benders.methods.barrier.ordering import Ordering
from pypsa_benders.methods.barrier.piece import cut_piece
from pypsa_benders.methods.barrier.storage import Storage

# Free columns and dependent rows would leave the equations singular. So each column is held as if it had bounds
# this far away, or a hundred times its own size, and each row's dual likewise.
_COLUMN_REACH, _DUAL_REACH = 1e5, 1e7

Pair = tuple[float, float]
Values = tuple[Ints, Floats, Ints, Floats]


@dataclass(frozen=True)
class Survey:
    """Where a stretch stands.

    Attributes
    ----------
    priced_misses
        What its rows lack, at their duals.
    products
        The sum over its bounds of room times dual.
    miss, border_misses
        The most that a row of its chain lacks, and its share in what the border rows lack.
    """

    cost: float
    priced_misses: float
    products: float
    miss: float
    border_misses: Floats


@dataclass(frozen=True)
class Reach:
    """How rooms and duals fall with each share of a trial, and how the products change along the trial alone."""

    falls: Floats
    change: Floats


def stiffness(values: Floats, product: float) -> Floats:
    """Return the curvature that holds columns of these values even if they have no bounds."""
    return product / (_COLUMN_REACH + 100 * np.abs(values)) ** 2


def row_stiffness(product: float) -> float:
    """Return what holds a row's dual even if the row depends on others."""
    return product / _DUAL_REACH**2


def _symmetric(upper: Floats) -> Floats:
    return np.triu(upper) + np.triu(upper, 1).T


class Stretch:
    """In each round, call `factorize`, then `ask` and `answer` for each direction, and `advance`.

    A round's move is a sum of shares of trials. Shares and steps come in pairs, for the primal and the dual side.
    """

    def __init__(
        self, form: Form, ordering: Ordering, start: Iterate, dual: Floats, z: Floats, storage: Storage
    ) -> None:
        # Memory goes first to what changes most often.
        size = len(ordering.columns)
        self._move, self._trial = (Move(*(storage.empty(size) for _ in Move._fields)) for _ in range(2))
        self._point = Iterate(*(storage.keep(values[ordering.columns]) for values in start))
        self._theta = storage.empty(size)
        piece = cut_piece(form, ordering)
        entries = (storage.empty(piece.border_entries, kind) for kind in (np.int32, np.int32, float))
        self._border = Entries(np.zeros(len(ordering.row_starts), np.int64), *entries)
        self._piece = piece = piece.kept_in(storage)
        self._chain, self._size = Chain(piece.matrix, ordering, storage), len(ordering.rows)
        self._at, self._moved, self._solution, self._asked = (np.zeros(len(piece.side)) for _ in range(4))
        self._at[piece.positions] = dual[np.append(ordering.rows, ordering.border)]
        self._at[self._size + piece.input_places] = z
        self._is_input = np.zeros(len(piece.side), bool)
        self._is_input[self._size + piece.input_places] = True
        self._corner: Floats | None = None
        self.border_rows = form.rows[ordering.border]
        self.bounds = int(np.count_nonzero(self._point.lower_dual) + np.count_nonzero(self._point.upper_dual))

    def point(self) -> Values:
        """Return its columns in the block with their values, and its rows with their duals."""
        piece = self._piece
        return np.array(piece.columns), np.array(self._point.y), piece.rows, self._at[piece.positions]

    def survey(self) -> Survey:
        piece, y, z, reduced = self._piece, self._point.y, self._at[self._size :], self._trial.y
        np.subtract(piece.cost, piece.matrix.T @ self._at, out=reduced)
        cost = piece.constant + piece.input_cost @ z + piece.cost @ y
        if piece.quadratic is not None:
            reduced += piece.quadratic * y
            cost += piece.quadratic @ y**2 / 2
        point = self._point
        products = point.lower_room @ point.lower_dual + point.upper_room @ point.upper_dual
        misses = piece.side - piece.matrix @ y - piece.coupling @ z
        return Survey(
            *(float(cost), float(self._at @ misses), float(products)),
            *(float(np.abs(misses[: self._size]).max(initial=0)), misses[piece.positions[self._size :]]),
        )

    def factorize(self, product: float, weights: Floats, stop: Callable[[], bool], *, whole: bool = True) -> Floats:
        """Return the matrix that is left over the border, given the mean product and the inputs' weights.

        Unless it is wanted ``whole``, return only the part of the border rows. The rest is there to `multiply` by.
        """
        piece = self._piece
        piece.slopes.weights[piece.input_places] = weights
        np.add(stiffness(self._point.y, product), 0.0 if piece.quadratic is None else piece.quadratic, out=self._theta)
        corner = piece.coupling[self._size :].toarray()
        corner = np.triu(corner + corner.T)
        coupling = piece.coupling.indptr, piece.coupling.indices, piece.coupling.data
        columns.weigh(
            *(*piece.entries, coupling, piece.row_starts, piece.column_starts),
            *(self._point, piece.slopes, self._theta, self._border, corner),
        )
        border, places, self._corner = self._border, piece.places, None if whole else _symmetric(corner)
        if not whole:
            rows, places = np.unique(places[: len(self.border_rows)], return_inverse=True)
            border, corner = border.among(rows, len(corner)), corner[np.ix_(rows, rows)]
        left = self._chain.factorize(self._theta, row_stiffness(product), border, corner, stop)
        return _symmetric(left)[np.ix_(places, places)]

    def multiply(self, vector: Floats) -> Floats:
        """Return a vector over the border times the whole matrix, which the last `factorize` did not form."""
        assert self._corner is not None
        border, places = self._border, self._piece.places
        given, along = np.zeros(len(self._corner)), np.zeros(self._size)
        given[places] = vector
        columns.subtract_product(along, border.rows, border.values, -given, border.others)
        self._chain.solve(along)
        result = self._corner @ given
        columns.subtract_product(result, border.others, border.values, along, border.rows)
        return result[places]

    def ask(self, shares: Pair, aim: Aim) -> Floats:
        """Take these shares of the last trial, and return the border's right-hand side for the next."""
        piece, size, border, side = self._piece, self._size, self._border, self._asked
        self._moved = 0 * self._at if aim.kind == PREDICTOR else self._moved + self._by_side(shares) * self._solution
        ahead = self._at + self._moved
        np.subtract(piece.side, piece.coupling @ ahead[size:], out=side)
        side[size:] += piece.input_cost - piece.coupling.T @ ahead
        columns.ask(*self._pass(), shares, aim, side)
        self._solution[:] = side
        self._chain.solve(self._solution)
        columns.subtract_product(side[size:], border.others, border.values, self._solution, border.rows)
        return side[size + piece.places]

    def answer(self, solution: Floats, shares: Floats, keep: float) -> Reach:
        """Finish the trial with the border's part of it."""
        size, border, whole = self._size, self._border, self._solution
        whole[:size], whole[size:] = self._asked[:size], 0.0
        whole[size + self._piece.places] = solution
        columns.subtract_product(whole, border.rows, border.values, whole[size:], border.others)
        self._chain.solve(whole)
        falls = np.zeros((2, len(shares), BINS + 1, 2))
        return Reach(falls, np.array(columns.answer(*self._pass(), whole, shares, falls, keep)))

    def advance(self, shares: Pair, steps: Pair, keep: float, floor: float) -> Survey:
        """Take these shares of the last trial, and these steps."""
        self._moved += self._by_side(shares) * self._solution
        moves = self._move, self._moved[self._size :], self._trial
        columns.advance(self._point, self._piece.slopes, *moves, shares, steps, keep, floor)
        self._at += self._by_side(steps) * self._moved
        return self.survey()

    def _pass(self) -> tuple[Ints, Ints, Floats, Iterate, Slopes, Floats, Move, Floats, Move]:
        moves = self._move, self._moved[self._size :], self._trial
        return *self._piece.entries, self._point, self._piece.slopes, self._theta, *moves

    def _by_side(self, pair: Pair) -> Floats:
        return np.where(self._is_input, *pair)

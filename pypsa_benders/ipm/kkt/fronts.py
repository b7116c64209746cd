"""The numerical work on the fronts of a multifrontal Cholesky factorization ``M = U'U``.

A front has ``k`` pivots, ``r`` later rows and ``b`` columns of ``B``. It is stored by rows, as the upper triangle of::

    [ F11  F12  B1 ]    k rows
    [      F22  B2 ]    r rows

Its elimination gives ``U11'U11 = F11`` and ``[U12 W] = U11'⁻¹ [F12 B1]``. The parent gets the update matrix
``[F22 B2] - U12' [U12 W]``, and the Schur complement ``B' M⁻¹ B`` gets ``W'W``. Only ``[U11 U12]`` is kept.
LAPACK stores by columns, so it sees the transposes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.ipm.compiled import compiled
from pypsa_benders.ipm.kkt.base import Compressed
from pypsa_benders.ipm.kkt.lapack import LOWER, PLAIN, RIGHT, TRANSPOSED, dgemm, dpotrf, dsyrk, dtrsm
from pypsa_benders.ipm.kkt.symbolic import Border, Supernodes

# Each pivot is raised by this share of its row's diagonal entry, which is about what rounding takes from it.
_STATIC_REGULARIZATION = 1e-15
# After so many pivots of a front were not positive, all of its pivots are raised together.
_SINGLE_RETRIES = 6
_MOST_RETRIES = 14


class NormalMatrix(NamedTuple):
    """``M = A Θ A' + δ I`` and ``B = A G + C``, as their parts.

    ``A`` is given by columns and ``C`` by rows. Supernode ``s`` assembles the columns of ``A`` from ``first_column[s]``
    on, whose first rows are its pivots. ``diagonal`` is that of ``A Θ A'``.
    """

    matrix: Compressed
    coupling: Compressed
    first_column: Ints
    source: Ints
    theta: Floats
    gain: Floats
    dual_regularization: Floats
    diagonal: Floats


class Workspace(NamedTuple):
    """One thread's scratch arrays. ``place`` is the front's index of each row of ``M`` and column of ``B``."""

    front: Floats
    square: Floats
    shift: Floats
    place: Ints
    targets: Ints
    info: Ints


class Updates(NamedTuple):
    """The update matrices that wait for their parents. That of supernode ``s`` begins at ``values[start[s]]``."""

    start: Ints
    values: Floats


@compiled
def eliminate(
    nodes: Ints,
    tree: Supernodes,
    border: Border,
    normal: NormalMatrix,
    updates: Updates,
    work: Workspace,
    factor: Floats,
    schur: Floats,
    weight: float,
) -> bool:
    """Eliminate these supernodes in turn, and add ``weight W'W`` to ``schur``. Tell whether all had a factor."""
    size = len(normal.diagonal)
    front, place = work.front, work.place
    for node in nodes:
        first = tree.first_pivot[node]
        rows = tree.rows[tree.row_start[node] : tree.row_start[node + 1]]
        inputs = border.columns[border.start[node] : border.start[node + 1]]
        k = tree.first_pivot[node + 1] - first
        r = len(rows)
        b = len(inputs)
        width = k + r + b

        for i in range(k):
            place[first + i] = i
        for i in range(r):
            place[rows[i]] = k + i
        for i in range(b):
            place[size + inputs[i]] = k + r + i
        for i in range(k + r):
            _fill(front[i * width + i : (i + 1) * width], 0.0)
        _assemble(front, width, place, normal, node, first, k, b > 0)
        for child in tree.children[tree.child_start[node] : tree.child_start[node + 1]]:
            _extend_add(width, work, tree, border, child, size, updates.values[updates.start[child] :])

        if not _factorize_pivots(work, k, width, normal.diagonal[first : first + k]):
            return False
        if r + b:
            dtrsm((RIGHT, LOWER, TRANSPOSED, PLAIN, r + b, k, 1.0, front, width, front[k:], width))
        if r:
            dsyrk((LOWER, PLAIN, r, k, -1.0, front[k:], width, 1.0, front[k * width + k :], width))
        if r and b:
            lower_right = front[k * width + k + r :]
            dgemm((PLAIN, TRANSPOSED, b, r, k, -1.0, front[k + r :], width, front[k:], width, 1.0, lower_right, width))
        if b:
            dsyrk((LOWER, PLAIN, b, k, weight, front[k + r :], width, 0.0, work.square, b))
            for i in range(b):
                _scatter_add(schur[inputs[i]], inputs[i:], work.square[i * b + i : (i + 1) * b])

        kept = tree.factor_start[node]
        for i in range(k):
            _copy(factor[kept:], front[i * width + i : i * width + k + r])
            factor[kept] = 1 / factor[kept]
            kept += k + r - i
        kept = updates.start[node]
        for i in range(k, k + r):
            _copy(updates.values[kept:], front[i * width + i : (i + 1) * width])
            kept += width - i
    return True


@compiled
def _fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@compiled
def _copy(target: Floats, values: Floats) -> None:
    # Numba's assignment of slices tests for overlap and broadcasting, and takes seconds to compile.
    for i in range(len(values)):
        target[i] = values[i]


@compiled
def _scatter_add(target: Floats, places: Ints, values: Floats) -> None:
    for i in range(len(values)):
        target[places[i]] += values[i]


@compiled
def _assemble(
    front: Floats, width: int, place: Ints, normal: NormalMatrix, node: int, first: int, k: int, bordered: bool
) -> None:
    """Add ``θ a a'`` and ``gain a`` for the supernode's columns ``a``, and its pivots' rows of ``δ I`` and ``C``."""
    matrix, coupling = normal.matrix, normal.coupling
    size = len(normal.diagonal)
    for column in range(normal.first_column[node], normal.first_column[node + 1]):
        end = matrix.indptr[column + 1]
        gain = normal.gain[column] if bordered else 0.0
        for entry in range(matrix.indptr[column], end):
            line = place[matrix.indices[entry]] * width
            weighted = normal.theta[column] * matrix.data[entry]
            for later in range(entry, end):
                front[line + place[matrix.indices[later]]] += weighted * matrix.data[later]
            if gain != 0:
                front[line + place[size + normal.source[column]]] += gain * matrix.data[entry]
    for i in range(k):
        front[i * width + i] += normal.dual_regularization[first + i]
        if bordered:
            for entry in range(coupling.indptr[first + i], coupling.indptr[first + i + 1]):
                front[i * width + place[size + coupling.indices[entry]]] += coupling.data[entry]


@compiled
def _extend_add(
    width: int, work: Workspace, tree: Supernodes, border: Border, child: int, size: int, update: Floats
) -> None:
    """Add a child's update matrix to the front."""
    rows = tree.rows[tree.row_start[child] : tree.row_start[child + 1]]
    inputs = border.columns[border.start[child] : border.start[child + 1]]
    targets = work.targets[: len(rows) + len(inputs)]
    for i in range(len(rows)):
        targets[i] = work.place[rows[i]]
    for i in range(len(inputs)):
        targets[len(rows) + i] = work.place[size + inputs[i]]
    read = 0
    for i in range(len(rows)):
        length = len(targets) - i
        _scatter_add(work.front[targets[i] * width :], targets[i:], update[read : read + length])
        read += length


@compiled
def _factorize_pivots(work: Workspace, k: int, width: int, diagonal: Floats) -> bool:
    """Overwrite ``F11`` with ``U11``. A pivot that is not positive is of a dependent row, and is raised until it is."""
    front, saved, shift = work.front, work.square, work.shift
    for i in range(k):
        _copy(saved[i * k + i :], front[i * width + i : i * width + k])
        shift[i] = _STATIC_REGULARIZATION * diagonal[i]
    for attempt in range(_MOST_RETRIES):
        for i in range(k):
            if attempt:
                _copy(front[i * width + i :], saved[i * k + i : (i + 1) * k])
            front[i * width + i] += shift[i]
        dpotrf((LOWER, k, front, width, work.info))
        if work.info[0] == 0:
            return True
        if attempt < _SINGLE_RETRIES:
            shift[work.info[0] - 1] *= 1e4
        else:
            for i in range(k):
                shift[i] *= 100
    return False


@compiled
def forward_substitute(nodes: Ints, tree: Supernodes, factor: Floats, x: Floats, work: Floats) -> None:
    """Overwrite these supernodes' part of ``x`` with that of ``U'⁻¹ x``, and update their later rows."""
    for node in nodes:
        pivots = x[tree.first_pivot[node] : tree.first_pivot[node + 1]]
        rows = tree.rows[tree.row_start[node] : tree.row_start[node + 1]]
        k = np.uint64(len(pivots))
        width = k + np.uint64(len(rows))
        for i in range(k):
            work[i] = pivots[i]
        for i in range(k, width):
            work[i] = 0.0
        at = np.uint64(tree.factor_start[node])
        for i in range(k):
            pivots[i] = value = work[i] * factor[at]
            for j in range(np.uint64(1), width - i):
                work[i + j] -= value * factor[at + j]
            at += width - i
        for i in range(width - k):
            x[rows[i]] += work[k + i]


@compiled
def backward_substitute(nodes: Ints, tree: Supernodes, factor: Floats, x: Floats, work: Floats) -> None:
    """Overwrite these supernodes' part of ``x`` with that of ``U⁻¹ x``, given that of their later rows."""
    one = np.uint64(1)
    for turn in range(len(nodes)):
        node = nodes[len(nodes) - 1 - turn]
        pivots = x[tree.first_pivot[node] : tree.first_pivot[node + 1]]
        rows = tree.rows[tree.row_start[node] : tree.row_start[node + 1]]
        k = np.uint64(len(pivots))
        width = k + np.uint64(len(rows))
        for i in range(width - k):
            work[k + i] = x[rows[i]]
        at = np.uint64(tree.factor_start[node + 1])
        for done in range(k):
            row = k - one - done
            at -= width - row
            value = pivots[row]
            for j in range(one, width - row):
                value -= factor[at + j] * work[row + j]
            pivots[row] = work[row] = value * factor[at]

"""The passes over a stretch's columns that a Newton step takes.

A column has some room to each of its bounds, and each bound has a dual. A bound that does not exist has a dual of 0.
Positions are cast to unsigned numbers where that spares the compiled code a test for negative ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.methods.barrier.chain import Entries
from pypsa_benders.methods.barrier.compiled import compiled

PREDICTOR, SECOND_ORDER, CENTRALITY = range(3)
# Falls are tallied under this many step lengths, whose square roots are evenly spaced.
BINS = 48
# Gondzio's correctors leave a product alone if it is within this factor of its target.
_NEIGHBOURHOOD = 10.0
# So many columns are tallied at a time, while they are in the processor's nearest cache.
_BATCH = 256


class Slopes(NamedTuple):
    """How each column's bounds move with the capacity at a place of the border, and each place's weight."""

    lower: Floats
    lower_place: Ints
    upper: Floats
    upper_place: Ints
    weights: Floats


class Iterate(NamedTuple):
    """The columns' values, their room to each bound, and the bounds' duals."""

    y: Floats
    lower_room: Floats
    upper_room: Floats
    lower_dual: Floats
    upper_dual: Floats


class Move(NamedTuple):
    """A direction for the columns and their bounds' duals. That of the rooms follows from it and the border's."""

    y: Floats
    lower_dual: Floats
    upper_dual: Floats


class Aim(NamedTuple):
    """What a direction should do to each product of a room and its dual.

    The predictor takes the products to ``target``. The next one adds ``target``, and takes back the predictor's
    second-order error at these steps. Later ones pull the products that would stray at these steps back to ``target``.
    """

    kind: int
    target: float
    primal_step: float = 0.0
    dual_step: float = 0.0


@compiled
def weigh(
    starts: Ints,
    rows: Ints,
    values: Floats,
    coupling: tuple[Ints, Ints, Floats],
    row_starts: Ints,
    column_starts: Ints,
    point: Iterate,
    slopes: Slopes,
    theta: Floats,
    border: Entries,
    corner: Floats,
) -> None:
    """Turn each column's own curvature in ``theta`` into its weight, and fill the ``border`` and the ``corner``."""
    size, count, stages = row_starts[-1], 0, len(row_starts) - 1
    places, shares = np.empty(len(corner) + 2, np.int32), np.empty(len(corner) + 2)
    for stage in range(stages + 1):
        for j in range(column_starts[stage], column_starts[stage + 1] if stage < stages else len(theta)):
            low, high, own = (
                point.lower_dual[j] / point.lower_room[j],
                point.upper_dual[j] / point.upper_room[j],
                theta[j],
            )
            theta[j] = weight = 1 / (low + high + own)
            fall, rise, below, above = slopes.lower[j], slopes.upper[j], slopes.lower_place[j], slopes.upper_place[j]
            moving = 0
            if fall != 0 and below == above:
                places[0], shares[0], moving = above, weight * (low * fall + high * rise), 1
                both = low * high * (rise - fall) ** 2 + own * (low * fall**2 + high * rise**2)
                corner[above, above] -= weight * both
            else:
                if fall != 0:
                    places[0], shares[0], moving = below, weight * low * fall, 1
                    corner[below, below] -= weight * low * (high + own) * fall**2
                    corner[min(below, above), max(below, above)] += weight * low * high * fall * rise
                if rise != 0:
                    places[moving], shares[moving] = above, weight * high * rise
                    corner[above, above] -= weight * high * (low + own) * rise**2
                    moving += 1
            end = starts[j + 1]
            while end > starts[j] and rows[end - 1] >= size:
                end -= 1
                place = rows[end] - size
                places[moving], shares[moving] = place, weight * values[end]
                moving += 1
                for k in range(moving):
                    corner[min(place, places[k]), max(place, places[k])] += values[end] * shares[k]
            for k in range(moving):
                for entry in range(starts[j], end):
                    border.rows[count], border.others[count] = rows[entry], places[k]
                    border.values[count] = values[entry] * shares[k]
                    count += 1
        if stage < stages:
            for row in range(row_starts[stage], row_starts[stage + 1]):
                for entry in range(coupling[0][row], coupling[0][row + 1]):
                    border.rows[count], border.others[count] = row, coupling[1][entry]
                    border.values[count] = coupling[2][entry]
                    count += 1
            border.starts[stage + 1] = count


@compiled
def subtract_product(into: Floats, at: Ints, values: Floats, vector: Floats, of: Ints) -> None:
    """Take a sparse matrix times ``vector`` off ``into``."""
    for entry in range(len(values)):
        into[np.uint32(at[entry])] -= values[entry] * vector[np.uint32(of[entry])]


@compiled
def _wanted(room: float, dual: float, room_move: float, dual_move: float, aim: Aim, target: float) -> float:
    """Return the change that a product should get, divided by the room."""
    if aim.kind == PREDICTOR:
        change = target - room * dual
    elif aim.kind == SECOND_ORDER:
        change = target - aim.primal_step * room_move * aim.dual_step * dual_move
    else:
        product, most = (
            (room + aim.primal_step * room_move) * (dual + aim.dual_step * dual_move),
            target * _NEIGHBOURHOOD,
        )
        change = max(min(max(product, target / _NEIGHBOURHOOD), most) - product, -most)
    return change / room if dual > 0 else 0.0


@compiled
def ask(
    starts: Ints,
    rows: Ints,
    values: Floats,
    point: Iterate,
    slopes: Slopes,
    theta: Floats,
    move: Move,
    border_move: Floats,
    trial: Move,
    shares: tuple[float, float],
    aim: Aim,
    side: Floats,
) -> None:
    """Add these ``shares`` of the ``trial`` to the ``move``, and begin the next trial and its right-hand ``side``.

    For the first direction, ``trial.y`` comes with the reduced costs. The side includes what the move still misses.
    """
    border = side[len(side) - len(border_move) :]
    for j in range(len(theta)):
        y = low = high = residual = 0.0
        if aim.kind == PREDICTOR:
            residual = trial.y[j] - point.lower_dual[j] + point.upper_dual[j]
        else:
            y = move.y[j] + shares[0] * trial.y[j]
            low = move.lower_dual[j] + shares[1] * trial.lower_dual[j]
            high = move.upper_dual[j] + shares[1] * trial.upper_dual[j]
        move.y[j], move.lower_dual[j], move.upper_dual[j] = y, low, high
        fall, rise = slopes.lower[j], slopes.upper[j]
        below, above = np.uint32(slopes.lower_place[j]), np.uint32(slopes.upper_place[j])
        lower_room, upper_room = point.lower_room[j], point.upper_room[j]
        lower_dual, upper_dual = point.lower_dual[j], point.upper_dual[j]
        target = aim.target * min(slopes.weights[below], slopes.weights[above])
        more_low = _wanted(lower_room, lower_dual, y - fall * border_move[below], low, aim, target)
        more_high = _wanted(upper_room, upper_dual, rise * border_move[above] - y, high, aim, target)
        own = theta[j] * (more_low - more_high - residual)
        trial.y[j], trial.lower_dual[j], trial.upper_dual[j] = own, more_low, more_high
        if fall != 0:
            border[below] += fall * (lower_dual + low + more_low - own * lower_dual / lower_room)
        if rise != 0:
            border[above] -= rise * (upper_dual + high + more_high + own * upper_dual / upper_room)
        total = point.y[j] + y + own
        for entry in range(np.uint32(starts[j]), np.uint32(starts[j + 1])):
            side[np.uint32(rows[entry])] -= values[entry] * total


@compiled
def _tally(falls: Floats, shares: Floats, moves: Floats, trials: Floats, keep: float) -> None:
    """Count the values that fall fast and add up their rates, under the step at which they reach the share to ``keep``.

    The ``moves`` and ``trials`` are shares of the values. The last bin holds the fastest rate.
    """
    rates, bins = np.empty(len(moves)), np.empty(len(moves), np.uint32)
    for k, share in enumerate(shares):
        count, fastest, own = np.uint32(0), falls[k, BINS, 1], falls[k]
        for i in range(len(moves)):
            # Without a branch, which the processor could not foresee.
            rates[count] = rate = -(moves[i] + share * trials[i])
            count += np.uint32(rate > 1 - keep)
        for i in range(count):
            step = np.int32(np.sqrt(np.float32((1 - keep) / rates[i])) * np.float32(BINS))
            bins[i] = step if step < BINS else BINS - 1
        for i in range(count):
            own[bins[i], 0] += 1.0
            own[bins[i], 1] += rates[i]
            fastest = rates[i] if rates[i] > fastest else fastest
        own[BINS, 1] = fastest


@compiled
def _as_rates(bounds: Floats, rooms: Floats, duals: Floats, moves: Floats, trials: Floats, change: Floats) -> None:
    """Fill ``bounds`` with all moves and trials as shares of their values, and add to the products' ``change``."""
    room_moves, room_trials, dual_moves, dual_trials = bounds[0], bounds[1], bounds[2], bounds[3]
    by_primal = by_dual = by_both = 0.0
    for i in range(len(rooms)):
        by_primal += duals[i] * room_trials[i]
        by_dual += rooms[i] * trials[i]
        by_both += room_trials[i] * trials[i]
    for i in range(len(rooms)):
        per_room = 1 / rooms[i] if duals[i] > 0 else 0.0
        room_moves[i] *= per_room
        room_trials[i] *= per_room
    for i in range(len(rooms)):
        per_dual = 1 / duals[i] if duals[i] > 0 else 0.0
        dual_moves[i], dual_trials[i] = moves[i] * per_dual, trials[i] * per_dual
    change[0] += by_primal
    change[1] += by_dual
    change[2] += by_both


@compiled
def answer(
    starts: Ints,
    rows: Ints,
    values: Floats,
    point: Iterate,
    slopes: Slopes,
    theta: Floats,
    move: Move,
    border_move: Floats,
    trial: Move,
    solution: Floats,
    shares: Floats,
    falls: Floats,
    keep: float,
) -> tuple[float, float, float]:
    """Finish the ``trial``, and tally the primal and the dual ``falls`` for each of its rising ``shares`` up to 1.

    Returns how the sum of the products changes with the trial's primal step, its dual step, and their product.
    """
    border, change = solution[len(solution) - len(border_move) :], np.zeros(3)
    # For each bound of a batch: the move and the trial of its room, and those of its dual.
    lower, upper = np.empty((4, _BATCH)), np.empty((4, _BATCH))
    for first in range(0, len(theta), _BATCH):
        end = min(first + _BATCH, len(theta))
        for i in range(np.uint32(end - first)):
            j, priced = np.uint32(first + i), 0.0
            for entry in range(np.uint32(starts[j]), np.uint32(starts[j + 1])):
                priced += values[entry] * solution[np.uint32(rows[entry])]
            below, above = np.uint32(slopes.lower_place[j]), np.uint32(slopes.upper_place[j])
            fall, rise = slopes.lower[j] * border[below], slopes.upper[j] * border[above]
            low, high = point.lower_dual[j] / point.lower_room[j], point.upper_dual[j] / point.upper_room[j]
            trial.y[j] = y = trial.y[j] + theta[j] * (priced + low * fall + high * rise)
            trial.lower_dual[j] -= low * (y - fall)
            trial.upper_dual[j] -= high * (rise - y)
            lower[0, i], lower[1, i] = move.y[j] - slopes.lower[j] * border_move[below], y - fall
            upper[0, i], upper[1, i] = slopes.upper[j] * border_move[above] - move.y[j], rise - y
        for bounds, rooms, duals, moves, trials in (
            (lower, point.lower_room, point.lower_dual, move.lower_dual, trial.lower_dual),
            (upper, point.upper_room, point.upper_dual, move.upper_dual, trial.upper_dual),
        ):
            _as_rates(bounds, rooms[first:end], duals[first:end], moves[first:end], trials[first:end], change)
            for side in range(2):
                _tally(falls[side], shares, bounds[2 * side, : end - first], bounds[2 * side + 1, : end - first], keep)
    return change[0], change[1], change[2]


@compiled
def advance(
    point: Iterate,
    slopes: Slopes,
    move: Move,
    border_move: Floats,
    trial: Move,
    shares: tuple[float, float],
    steps: tuple[float, float],
    keep: float,
    floor: float,
) -> None:
    """Add these ``shares`` of the ``trial`` to the ``move``, and take these primal and dual ``steps`` along it.

    Every room and dual stops at the share to ``keep``, and no product falls below the ``floor``.
    """
    for j in range(len(point.y)):
        y = move.y[j] + shares[0] * trial.y[j]
        lower_room, upper_room = point.lower_room[j], point.upper_room[j]
        lower_dual, upper_dual = point.lower_dual[j], point.upper_dual[j]
        low = lower_room + steps[0] * (y - slopes.lower[j] * border_move[np.uint32(slopes.lower_place[j])])
        high = upper_room + steps[0] * (slopes.upper[j] * border_move[np.uint32(slopes.upper_place[j])] - y)
        kept = (
            keep * min(1.0, (low + high) / (lower_room + upper_room)) if (lower_dual > 0) & (upper_dual > 0) else keep
        )
        back = max(kept * lower_room - low, 0.0) * (lower_dual > 0) - max(kept * upper_room - high, 0.0) * (
            upper_dual > 0
        )
        point.y[j] += steps[0] * y + back
        least = floor * min(slopes.weights[slopes.lower_place[j]], slopes.weights[slopes.upper_place[j]])
        if lower_dual > 0:
            point.lower_room[j] = low = max(low + back, kept * lower_room)
            moved = lower_dual + steps[1] * (move.lower_dual[j] + shares[1] * trial.lower_dual[j])
            point.lower_dual[j] = max(moved, keep * lower_dual, least / low)
        if upper_dual > 0:
            point.upper_room[j] = high = max(high - back, kept * upper_room)
            moved = upper_dual + steps[1] * (move.upper_dual[j] + shares[1] * trial.upper_dual[j])
            point.upper_dual[j] = max(moved, keep * upper_dual, least / high)

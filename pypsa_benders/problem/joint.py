"""All scenarios together: the master's columns and rows, and the list of sub-problems."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.errors import UnsupportedError
from pypsa_benders.execution.stored import in_order
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.interning import Interner
from pypsa_benders.problem.limits import activity_range, implied_bounds, uncrossed
from pypsa_benders.problem.model import Risk
from pypsa_benders.problem.split import SplitScenario, StoredBlock
from pypsa_benders.solvers.base import Program

NO_SCENARIO = -1

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class MasterRows:
    """``lower <= matrix @ z <= upper``, and the scenario that each row came from."""

    matrix: csr_array
    lower: Floats
    upper: Floats
    scenario: Ints

    def __getitem__(self, chosen: np.ndarray) -> MasterRows:
        return MasterRows(self.matrix[chosen], self.lower[chosen], self.upper[chosen], self.scenario[chosen])

    def first_copies(self) -> Ints:
        """Return for each row the number of the first one that equals it. Most rows stand in every scenario."""
        matrix, firsts = self.matrix.sorted_indices(), dict[object, int]()
        copies = np.empty(len(self.lower), int)
        for row, sides in enumerate(zip(self.lower, self.upper, strict=True)):
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            copies[row] = firsts.setdefault(
                (matrix.indices[entries].tobytes(), matrix.data[entries].tobytes(), sides), row
            )
        return copies


class Problem:
    """Minimise ``cost @ z`` plus the expected, or risk-weighted, cost of the blocks at ``z``.

    ``z`` holds the ``shared`` first-stage columns, then each scenario's links. Sub-problem ``k`` is
    block ``k``, of scenario ``scenario_of[k]``, at ``z[inputs[k]]``.

    Attributes
    ----------
    stored, summaries
        Each block's handle, and what is known of it here. The block itself may live on a worker.
    declared
        Column bounds that stand in no row. ``lower`` and ``upper`` also hold the rows with one column.
    rows
        The master's rows of all scenarios, and then those of the expected excesses. The first-stage ``constraints``
        are those that are more than a bound.
    """

    def __init__(self, names: list[str], weights: Floats, risk: Risk | None, parts: list[SplitScenario]) -> None:
        self.scenario_names, self.weights, self.risk, self.parts = names, weights, risk, parts
        self.names = list(dict.fromkeys(name for part in parts for name in part.names))
        self.shared = len(self.names)
        position = {name: column for column, name in enumerate(self.names)}
        ends = self.shared + np.cumsum([len(part.link_series) for part in parts])
        self.size = int(ends[-1])
        self.has_links = self.size > self.shared
        self.dense_columns = self.shared if self.has_links else None
        self.columns = [
            np.array([*map(position.get, part.names), *range(end - len(part.link_series), end)], np.int32)
            for part, end in zip(parts, ends, strict=True)
        ]
        self.cost, self.integer = np.zeros(self.size), np.zeros(self.size, bool)
        self.declared = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for part, columns, weight in zip(parts, self.columns, weights, strict=True):
            self.cost[columns[: len(part.names)]] += weight * part.cost
            self.integer[columns[: len(part.names)]] = part.integer
            np.maximum.at(self.declared[0], columns, part.lower)
            np.minimum.at(self.declared[1], columns, part.upper)
        self.rows = self._stacked_rows()
        self.lower, self.upper = implied_bounds(self.rows.matrix, self.rows.lower, self.rows.upper, *self.declared)
        self.upper = uncrossed(self.lower, self.upper)
        # A potential that is used up to within rounding must not make the problem infeasible.
        lowest, highest = activity_range(self.rows.matrix, self.lower, self.upper)
        self.rows = replace(
            self.rows, lower=-uncrossed(-highest, -self.rows.lower), upper=uncrossed(lowest, self.rows.upper)
        )
        self.is_constraint = np.diff(self.rows.matrix.indptr) != 1
        self.constraints = self.rows[self.is_constraint]
        self._own_rows = len(self.is_constraint)
        self.summaries = [summary for part in parts for summary in part.summaries]
        self.stored = [
            StoredBlock(part.stored, number, summary.digest)
            for part in parts
            for number, summary in enumerate(part.summaries)
        ]
        self.inputs: list[Ints] = [
            columns[summary.inputs]
            for part, columns in zip(parts, self.columns, strict=True)
            for summary in part.summaries
        ]
        self.scenario_of = np.repeat(np.arange(len(parts)), [len(part.summaries) for part in parts])
        self.block_of = np.concatenate([np.arange(len(part.summaries)) for part in parts])
        self.likeliest = int(np.argmax(weights))
        self.units = parts[self.likeliest].units

    def _stacked_rows(self) -> MasterRows:
        matrices = [
            csr_array((m.data, columns[m.indices], m.indptr), shape=(m.shape[0], self.size))
            for m, columns in zip((part.matrix for part in self.parts), self.columns, strict=True)
        ]
        expectations = self._expectations()
        zeros = np.zeros(expectations.shape[0])
        return MasterRows(
            sparse.vstack([*matrices, expectations], "csr"),
            np.concatenate([*(part.row_lower for part in self.parts), zeros]),
            np.concatenate([*(part.row_upper for part in self.parts), zeros]),
            np.repeat([*range(len(self.parts)), NO_SCENARIO], [*(len(part.rows) for part in self.parts), len(zeros)]),
        )

    def _expectations(self) -> csr_array:
        """Return for each limit on the mean of the scenarios the row of its expected excess."""
        position = {name: column for column, name in enumerate(self.names)}
        limits = list(dict.fromkeys(excess.limit for part in self.parts for excess in part.excesses))
        matrix = sparse.lil_array((len(limits), self.size))
        for name, part, weight in zip(self.scenario_names, self.parts, self.weights, strict=True):
            own = {excess.limit: excess for excess in part.excesses}
            for row, limit in enumerate(limits):
                if limit not in own:
                    raise UnsupportedError(
                        f"{limit} is to hold for the mean of the years, and {name!r} has no such row."
                    )
                matrix[row, position[own[limit].column]] = weight * own[limit].unit
        return csr_array(matrix)

    def __len__(self) -> int:
        return len(self.summaries)

    @property
    def operating_columns(self) -> int:
        return sum(summary.columns for summary in self.summaries)

    @property
    def is_at_hand(self) -> bool:
        """Whether this process has all blocks."""
        return all(part.stored.is_at_hand for part in self.parts)

    @cached_property
    def blocks(self) -> list[Block]:
        """All blocks, in this process. On a cluster that downloads them, which `map_blocks` does not."""
        self.download()
        return [block for part in self.parts for block in part.blocks]

    def download(self) -> None:
        """Move the scenarios that live on workers into this process, where they share their equal arrays."""
        interner = Interner()
        for part in self.parts:
            if not part.stored.is_at_hand:
                part.stored.move_here()
                interner.intern(part.operating)

    def map_blocks(self, function: Callable[..., Answer], *arguments_by_block: Iterable[Any]) -> list[Answer]:
        """Return ``function(block, *arguments)`` for each block, computed where it lives.

        The function and its arguments must pickle. An iterator of arguments is read only a few blocks ahead.
        """
        calls = (
            (row[0].scenario, partial(_on_block, function, row[0], row[1:]))
            for row in zip(self.stored, *arguments_by_block, strict=True)
        )
        return list(in_order(calls))

    def map_scenarios(self, function: Callable[..., Answer], *arguments_by_scenario: Iterable[Any]) -> Iterator[Answer]:
        """Yield ``function(part, *arguments)`` for each scenario, computed where it lives, and only a few ahead."""
        rows = zip(self.parts, *arguments_by_scenario, strict=True)
        return in_order((row[0].stored, partial(function, *row)) for row in rows)

    def at_inputs(self, z: np.ndarray) -> Iterator[np.ndarray]:
        """Yield each block's entries of an array over the master's columns."""
        return (z[inputs] for inputs in self.inputs)

    def limited(self, weights: Floats, limit: float) -> Problem:
        """Return the problem with ``weights @ z <= limit`` as its last constraint, which belongs to no scenario."""
        other, rows = copy.copy(self), self.rows
        other.rows = MasterRows(
            sparse.vstack([rows.matrix, csr_array(weights[None])], "csr"),
            np.append(rows.lower, -np.inf),
            np.append(rows.upper, limit),
            np.append(rows.scenario, NO_SCENARIO),
        )
        other.is_constraint = np.append(self.is_constraint, True)
        other.constraints = other.rows[other.is_constraint]
        return other

    def restricts(self, other: Problem) -> bool:
        """Tell whether this is the other problem, perhaps `limited`, so that none of its plans is cheaper."""
        return self.cost is other.cost and (self.rows is other.rows or len(other.rows.lower) == self._own_rows)

    def is_integral(self, z: Floats) -> bool:
        return bool((z[self.integer] == np.round(z[self.integer])).all())

    def limits_holding(self, modules: Floats | None) -> tuple[Floats, Floats]:
        """Return the columns' limits, with the integer ones held at their values in ``modules``."""
        if modules is None:
            return self.lower, self.upper
        return np.where(self.integer, modules, self.lower), np.where(self.integer, modules, self.upper)

    def of_scenario(self, scenario: int) -> Ints:
        """Return the sub-problems of a scenario, in order of time."""
        return np.flatnonzero(self.scenario_of == scenario)

    def links(self, scenario: int) -> Ints:
        return self.columns[scenario][len(self.parts[scenario].names) :]

    def label(self, sub: int) -> str:
        """Name a sub-problem for the user."""
        scenario = self.scenario_of[sub]
        block = f", block {self.block_of[sub]}" if len(self.parts[scenario].summaries) > 1 else ""
        return f"{self.listing([scenario])}{block}"

    def listing(self, scenarios: list[int]) -> str:
        """Name some scenarios for the user. The only one needs no name, and may have none."""
        if len(self.parts) == 1:
            return "the network"
        names = ", ".join(repr(self.scenario_names[s]) for s in scenarios)
        return f"scenario {names}" if len(scenarios) == 1 else f"scenarios {names}"

    def operating_costs(self, values: Floats) -> Floats:
        """Add the sub-problems' values up by scenario."""
        return np.bincount(self.scenario_of, values, len(self.parts)).astype(float)

    def risk_weights(self, values: Floats) -> Floats:
        """Return what each scenario's operating cost counts for: its probability, or more in a risky tail."""
        if self.risk is None:
            return self.weights
        worst_first = np.argsort(-self.operating_costs(values))
        tail = np.minimum(np.cumsum(self.weights[worst_first]) / (1 - self.risk.alpha), 1.0)
        share = np.empty(len(tail))
        share[worst_first] = np.diff(tail, prepend=0.0)
        return (1 - self.risk.omega) * self.weights + self.risk.omega * share

    def with_risk(self, program: Program, operating: csr_array, constants: Floats) -> Program:
        """Add CVaR's threshold, and a row for each scenario's excess over it of ``operating @ v + constants``."""
        assert self.risk is not None
        scenarios, omega = len(constants), self.risk.omega
        excess = sparse.hstack([csr_array(np.ones((scenarios, 1))), sparse.eye_array(scenarios)])
        return Program(
            np.concatenate([program.cost, [omega], omega * self.weights / (1 - self.risk.alpha)]),
            np.concatenate([program.lower, [-np.inf], np.zeros(scenarios)]),
            np.concatenate([program.upper, np.full(scenarios + 1, np.inf)]),
            sparse.block_array([[program.matrix, None], [-operating, excess]], format="csr"),
            np.concatenate([program.row_lower, constants]),
            np.concatenate([program.row_upper, np.full(scenarios, np.inf)]),
        )

    def total(self, z: Floats, values: Floats) -> float:
        """Return the objective, given a value for each sub-problem."""
        risk_weights = self.risk_weights(values)
        counted = risk_weights > 0
        return float(self.cost @ z + risk_weights[counted] @ self.operating_costs(values)[counted])


def _on_block(function: Callable[..., Answer], stored: StoredBlock, arguments: tuple[Any, ...]) -> Answer:
    return function(stored.get(), *arguments)

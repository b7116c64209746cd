"""Split one scenario's model into its part of the master and its blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array, csr_array

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.errors import SolverError
from pypsa_benders.execution.stored import Local, Stored
from pypsa_benders.problem.block import Block, BlockSummary, Units
from pypsa_benders.problem.limits import Side, crossing, implied_bounds, least, rows_to_bounds
from pypsa_benders.problem.linking import MASTER, Linked, link
from pypsa_benders.problem.model import TIMELESS, Excess, ScenarioModel
from pypsa_benders.problem.scaling import choose_units, row_scales, without_huge_levels

NOT_THE_SAME = (
    "A year's model was lost with its worker, and building it again gave another model. Functions such as each_year "
    "must add the same rows whenever they are called."
)


@dataclass(frozen=True)
class Placement:
    """Where a block's parts stand: ``inputs`` among the scenario's master columns, the rest in its model."""

    start: int
    inputs: Ints
    columns: Ints
    rows: Ints
    row_scales: Floats


@dataclass(frozen=True)
class Provenance:
    """The row that each of a model's columns has its bound from, on one side, and its coefficient there."""

    row: Ints
    coefficient: Floats


@dataclass(frozen=True)
class OperatingPart:
    """A scenario's large arrays: its blocks, and what maps their solutions back to its model."""

    blocks: list[Block]
    placements: list[Placement]
    origins: tuple[Provenance, Provenance]

    @property
    def nbytes(self) -> int:
        """Roughly."""
        return sum(80 * sum(block.matrix.shape) + 12 * block.matrix.nnz for block in self.blocks)


@dataclass(frozen=True)
class SplitScenario:
    """A scenario's blocks, and its rows over the master's columns: the shared ones, then its links.

    Attributes
    ----------
    columns, rows
        Where the master's columns and rows stand in the model. Budgets lie beyond its ``shape``.
    stored, summaries
        The handle of the large arrays, which may live on a worker, and what is known here of each block.
    link_series
        Equal for links that are the same quantity at different borders.
    offsets
        What must be added to each series of columns, links included, to give the model's own values.
    conflict, conflict_name
        The column whose own bounds contradict each other, if one does.
    """

    names: list[tuple[str, str]]
    integer: Mask
    cost: Floats
    lower: Floats
    upper: Floats
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats
    columns: Ints
    rows: Ints
    link_series: Ints
    stored: Stored[OperatingPart]
    summaries: list[BlockSummary]
    shape: tuple[int, int]
    steps: int
    units: Units
    offsets: Floats
    series_names: list[str]
    conflict: int | None
    conflict_name: str
    excesses: tuple[Excess, ...] = ()

    @property
    def operating(self) -> OperatingPart:
        """The large arrays. Outside `Problem.map_scenarios`, reading them may download them."""
        operating = self.stored.get()
        if any(block.digest != each.digest for block, each in zip(operating.blocks, self.summaries, strict=True)):
            raise SolverError(NOT_THE_SAME)
        return operating

    @property
    def blocks(self) -> list[Block]:
        return self.operating.blocks

    @property
    def master_offsets(self) -> Floats:
        return np.pad(np.append(self.offsets, 0.0)[self.link_series], (len(self.names), 0))


@dataclass(frozen=True)
class StoredBlock:
    """A handle of one block, for tasks. It is small, unless the block lives in the calling process."""

    scenario: Stored[OperatingPart]
    number: int
    digest: bytes

    @property
    def process(self) -> str:
        """Where the block lives, as `Executor.process_of` names it. The calling process is ``"main"``."""
        return self.scenario.process

    def get(self) -> Block:
        """Return the block. That costs nothing where it lives; elsewhere it is fetched, or rebuilt if it was lost."""
        block = self.scenario.get().blocks[self.number]
        if block.digest != self.digest:
            raise SolverError(NOT_THE_SAME)
        return block


def split(model: ScenarioModel, blocks: int) -> SplitScenario:
    """Split a model into this many blocks of time, or one a snapshot if there are fewer snapshots."""
    blocks = max(1, min(blocks, model.steps))
    units = choose_units(model)
    model, offsets = without_huge_levels(model, units.quantity)
    linked = link(model, blocks)
    master = np.concatenate([model.shared, linked.links]).astype(np.int32)
    operating, coupling = _separate(linked.matrix, master)
    master_rows = np.flatnonzero(np.diff(operating.indptr) == 0).astype(np.int32)
    row_time = np.pad(model.row_time, (0, linked.budgets), constant_values=TIMELESS)
    lower = np.pad(model.lower, (0, linked.budgets), constant_values=-np.inf)
    upper = np.pad(model.upper, (0, linked.budgets), constant_values=np.inf)
    master_matrix = coupling[master_rows]
    master_sides = linked.row_lower[master_rows], linked.row_upper[master_rows]
    box = implied_bounds(master_matrix, *master_sides, lower[master], upper[master])
    # A row without a snapshot is a global constraint; it stays a row, to have a shadow price of its own.
    *sides, replaced = rows_to_bounds(
        operating, coupling, (linked.row_lower, linked.row_upper), (lower, upper), box, row_time != TIMELESS
    )
    if linked.budgets:
        _bound_budgets(linked, operating, sides, box, lower, upper)
    clash = crossing(sides[0].constant, sides[1].constant) & (sides[0].slope == 0) & (sides[1].slope == 0)
    # A link keeps a column in its block, held at the master's value, to carry its cost.
    for side in sides:
        side.constant[master], side.slope[master], side.source[master] = 0.0, 1.0, np.arange(len(master))
    gratis = np.pad(model.cost[model.shared] == 0, (0, len(linked.links))) & np.isinf(box[1])
    cutter = _Cutter(model, linked, operating, coupling, sides, row_time, units, gratis)
    kept = np.flatnonzero(~replaced & (np.diff(operating.indptr) > 0)).astype(np.int32)
    row_groups = _grouped(kept, linked.column_block[operating.indices[operating.indptr[kept]]], blocks)
    owned = np.flatnonzero(linked.column_block != MASTER).astype(np.int32)
    column_groups = _grouped(owned, linked.column_block[owned], blocks)
    pieces = [
        cutter.cut(rows, columns, start)
        for rows, columns, start in zip(row_groups, column_groups, linked.starts, strict=True)
    ]
    series = np.pad(model.column_series, (0, linked.budgets), constant_values=len(model.series_names))
    operating_part = OperatingPart(
        blocks=[block for block, _ in pieces],
        placements=[placement for _, placement in pieces],
        origins=(Provenance(sides[0].row, sides[0].coefficient), Provenance(sides[1].row, sides[1].coefficient)),
    )
    return SplitScenario(
        names=model.shared_names,
        integer=model.shared_integer,
        cost=model.cost[model.shared],
        lower=lower[master],
        upper=upper[master],
        matrix=master_matrix,
        row_lower=master_sides[0],
        row_upper=master_sides[1],
        columns=master,
        rows=master_rows,
        link_series=series[linked.links],
        stored=Local(operating_part),
        summaries=[BlockSummary.of(block, placement.start, placement.inputs) for block, placement in pieces],
        shape=model.matrix.shape,
        steps=model.steps,
        units=cutter.units,
        offsets=offsets,
        series_names=model.series_names,
        conflict=int(np.argmax(clash)) if clash.any() else None,
        conflict_name=model.series_names[series[np.argmax(clash)]] if clash.any() else "",
        excesses=model.excesses,
    )


def _separate(matrix: csr_array, master: Ints) -> tuple[csr_array, csr_array]:
    """Return the operating entries, in place, and the master's columns."""
    is_master = np.zeros(matrix.shape[1], bool)
    is_master[master] = True
    operating = matrix.copy()
    operating.data[is_master[operating.indices]] = 0.0
    operating.eliminate_zeros()
    coupling = matrix[:, master]
    coupling.eliminate_zeros()
    return operating, coupling


def _bound_budgets(
    linked: Linked, operating: csr_array, sides: list[Side], box: tuple[Floats, Floats], lower: Floats, upper: Floats
) -> None:
    """Keep each budget within what its block can use at all, such as no emissions below zero."""
    shares = operating[-linked.budgets :].tocoo()
    unit = -linked.matrix[-linked.budgets :, -linked.budgets :].diagonal()
    low, high = sides
    lowest = (low.constant + least(low.slope, box[0][low.source], box[1][low.source]))[shares.col]
    highest = (high.constant - least(-high.slope, box[0][high.source], box[1][high.source]))[shares.col]
    at_least = np.bincount(shares.row, least(shares.data, lowest, highest)) / unit
    at_most = -np.bincount(shares.row, least(-shares.data, lowest, highest)) / unit
    lower[-linked.budgets :], upper[-linked.budgets :] = at_least, at_most


def _grouped(positions: Ints, block: Ints, blocks: int) -> list[Ints]:
    order = np.argsort(block, kind="stable")
    return np.split(positions[order], np.searchsorted(block[order], np.arange(1, blocks)))


@dataclass
class _Cutter:
    """Takes scaled blocks out of a scenario's arrays."""

    model: ScenarioModel
    linked: Linked
    operating: csr_array
    coupling: csr_array
    sides: list[Side]
    row_time: Ints
    units: Units
    gratis: Mask

    def __post_init__(self) -> None:
        model, linked, operating = self.model, self.linked, self.operating
        self.row_series = np.append(model.row_series, model.row_series[linked.parents])
        self.position = np.zeros(operating.shape[1], np.int32)
        self.column_time = model.column_time.copy()
        self.column_time[linked.links[: len(linked.links) - linked.budgets]] = TIMELESS

    def cut(self, rows: Ints, columns: Ints, start: int) -> tuple[Block, Placement]:
        model, quantity = self.model, self.units.quantity
        price = self.units.money / quantity
        self.position[columns] = np.arange(len(columns))
        part = self.operating[rows]
        part = csr_array((part.data, self.position[part.indices], part.indptr), shape=(len(rows), len(columns)))
        scales = row_scales(part)
        coupling = sparse.diags_array(scales / quantity) @ self.coupling[rows]
        slopes = [self._slopes(side, columns) for side in self.sides]
        used = np.diff(slopes[0].indptr) + np.diff(slopes[1].indptr) > 0
        used[coupling.indices] = True
        inputs = np.flatnonzero(used).astype(np.int32)
        quadratic = None if model.quadratic is None else model.quadratic[columns] * quantity / price
        block = Block(
            matrix=csc_array(sparse.diags_array(scales) @ part),
            coupling=coupling[:, inputs],
            row_lower=self.linked.row_lower[rows] * scales / quantity,
            row_upper=self.linked.row_upper[rows] * scales / quantity,
            cost=model.cost[columns] / price,
            quadratic=quadratic if quadratic is not None and quadratic.any() else None,
            lower=self.sides[0].constant[columns] / quantity,
            upper=self.sides[1].constant[columns] / quantity,
            lower_slopes=slopes[0][:, inputs],
            upper_slopes=slopes[1][:, inputs],
            units=self.units,
            capacity_price=float(np.abs(model.cost[model.shared]).max(initial=0)) / price,
            gratis=self.gratis[inputs],
            first_link=int(np.searchsorted(inputs, len(model.shared))),
            column_series=model.column_series[columns].astype(np.int32),
            column_time=np.maximum(self.column_time[columns] - start, TIMELESS).astype(np.int32),
            row_series=self.row_series[rows].astype(np.int32),
            row_time=np.maximum(self.row_time[rows] - start, TIMELESS).astype(np.int32),
        )
        return block, Placement(int(start), inputs, columns, rows, scales)

    def _slopes(self, side: Side, columns: Ints) -> csc_array:
        moving = np.flatnonzero(side.slope[columns]).astype(np.int32)
        entries = side.slope[columns[moving]] / self.units.quantity, (moving, side.source[columns[moving]])
        return csc_array(entries, shape=(len(columns), self.coupling.shape[1]))

"""Solve one block at a point of the master, and make cuts from its duals."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from pypsa_benders.arrays import Floats
from pypsa_benders.execution.base import Context
from pypsa_benders.execution.cache import usable_memory
from pypsa_benders.methods.benders.borders import Borders
from pypsa_benders.methods.benders.tuning import SlackTuning
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.coarsen import coarsen
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.check import block_sizes, row_misses
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.tolerances import ROUNDING, ROW_AMOUNT
from pypsa_benders.solvers.base import Program, Request, Solution, Status
from pypsa_benders.solvers.chain import Solvers
from pypsa_benders.solvers.refinement import refine

if TYPE_CHECKING:
    from pypsa_benders.methods.benders.whole_year import WholeYear

_HIGHEST_PENALTY = 1e17
# A cut should touch the cost where it was made, to this share of the cost's terms.
_TOUCHING = 1e-6
_DEAR, _SMEAR = 1e4, 1e-4
# About here, the barrier overtakes the simplex method on a whole year, when both start from the year's last solve.
BARRIER_COLUMNS = 200_000
_ALONE = Context(bool, {}, usable_memory)


@dataclass(frozen=True, eq=False)
class Job:
    """Solve sub-problem ``sub`` at ``z``, its inputs at the candidate of this ``iteration``.

    With ``coarsening`` above 1, that many steps are merged. With a finite ``border_price``, the block may miss
    a link's value for about that much a unit; ``insist`` makes a miss dearer at once. With ``ray``, ``z`` is a
    direction, and the answer is how the cost grows far out in it.

    The barrier may stop within ``tolerance`` of the cost, or within a small share of its excess over ``cut_value``.
    It gives an operation only if that is ``for_a_plan``, and may make its cut with inputs lifted to the ``floor``.
    """

    sub: int
    iteration: int
    z: Floats
    coarsening: int = 1
    border_price: float = np.inf
    insist: bool = False
    ray: bool = False
    for_a_plan: bool = True
    tolerance: float = 0.0
    cut_value: float = np.inf
    floor: Floats | float = -np.inf

    @property
    def key(self) -> int:
        return self.sub

    def run(self, state: WarmBlock, context: Context) -> Operation:
        subproblem = state.at(self.coarsening)
        if subproblem.basis is None:
            # Blocks of one shape are much alike, so a neighbour's basis beats none.
            subproblem.basis = context.hints.get(subproblem.shape)
        operation = subproblem.solve(self, context)
        context.hints[subproblem.shape] = subproblem.basis
        return operation

    @property
    def kind(self) -> str:
        return "ray" if self.ray else "coarse" if self.coarsening > 1 else "solve"


@dataclass
class Operation:
    """The answer to a job.

    Attributes
    ----------
    value
        The cost, with a penalty on slack if the block is not ``feasible``.
    primal
        The scaled operation, if it is of the real model and needs no slack. Along a ray, it is a direction.
    correction
        If it missed soft borders: the change of its inputs that it would rather have.
    unbounded
        A direction of the operation in which the cost falls without end, if there seems to be one.
    failure
        Why there is no answer, if there is none.
    """

    value: float = np.nan
    feasible: bool = False
    cuts: list[Cut] = field(default_factory=list)
    primal: Floats | None = None
    correction: Floats | None = None
    unbounded: Floats | None = None
    failure: str | None = None


@dataclass
class WarmBlock:
    """What a worker keeps of a sub-problem: its block, and the `Subproblem` of the last job's coarsening."""

    sub: int
    block: Block
    solvers: Solvers
    tuning: SlackTuning
    by_barrier: bool = False
    _coarsening: int = 0

    @property
    def nbytes(self) -> int:
        return self.block.nbytes

    def at(self, coarsening: int) -> Subproblem:
        if coarsening != self._coarsening:
            self._subproblem = Subproblem(self.sub, self.block, coarsening, self.solvers, self.tuning)
            self._coarsening = coarsening
            if self.by_barrier and coarsening == 1:
                # Loading the compiler takes longer than a small run.
                from pypsa_benders.methods.benders.whole_year import WholeYear

                self._subproblem.kernel = WholeYear(self.block, self.solvers)
        return self._subproblem


@dataclass(frozen=True)
class Subproblems:
    """The states that jobs run on. Large whole years are solved by the barrier."""

    problem: Problem
    solvers: Solvers
    tuning: SlackTuning

    def __len__(self) -> int:
        return len(self.problem)

    def fresh(self, key: int) -> WarmBlock:
        return WarmBlock(key, self.problem.blocks[key], self.solvers, self.tuning, needs_barrier(self.problem, key))

    def label(self, key: int) -> str:
        return self.problem.label(key)


def needs_barrier(problem: Problem, sub: int) -> bool:
    """Tell whether a sub-problem is a whole year, and too large for the simplex method."""
    whole = len(problem) == len(problem.parts) and not problem.has_links
    return whole and len(problem.blocks[sub].cost) >= BARRIER_COLUMNS


class _FailedError(Exception):
    pass


class Subproblem:
    """A block and what its earlier solves have taught: a basis, where it needs slack, and at what price.

    Slack only relaxes the block, so the cuts are valid at any penalty. If slack remains, a second solve
    minimises it alone. That gives a feasibility cut, or shows that the penalty must rise.
    """

    def __init__(self, sub: int, block: Block, coarsening: int, solvers: Solvers, tuning: SlackTuning) -> None:
        self._sub, self._fine, self._solvers, self._tuning = sub, block, solvers, tuning
        self._refine: sparse.csr_array | None
        self.block, self._refine = coarsen(block, coarsening) if coarsening > 1 else (block, None)
        self.basis: Any = None
        self.kernel: WholeYear | None = None
        self._penalty = 2 * max(float(np.abs(self.block.cost).max(initial=0)), 1.0)
        self._borders = Borders(self.block, tuning)
        self._elastic = np.flatnonzero(np.diff(self.block.coupling.indptr))
        self._sizes = block_sizes(self.block)
        self._context = _ALONE

    @property
    def shape(self) -> tuple[int, int, int]:
        """Equal for sub-problems that can use each other's bases."""
        return len(self.block.row_lower), len(self.block.cost), len(self._elastic)

    def solve(self, job: Job, context: Context = _ALONE) -> Operation:
        self._context = context
        try:
            return self._solve(job)
        except _FailedError as failure:
            self.basis = None
            return Operation(failure=str(failure))

    def _solve(self, job: Job) -> Operation:
        while self._penalty < _HIGHEST_PENALTY:
            program = self._program(job)
            if not job.for_a_plan and (sketch := self._sketch(program, job)) is not None:
                return sketch
            solution, cuts = self._run(program, job)
            if solution.status is Status.INFEASIBLE:
                self._relax_all_rows()
                continue
            if solution.status is Status.UNBOUNDED:
                if (direction := self._endless_profit()) is not None:
                    return Operation(unbounded=direction)
                self._borders.raise_all(self._tuning.penalty_growth)
            elif (operation := self._interpret(job, program, solution, cuts)) is not None:
                return operation
            self._penalty *= self._tuning.penalty_growth
        raise _FailedError("no penalty removes its slack")

    def _sketch(self, program: Program, job: Job) -> Operation | None:
        """Return an interior point's cost and cut, unless it has more slack than its own smear explains."""
        if (found := self._by_barrier(program, job, operate=False)) is None:
            return None
        (solution, cuts), columns = found, len(self.block.cost)
        smear = 10 * max(solution.objective - solution.bound, job.tolerance / self.block.units.money)
        if program.cost[columns:] @ solution.primal[columns:] > smear:
            return None
        return Operation(solution.objective * self.block.units.money, True, cuts)

    def _by_barrier(self, program: Program, job: Job, *, operate: bool = True) -> tuple[Solution, list[Cut]] | None:
        if self.kernel is None or job.ray:
            return None
        solution = self.kernel.solve(program, job, self._context, operate=operate)
        cut = self._cut(solution, feasibility=False) if solution.status is Status.OPTIMAL else None
        return None if cut is None else (solution, [cut])

    def _interpret(self, job: Job, program: Program, solution: Solution, cuts: list[Cut]) -> Operation | None:
        """Return the operation, or None if slack was used only because it is too cheap."""
        self.basis, columns = solution.basis, len(self.block.cost)
        y = solution.primal[:columns]
        slack = self._slack(program, y)
        if self.basis is None and 0 < np.abs(slack).max(initial=0) < _SMEAR:
            y = self._without_smear(program, solution)
            slack = self._slack(program, y)
        at_borders, soft = slack[self._borders.rows], np.isfinite(job.border_price)
        self._borders.note((at_borders != 0) & soft, insist=job.insist)
        if not slack.any():
            # At a cost of 1e12, even a trace of load shedding would hide the optimum.
            cheaper = np.where(self.block.cost > 0, program.lower[:columns], program.upper[:columns])
            traces = (np.abs(y - cheaper) < ROW_AMOUNT) & (np.abs(self.block.cost) > _DEAR) & (y != cheaper)
            if traces.any() and not self._slack(program, cleaned := np.where(traces, cheaper, y)).any():
                y = cleaned
            return Operation(self.block.value(y), True, cuts, None if job.kind == "coarse" else y)
        penalised = solution.objective * self.block.units.money
        if soft and np.count_nonzero(slack) == np.count_nonzero(at_borders):
            return Operation(penalised, True, cuts, correction=self._borders.correction(at_borders))
        only_slack = (np.arange(len(program.cost)) >= columns).astype(float)
        least, forbidding = self._run(replace(program, cost=only_slack, quadratic=None), job, feasibility=True)
        if least.status is not Status.OPTIMAL:
            raise _FailedError(least.detail)
        if self._slack(program, least.primal[:columns]).any():
            return Operation(penalised, False, cuts + forbidding)
        return None

    def _without_smear(self, program: Program, solution: Solution) -> Floats:
        """Return an interior point's operation without its traces of slack, if it can do without them."""
        columns = len(self.block.cost)
        rigid = replace(program, upper=np.where(np.arange(len(program.cost)) < columns, program.upper, 0.0))
        found = refine(
            rigid,
            solution,
            Request(stop=self._context.stop),
            lambda x: self._slack(rigid, x[:columns]),
            self._solvers.solve,
        )
        return (found if found.status is Status.OPTIMAL else solution).primal[:columns]

    def _slack(self, program: Program, y: Floats) -> Floats:
        return row_misses(self.block.matrix, y, program.row_lower, program.row_upper, self._sizes)

    def _relax_all_rows(self) -> None:
        """Slack at the borders was not enough, so capacity is short: price slack like capacity."""
        if len(self._elastic) == len(self.block.row_lower):
            raise _FailedError("it is infeasible even with slack on every row")
        self._elastic, self.basis = np.arange(len(self.block.row_lower)), None
        self._penalty = max(self._penalty, 2 * self.block.capacity_price)

    def _program(self, job: Job) -> Program:
        """Return the block with two slack columns for each elastic row: all that add, then all that subtract."""
        block, elastic, slacks = self.block, self._elastic, 2 * len(self._elastic)
        lower, upper, row_lower, row_upper = block.bounds(job.z, ray=job.ray)
        matrix = sparse.csc_array(
            (
                np.concatenate([block.matrix.data, np.repeat([1.0, -1.0], len(elastic))]),
                np.concatenate([block.matrix.indices, elastic, elastic], dtype=np.int32),
                np.concatenate([block.matrix.indptr, block.matrix.nnz + 1 + np.arange(slacks)], dtype=np.int32),
            ),
            shape=(len(row_lower), len(lower) + slacks),
        )
        penalties = np.full(len(row_lower), self._penalty)
        penalties[self._borders.rows] = np.minimum(self._borders.penalties(job.border_price), self._penalty)
        return Program(
            np.concatenate([block.cost, penalties[elastic], penalties[elastic]]),
            np.concatenate([lower, np.zeros(slacks)]),
            np.concatenate([upper, np.full(slacks, np.inf)]),
            matrix,
            row_lower,
            row_upper,
            None if block.quadratic is None else np.pad(block.quadratic, (0, slacks)),
        )

    def _run(self, program: Program, job: Job, *, feasibility: bool = False) -> tuple[Solution, list[Cut]]:
        """Solve until the duals give a cut that touches the optimum, and return the best cut that they gave."""
        cuts: list[Cut] = []
        if not feasibility and (found := self._by_barrier(program, job)) is not None:
            return found

        def touches(solution: Solution) -> bool:
            cut = self._cut(solution, feasibility=feasibility)
            cuts.extend([] if cut is None else [cut])
            if self._refine is not None or job.ray:
                return self._refine is not None or cut is not None
            least = solution.objective - _TOUCHING * (1 + np.abs(program.cost) @ np.abs(solution.primal))
            least -= ROUNDING * np.abs(solution.dual) @ np.abs(np.clip(0.0, program.row_lower, program.row_upper))
            return cut is not None and cut.at(job.z) >= least * self.block.units.money

        solution = self._solvers.solve(
            program,
            Request(self.basis, stop=self._context.stop, ours=False),
            doubt=len(self._elastic) == len(program.row_lower),
            misses=partial(
                row_misses, program.matrix, lower=program.row_lower, upper=program.row_upper, sizes=self._sizes
            ),
            accept=touches,
        )
        if solution.status is Status.FAILED:
            raise _FailedError(solution.detail)
        if solution.status is Status.OPTIMAL and not cuts and self._refine is None:
            raise _FailedError("its duals are too inexact to give a cut")
        return solution, sorted(cuts, key=lambda cut: cut.at(job.z))[-1:]

    def _cut(self, solution: Solution, *, feasibility: bool) -> Cut | None:
        if self._refine is not None:
            cut = Cut.from_dual(self._sub, self._fine, self._refine @ solution.dual, feasibility=feasibility)
        else:
            y = solution.primal[: len(self.block.cost)]
            cut = Cut.from_dual(self._sub, self._fine, solution.dual, y, feasibility=feasibility)
        if cut is not None and feasibility:
            # Rounding must not let it cut off a point that is only just feasible.
            margin = np.clip(solution.objective, 0, 5 * ROW_AMOUNT) / 100
            cut = cut.lowered(float(margin) * self.block.units.money)
        return cut

    def _endless_profit(self) -> Floats | None:
        """Return a direction in which the real block's operation has no limit and earns money, if there is one."""
        block = self._fine
        cone = Program(
            block.cost, block.lower, block.upper, block.matrix, block.row_lower, block.row_upper, block.quadratic
        ).cone()
        ray = self._solvers.solve(cone, Request(stop=self._context.stop), doubt=True)
        return ray.primal if ray.objective < -1e-7 else None

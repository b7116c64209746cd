"""Solve one block at a point of the master, and make cuts from its duals."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from pypsa_benders.arrays import Floats
from pypsa_benders.benders.borders import Borders
from pypsa_benders.benders.cuts import Cut
from pypsa_benders.problem.block import Block
from pypsa_benders.problem.coarsen import coarsen
from pypsa_benders.solvers.base import Program, Request, Solution, Status, never
from pypsa_benders.solvers.chain import Solvers

# In scaled units, where a large load is 100. The solvers' own tolerance is a fifth of it.
SLACK_TOLERANCE = 5e-7
_PENALTY_GROWTH = 8.0
_HIGHEST_PENALTY = 1e13


@dataclass(frozen=True, eq=False)
class Job:
    """Solve sub-problem ``sub`` at ``z``, its inputs at the candidate of this ``iteration``.

    With ``coarsening`` above 1, that many steps are merged. With a finite ``border_price``, the block may miss
    a link's value for about that much a unit; ``insist`` makes a miss dearer at once. With ``ray``, ``z`` is a
    direction, and the answer is how the cost grows far out in it.
    """

    sub: int
    iteration: int
    z: Floats
    coarsening: int = 1
    border_price: float = np.inf
    insist: bool = False
    ray: bool = False

    @property
    def kind(self) -> str:
        return "ray" if self.ray else "coarse" if self.coarsening > 1 else "solve"


@dataclass
class Outcome:
    """The answer to a job.

    Attributes
    ----------
    value
        The cost, with a penalty on slack if the block is not ``feasible``.
    primal
        The scaled operation, if it is of the real model and needs no slack.
    correction
        If it missed soft borders: the change of its inputs that it would rather have.
    unbounded
        The column series that makes the cost unbounded, if one does.
    failure
        Why there is no answer, if there is none.
    """

    job: Job
    value: float = np.nan
    feasible: bool = False
    cuts: list[Cut] = field(default_factory=list)
    primal: Floats | None = None
    correction: Floats | None = None
    unbounded: int | None = None
    failure: str | None = None
    worker: str = ""
    start: float = 0.0
    seconds: float = 0.0


class _FailedError(Exception):
    pass


class Subproblem:
    """A block and what its earlier solves have taught: a basis, where it needs slack, and at what price.

    Slack only relaxes the block, so the cuts are valid at any penalty. If slack remains, a second solve
    minimises it alone. That gives a feasibility cut, or shows that the penalty must rise.
    """

    def __init__(self, sub: int, block: Block, coarsening: int, solvers: Solvers) -> None:
        self._sub, self._fine, self._solvers = sub, block, solvers
        self._refine: sparse.csr_array | None
        self.block, self._refine = coarsen(block, coarsening) if coarsening > 1 else (block, None)
        self.basis: Any = None
        self._penalty = 2 * max(float(np.abs(self.block.cost).max(initial=0)), 1.0)
        self._borders = Borders(self.block)
        self._elastic = np.flatnonzero(np.diff(self.block.coupling.indptr))
        self._stop: Callable[[], bool] = never

    @property
    def shape(self) -> tuple[int, int, int]:
        """Equal for sub-problems that can use each other's bases."""
        return len(self.block.row_lower), len(self.block.cost), len(self._elastic)

    def solve(self, job: Job, stop: Callable[[], bool] = never) -> Outcome:
        self._stop = stop
        started, clock = time.time(), time.perf_counter()
        try:
            outcome = self._solve(job)
        except _FailedError as failure:
            self.basis = None
            outcome = Outcome(job, failure=str(failure))
        outcome.start, outcome.seconds = started, time.perf_counter() - clock
        return outcome

    def _solve(self, job: Job) -> Outcome:
        while self._penalty < _HIGHEST_PENALTY:
            program = self._program(job)
            solution = self._run(program, self.basis)
            if solution.status is Status.INFEASIBLE:
                self._relax_all_rows()
                continue
            if solution.status is Status.UNBOUNDED:
                if (series := self._endless_profit()) is not None:
                    return Outcome(job, unbounded=series)
                self._borders.raise_all(_PENALTY_GROWTH)
            elif (outcome := self._interpret(job, program, solution)) is not None:
                return outcome
            self._penalty *= _PENALTY_GROWTH
        raise _FailedError("no penalty removes its slack")

    def _interpret(self, job: Job, program: Program, solution: Solution) -> Outcome | None:
        """Return the outcome, or None if slack was used only because it is too cheap."""
        self.basis, columns = solution.basis, len(self.block.cost)
        y = np.clip(solution.primal[:columns], program.lower[:columns], program.upper[:columns])
        cuts = self._cuts(solution, y if self._refine is None else None)
        slack = np.zeros(len(program.row_lower))
        slack[self._elastic] = np.subtract(*solution.primal[columns:].reshape(2, -1))
        slack[np.abs(slack) <= SLACK_TOLERANCE] = 0.0
        at_borders, soft = slack[self._borders.rows], np.isfinite(job.border_price)
        self._borders.note((at_borders != 0) & soft, insist=job.insist)
        if not slack.any():
            return Outcome(job, self.block.value(y), True, cuts, y if job.kind == "solve" else None)
        penalised = solution.objective * self.block.units.money
        if soft and np.count_nonzero(slack) == np.count_nonzero(at_borders):
            return Outcome(job, penalised, True, cuts, correction=self._borders.correction(at_borders))
        only_slack = (np.arange(len(program.cost)) >= columns).astype(float)
        least = self._run(replace(program, cost=only_slack, quadratic=None), self.basis)
        if least.status is not Status.OPTIMAL:
            raise _FailedError(least.detail)
        if least.objective > SLACK_TOLERANCE / 2:
            return Outcome(job, penalised, False, cuts + self._cuts(least, None, feasibility=True))
        return None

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

    def _run(self, program: Program, basis: Any) -> Solution:
        doubt = len(self._elastic) == len(program.row_lower)
        solution = self._solvers.solve(program, Request(basis, stop=self._stop), doubt=doubt)
        if solution.status is Status.FAILED:
            raise _FailedError(solution.detail)
        return solution

    def _cuts(self, solution: Solution, y: Floats | None, *, feasibility: bool = False) -> list[Cut]:
        dual = solution.dual if self._refine is None else self._refine @ solution.dual
        cut = Cut.from_dual(self._sub, self._fine, dual, y, feasibility=feasibility)
        if cut is None and self._refine is None:
            raise _FailedError("its duals are too inexact to give a cut")
        if cut is not None and feasibility:
            # Rounding must not let it cut off a point that is only just feasible.
            cut = replace(cut, constant=cut.constant - SLACK_TOLERANCE / 20 * self.block.units.money)
        return [] if cut is None else [cut]

    def _endless_profit(self) -> int | None:
        """Return the series that earns most along a direction in which operation has no limit, if any."""
        block = self.block
        lower, upper, row_lower, row_upper = block.bounds(np.zeros(block.coupling.shape[1]), ray=True)
        reach = 1.0 if block.quadratic is None else (block.quadratic == 0).astype(float)
        box = np.maximum(lower, -reach), np.minimum(upper, reach)
        ray = self._run(Program(block.cost, *box, block.matrix, row_lower, row_upper), None)
        return int(block.column_series[np.argmin(block.cost * ray.primal)]) if ray.objective < -1e-7 else None

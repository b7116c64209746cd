"""What a worker keeps between tasks: each run's blocks and warm starts, within a memory budget."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pypsa_benders.benders.subproblem import Job, Outcome, Subproblem
from pypsa_benders.problem.block import Block
from pypsa_benders.solvers.base import never
from pypsa_benders.solvers.chain import InterruptError, Solvers


@dataclass
class _Entry:
    block: Block
    subproblem: Subproblem | None = None
    coarsening: int = 0


@dataclass
class Workshop:
    """One run's sub-problems in one process. Its threads share them.

    A sub-problem is built when first asked for. When the budget is full, the one used last makes room: the
    search goes round and round, so dropping the oldest would drop each just before its turn.

    Attributes
    ----------
    blocks
        All blocks, in the process that owns the run. Elsewhere they come with the jobs.
    """

    solvers: Solvers
    budget: float
    blocks: Sequence[Block] = ()
    stop: Callable[[], bool] = never
    closed: bool = False
    _entries: OrderedDict[int, _Entry] = field(default_factory=OrderedDict)
    _bases: dict[tuple[int, ...], Any] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)
    _held: int = 0

    @property
    def warm(self) -> list[int]:
        with self._lock:
            return list(self._entries)

    def solve(self, jobs: Sequence[Job], sent: Mapping[int, Block]) -> list[Outcome]:
        """Solve the jobs whose blocks are here or were ``sent``, until told to stop."""
        outcomes = []
        for job in jobs:
            entry = self._take(job.sub, sent)
            if entry is None:
                continue
            try:
                outcomes.append(self._solve(entry, job))
            except InterruptError:
                break
            finally:
                self._put_back(job.sub, entry)
        return outcomes

    def _solve(self, entry: _Entry, job: Job) -> Outcome:
        if entry.subproblem is None or entry.coarsening != job.coarsening:
            entry.subproblem = Subproblem(job.sub, entry.block, job.coarsening, self.solvers)
            entry.coarsening = job.coarsening
        subproblem = entry.subproblem
        if subproblem.basis is None:
            # Blocks of one shape are much alike, so a neighbour's basis beats none.
            subproblem.basis = self._bases.get(subproblem.shape)
        outcome = subproblem.solve(job, lambda: self.closed or self.stop())
        self._bases[subproblem.shape] = subproblem.basis
        return outcome

    def _take(self, sub: int, sent: Mapping[int, Block]) -> _Entry | None:
        with self._lock:
            if sub in self._entries:
                self._held -= self._entries[sub].block.nbytes
                return self._entries.pop(sub)
        block = self.blocks[sub] if self.blocks else sent.get(sub)
        return None if block is None else _Entry(block)

    def _put_back(self, sub: int, entry: _Entry) -> None:
        with self._lock:
            if sub in self._entries:
                return
            while self._entries and self._held + entry.block.nbytes > self.budget:
                self._held -= self._entries.popitem()[1].block.nbytes
            self._entries[sub] = entry
            self._held += entry.block.nbytes

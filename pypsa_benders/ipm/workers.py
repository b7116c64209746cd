"""The blocks on their workers, and the typed calls that reach them."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import numpy as np

from pypsa_benders.arrays import Floats, Ints
from pypsa_benders.errors import InterruptError
from pypsa_benders.execution.base import Context, Executor
from pypsa_benders.execution.dispatch import Dispatcher
from pypsa_benders.execution.processes import usable_cores
from pypsa_benders.execution.stored import HERE
from pypsa_benders.ipm.block import Analyses, BlockIterate
from pypsa_benders.ipm.kkt.cholesky import Machine
from pypsa_benders.ipm.kkt.schur import check_memory
from pypsa_benders.ipm.program import BlockAngularProgram, BlockSource, Point
from pypsa_benders.ipm.settings import Settings
from pypsa_benders.ipm.storage import Storage
from pypsa_benders.ipm.threads import ThreadTeam

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

NUMERICAL_ERRORS = ArithmeticError, np.linalg.LinAlgError
# With more blocks than this for each worker, a few that are left over do not matter.
_FEW_BLOCKS = 4
_ALL = slice(None)


class WorkerLostError(Exception):
    """A worker has gone, and its blocks' iterates with it."""


@dataclass
class Work:
    """Where and when a block's work began, and how long it took in all."""

    worker: str
    start: float
    seconds: float


class Group:
    """The blocks of one worker. It gets a ``share`` of its process's memory budget, and so many ``threads``."""

    nbytes = 0

    def __init__(
        self, program: BlockAngularProgram, members: list[int], settings: Settings, share: float, threads: int
    ) -> None:
        self._sources = {number: (program.blocks[number], float(program.weights[number])) for number in members}
        self._settings, self._share, self._threads = settings, share, threads
        self.blocks: list[BlockIterate] = []
        self.seconds = np.zeros(len(members))

    def start(self, context: Context, point: Point) -> None:
        """Presolve and analyse the blocks, and start from a point that has only them."""
        budget = context.memory()
        check_memory(len(point.z), 0, budget)
        team = ThreadTeam(min(self._threads, usable_cores()) if self._threads > 1 else 1)
        machine = Machine(Storage(self._share * budget), team, context.stop)
        self.blocks = []
        for (number, (source, weight)), given in zip(self._sources.items(), point.blocks, strict=True):
            if context.stop():
                raise InterruptError
            block = BlockIterate(number, source, weight, self._settings, machine, Analyses.among(context.hints))
            check_memory(len(point.z), block.kkt.workspace_bytes, budget)
            block.start(point.z, point.mu, given)
            self.blocks.append(block)
            machine.storage.release()

    def map(self, context: Context, call: Callable[[BlockIterate], Value], places: slice = _ALL) -> list[Value]:
        values = []
        for number, block in list(enumerate(self.blocks))[places]:
            if context.stop():
                raise InterruptError
            clock = time.perf_counter()
            values.append(call(block))
            block.machine.storage.release()
            self.seconds[number] += time.perf_counter() - clock
        return values

    def add_up(self, context: Context, call: Callable[[BlockIterate, Floats], None]) -> Floats:
        schur = np.zeros((len(self.blocks[0].z),) * 2)
        self.map(context, lambda block: call(block, schur))
        return schur


@dataclass(frozen=True)
class _Call(Generic[Value]):
    """A function that waits for its leading arguments. Unlike a closure, it pickles by name."""

    function: Callable[..., Value]
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]

    def __call__(self, *leading: Any) -> Value:
        return self.function(*leading, *self.arguments, **self.keywords)


class Blocks:
    """All blocks of a program, in the calling thread."""

    def __init__(self, program: BlockAngularProgram, settings: Settings, context: Context) -> None:
        self._members = [list(range(len(program.blocks)))]
        self._group = Group(program, self._members[0], settings, share=1.0, threads=1)
        self._context = context

    def start(self, point: Point) -> None:
        self._run(
            [
                partial(Group.start, point=Point(point.z, point.mu, [point.blocks[k] for k in own]))
                for own in self._members
            ]
        )

    def places(self) -> Ints:
        """Return each block's place among those of its worker."""
        places = np.empty(sum(map(len, self._members)), int)
        for members in self._members:
            places[members] = np.arange(len(members))
        return places

    def map(
        self,
        function: Callable[Concatenate[BlockIterate, Arguments], Value],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> list[Value]:
        """Call ``function(block, ...)`` for each block where it lives, and return the values in the blocks' order."""
        values = self._map(_Call(function, arguments, keywords), _ALL)
        return [values[block] for block in range(len(values))]

    def fetch(
        self,
        function: Callable[Concatenate[BlockIterate, Arguments], Value],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> list[Value]:
        """Do as `map` does, for values that are as large as a block. Other processes send them one at a time.

        A message is copied several times on its way, so one with all of a worker's blocks would take that much memory.
        """
        if self._are_here:
            return self.map(function, *arguments, **keywords)
        call = _Call(function, arguments, keywords)
        values: dict[int, Value] = {}
        for place in range(max(map(len, self._members))):
            # Each thread has its own heap. What the receiving thread has taken is of no use to the results later on.
            values.update(deepcopy(self._map(call, slice(place, place + 1))))
        return [values[block] for block in range(len(values))]

    @property
    def _are_here(self) -> bool:
        return True

    def _map(self, call: _Call[Value], places: slice) -> dict[int, Value]:
        """Return the values of the blocks at these places on their workers, by block."""
        replies = self._run([partial(Group.map, call=call, places=places)] * len(self._members))
        values: dict[int, Value] = {}
        for members, reply in zip(self._members, replies, strict=True):
            values.update(zip(members[places], reply, strict=True))
        return values

    def add_up(
        self,
        function: Callable[Concatenate[BlockIterate, Floats, Arguments], None],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Floats:
        """Call ``function(block, schur, ...)``, which adds to a matrix over ``z``. Each worker sends only its sum."""
        total, *others = self._run(
            [partial(Group.add_up, call=_Call(function, arguments, keywords))] * len(self._members)
        )
        for other in others:
            total += other
        return total

    def _run(self, calls: list[Callable[[Group, Context], Any]]) -> list[Any]:
        """Run one call on each group."""
        return [calls[0](self._group, self._context)]


@dataclass(frozen=True, eq=False)
class _Task:
    key: int
    call: Callable[[Group, Context], Any]

    def run(self, state: Group, context: Context) -> tuple[Any, Floats]:
        """Return the call's value, and the seconds that each block took."""
        state.seconds = np.zeros(len(state.seconds))
        try:
            with np.errstate(all="ignore"):
                return self.call(state, context), state.seconds
        except NUMERICAL_ERRORS as error:
            # The solver gets it as it is, once all workers have answered.
            return error, state.seconds


class BlocksOnWorkers(Blocks):
    """Each block stays on one worker of an executor.

    Attributes
    ----------
    work
        What each block has taken since this was last emptied.
    """

    def __init__(
        self,
        program: BlockAngularProgram,
        settings: Settings,
        executor: Executor,
        stop: Callable[[], bool],
        notify: Callable[[str], None],
        label: Callable[[int], str],
    ) -> None:
        self._program, self._settings, self._executor = program, settings, executor
        self._stop, self._label = stop, label
        self._members = []
        waiting = Dispatcher(self, executor, stop, notify)
        while not (workers := executor.workers()):
            waiting.collect()
        placed = _placement(program.blocks, workers, executor)
        self._available = len(workers)
        self._workers, self._members = list(placed), list(placed.values())
        self._dispatcher = Dispatcher(self, executor, stop, notify)
        self.work: dict[int, Work] = {}

    def __len__(self) -> int:
        return len(self._members)

    def fresh(self, key: int) -> Group:
        members, blocks = self._members[key], len(self._program.blocks)
        processes = Counter(map(self._executor.process_of, self._workers))
        # The workers that have nothing to do while the last blocks are solved lend them their cores.
        left_over = blocks % self._available if blocks < _FEW_BLOCKS * self._available else 0
        return Group(
            self._program,
            members,
            self._settings,
            share=1 / processes[self._executor.process_of(self._workers[key])],
            threads=self._available // left_over if left_over else 1,
        )

    def label(self, key: int) -> str:
        return " and ".join(map(self._label, self._members[key]))

    @property
    def outgrown(self) -> bool:
        """Whether so many workers have joined that it pays to place the blocks anew."""
        return min(len(self._executor.workers()), len(self._program.blocks)) >= 1.5 * self._available

    @property
    def _are_here(self) -> bool:
        return all(self._executor.process_of(worker) == HERE for worker in self._workers)

    def wait(self) -> None:
        """Wait for the calls that an interrupt has left under way."""
        while self._dispatcher.busy:
            self._dispatcher.collect()
        self._dispatcher.lost.clear()

    def _run(self, calls: list[Callable[[Group, Context], Any]]) -> list[Any]:
        dispatcher = self._dispatcher
        for key, call in enumerate(calls):
            dispatcher.send(self._workers[key], [_Task(key, call)])
        values = {}
        while dispatcher.busy:
            for done in dispatcher.collect():
                values[done.task.key], seconds = done.value
                starts = done.start + np.cumsum(seconds) - seconds
                for block, start, spent in zip(self._members[done.task.key], starts, seconds, strict=True):
                    self.work.setdefault(block, Work(done.worker, float(start), 0.0)).seconds += float(spent)
        if dispatcher.lost:
            dispatcher.lost.clear()
            raise InterruptError if self._stop() else WorkerLostError
        for value in values.values():
            if isinstance(value, Exception):
                raise value
        return [values[key] for key in range(len(calls))]


def _placement(blocks: list[BlockSource], workers: list[str], executor: Executor) -> dict[str, list[int]]:
    """Share the blocks evenly among the workers, and leave each in the process that has its data where that fits."""
    placed: dict[str, list[int]] = {worker: [] for worker in workers}
    most = math.ceil(len(blocks) / len(workers))
    homeless: list[int] = []
    for number, block in enumerate(blocks):
        homes = [own for worker, own in placed.items() if executor.process_of(worker) == block.process]
        home = min(homes, key=len, default=None)
        (home if home is not None and len(home) < most else homeless).append(number)
    for number in homeless:
        min(placed.values(), key=len).append(number)
    return {worker: own for worker, own in placed.items() if own}

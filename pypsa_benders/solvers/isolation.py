"""Make every solve end soon after it is told to.

Solvers ask whether to stop only between iterations, and PIQP never does. Presolve, an ordering, a factorization or
crossover can each take minutes without asking. So the size of a program decides where it is solved:

- A small one is solved in the calling thread, since all those stages are short.
- A medium one is solved in a thread of its own. The caller can leave that to end by itself.
- A large one is solved in a process of its own, which is killed. Starting it takes about half a second.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from pypsa_benders.execution import interpreter
from pypsa_benders.solvers.base import Program, Request, Solution, Status

Value = TypeVar("Value")
Solve = Callable[[Program, Request], Solution]

# From each of these on, a solve without a basis takes several seconds. The first two count rows and columns.
_LARGE = 200_000
_LARGE_INTEGER = 20_000
_MANY_ENTRIES = 3_000_000
# The squared lengths of the rows, added up, which is the work of factorizing a program with dense columns.
_LONG_SOLVE = 2e8
_POLL_SECONDS = 0.05
# How long a thread that was told to stop is awaited.
_PATIENCE_SECONDS = 0.5


def stoppable(
    solve: Solve, program: Program, request: Request, *, dense: bool = True, warm: bool = False, movable: bool = True
) -> Solution:
    """Return ``solve(program, request)``, or an interrupted solution soon after the request says to stop.

    Parameters
    ----------
    dense
        The solver factorizes a matrix in which each row of the program fills a dense block.
    warm
        The simplex method starts from a basis. It then asks in every iteration, after one factorization.
    movable
        ``solve`` pickles, and can run in another process.
    """
    large = _is_large(program, dense)
    if not large and (warm or program.is_small):
        return solve(program, request)
    if request.stop():
        return Solution(Status.INTERRUPTED)
    if large and movable and not warm:
        return _in_process(solve, program, request)
    return _in_thread(solve, program, request)


def _is_large(program: Program, dense: bool) -> bool:
    limit = _LARGE if program.integer is None else _LARGE_INTEGER
    if sum(program.matrix.shape) >= limit or program.matrix.nnz >= _MANY_ENTRIES:
        return True
    return dense and (np.diff(program.matrix.tocsr().indptr).astype(float) ** 2).sum() >= _LONG_SOLVE


def _in_thread(solve: Solve, program: Program, request: Request) -> Solution:
    # The request's own stop may become false again, when the run is given time to finish its plan.
    given_up = threading.Event()
    answer = _begin(partial(solve, program, replace(request, stop=given_up.is_set)))
    try:
        _wait_for(answer, request.stop)
    finally:
        given_up.set()
    return answer.result() if wait([answer], _PATIENCE_SECONDS).done else Solution(Status.INTERRUPTED)


def _in_process(solve: Solve, program: Program, request: Request) -> Solution:
    order = pickle.dumps((solve, program, replace(request, stop=bool, basis=None)), pickle.HIGHEST_PROTOCOL)
    process = interpreter.start(__name__, stdout=subprocess.PIPE)
    answer = _begin(partial(process.communicate, order))
    try:
        if not _wait_for(answer, request.stop):
            return Solution(Status.INTERRUPTED)
    finally:
        process.kill()
        wait([answer])
    if process.returncode:
        return Solution(Status.FAILED, detail=f"the solver's process ended with code {process.returncode}")
    output, _ = answer.result()
    return pickle.loads(output)


def _begin(call: Callable[[], Value]) -> Future[Value]:
    """Run a call in a new thread. It is no daemon, since a solver that outlives the interpreter crashes it."""
    # The solver's own process has no use for this, and should start quickly.
    from pypsa_benders.execution.thread_limits import limit_new_thread

    answer: Future[Value] = Future()

    def run() -> None:
        try:
            limit_new_thread()
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=run, name="pypsa-benders-solver", daemon=False).start()
    return answer


def _wait_for(answer: Future[Value], stop: Callable[[], bool]) -> bool:
    """Tell whether the answer came before the stop."""
    while not wait([answer], _POLL_SECONDS).done:
        if stop():
            return False
    return True


def _serve() -> None:
    interpreter.end_with_parent()
    with os.fdopen(os.dup(1), "wb") as output:
        # A solver's log must not end up in the answer.
        os.dup2(2, 1)
        solve, program, request = pickle.load(sys.stdin.buffer)
        pickle.dump(solve(program, request), output, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    _serve()

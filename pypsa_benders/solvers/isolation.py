"""Run a long solve in a process of its own, which can be killed: PIQP cannot be stopped, nor can a factorization."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace

import numpy as np

from pypsa_benders.solvers.base import Program, Request, Solution, Status

# The squared lengths of the rows, added up. From here on a solve takes ten times as long as starting a process.
_LONG_SOLVE = 2e8


def stoppable(solve: Callable[[Program, Request], Solution], program: Program, request: Request) -> Solution:
    """Return ``solve(program, request)``, which must pickle, but end it soon after the request says so."""
    if (np.diff(program.matrix.tocsr().indptr).astype(float) ** 2).sum() < _LONG_SOLVE:
        return solve(program, request)
    order = pickle.dumps((solve, program, replace(request, stop=bool, basis=None)), pickle.HIGHEST_PROTOCOL)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"}
    command, pipe = [sys.executable, "-m", __name__], subprocess.PIPE
    with (
        subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True) as process,
        ThreadPoolExecutor(1) as reader,
    ):
        answer = reader.submit(process.communicate, order)
        try:
            while not wait([answer], 0.05).done:
                if request.stop():
                    return Solution(Status.INTERRUPTED)
        finally:
            process.kill()
    if process.returncode:
        return Solution(Status.FAILED, detail=f"the solver's process ended with code {process.returncode}")
    return pickle.loads(answer.result()[0])


if __name__ == "__main__":
    function, *arguments = pickle.load(sys.stdin.buffer)
    pickle.dump(function(*arguments), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)

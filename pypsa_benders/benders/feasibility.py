"""Find any plan, whatever it costs: that tells an unbounded problem from an infeasible one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_benders.benders.formulation import Frame, formulate
from pypsa_benders.benders.search import Search
from pypsa_benders.priority.candidate import EXACT, Candidate
from pypsa_benders.proof.diagnosis import infeasible
from pypsa_benders.solvers.base import Request, Status

_MOST_TRIES = 200


def seek_plan(search: Search, complete: Callable[[Candidate], None]) -> None:
    """Try points that the feasibility cuts allow, until one is a plan or none is left. The master must be idle."""
    problem, master = search.problem, search.master
    frame = Frame(np.zeros(problem.size), np.where(problem.integer, 1.0, problem.units.quantity), problem.units.money)
    search.advance(EXACT)
    for _ in range(_MOST_TRIES):
        if search.proof.plan is not None or search.ending is not None:
            return
        pool = search.synchronised_pool()
        allowed = formulate(problem, pool, pool.feasibility, frame, problem.ties, (problem.lower, problem.upper))
        width = len(allowed.program.cost)
        integer = np.pad(problem.integer, (0, width - problem.size)) if problem.integer.any() else None
        program = replace(allowed.program, cost=np.zeros(width), integer=integer)
        solution = master.solvers.solve(program, Request(stop=master.stop), doubt=True)
        if solution.status is Status.INFEASIBLE:
            search.ending = infeasible(problem, search.proof.cuts, master.solvers, integer=integer is not None)
        if solution.status is not Status.OPTIMAL:
            return
        complete(search.open(master.tidy(allowed.point(solution), integer=True), check=True))

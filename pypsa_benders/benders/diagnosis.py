"""Why a run ended, in the user's own names."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_benders.arrays import Floats, Mask
from pypsa_benders.benders.cuts import Cut, CutPool
from pypsa_benders.problem.bounds import crossing
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.scaling import row_scales
from pypsa_benders.solvers.base import Program, Request, Status
from pypsa_benders.solvers.chain import Solvers


@dataclass(frozen=True)
class Ending:
    """A termination condition in linopy's words, and one line for the user."""

    condition: str
    message: str


INACCURATE = Ending("suboptimal", "The solvers' accuracy is too low to close the gap any further.")


def contradiction(problem: Problem) -> Ending | None:
    """Find limits that contradict each other before anything is solved."""
    for name, part in zip(problem.scenario_names, problem.parts, strict=True):
        if part.conflict is not None:
            return Ending("infeasible", f"In scenario {name!r}, the limits on {part.conflict} contradict each other.")
    for column in np.flatnonzero(crossing(problem.lower, problem.upper))[:1]:
        scenarios = [s for s, columns in enumerate(problem.columns) if column in columns]
        where = f"in scenario {problem.scenario_names[scenarios[0]]!r}" if len(scenarios) == 1 else "over all scenarios"
        return Ending("infeasible", f"The limits on {_column_name(problem, column)} {where} contradict each other.")
    return None


def infeasible(problem: Problem, cuts: list[Cut], solvers: Solvers, *, integer: bool = False) -> Ending:
    """Name the scenarios that no allowed capacities can serve, or a smallest set that rules each other out."""
    pool = CutPool(problem)
    pool.add(cut for cut in cuts if cut.feasibility)
    unit = np.where(problem.integer, 1.0, problem.units.quantity)
    matrix = sparse.csr_array(sparse.vstack([pool.matrix, problem.rows.matrix], "csr") @ sparse.diags_array(unit))
    scales = row_scales(matrix)
    matrix = sparse.csr_array(sparse.diags_array(scales) @ matrix)
    lower = np.concatenate([np.full(len(pool), -np.inf), problem.rows.lower]) * scales
    upper = np.concatenate([-pool.constant, problem.rows.upper]) * scales
    scenario = np.concatenate([problem.scenario_of[pool.sub], problem.rows.scenario])
    is_cut = np.arange(len(scales)) < len(pool)
    everyone = list(range(len(problem.parts)))

    def impossible(rows: Mask) -> bool:
        least, most = (limit / unit for limit in problem.declared)
        whole = problem.integer if integer else None
        program = Program(np.zeros(problem.size), least, most, matrix[rows], lower[rows], upper[rows], integer=whole)
        return solvers.solve(program, Request()).status is Status.INFEASIBLE

    guilty = [s for s in everyone if impossible(scenario == s)]
    if not guilty and not impossible(~is_cut):
        guilty = [s for s in everyone if impossible(~is_cut | (scenario == s))]
    if guilty:
        return Ending("infeasible", f"No allowed capacities can meet the constraints of {_listed(problem, guilty)}.")
    for left_out in everyone.copy():
        if impossible(np.isin(scenario, [s for s in everyone if s != left_out])):
            everyone.remove(left_out)
    return Ending("infeasible", f"No capacities can meet the constraints of {_listed(problem, everyone)} together.")


def unbounded_capacity(problem: Problem, ray: Floats, weights: Floats) -> Ending:
    """Name the capacities that grow along a direction in which the cost falls without end."""
    growth = np.abs(ray * weights)
    if growth[: problem.shared].any():
        growth = growth[: problem.shared]
    names = [_column_name(problem, k) for k in np.argsort(-growth)[:3] if growth[k] > 1e-6 * growth.max()]
    return Ending("unbounded", f"The cost falls without end as {' and '.join(names)} grows. Give it an upper limit.")


def unbounded_operation(problem: Problem, sub: int, series: int) -> Ending:
    """Name the operation that earns without limit, whatever the capacities."""
    name = problem.parts[problem.scenario_of[sub]].series_names[series]
    return Ending("unbounded", f"In {problem.label(sub)}, {name} earns money without limit. Give it an upper limit.")


def _column_name(problem: Problem, column: int) -> str:
    if column < problem.shared:
        variable, label = problem.names[column]
        return f"{variable} of {label!r}"
    scenario = next(s for s in range(len(problem.parts)) if column in problem.links(s))
    part = problem.parts[scenario]
    return [*part.series_names, "a sum over time"][part.link_series[column - problem.links(scenario)[0]]]


def _listed(problem: Problem, scenarios: list[int]) -> str:
    names = ", ".join(repr(problem.scenario_names[s]) for s in scenarios)
    return f"scenario {names}" if len(scenarios) == 1 else f"scenarios {names}"

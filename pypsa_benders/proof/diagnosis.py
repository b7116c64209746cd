"""Why a run ended, in the user's own names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import sparse

from pypsa_benders.arrays import Floats, Ints, Mask
from pypsa_benders.problem.joint import Problem
from pypsa_benders.problem.limits import NO_ROW, crossing
from pypsa_benders.problem.recover import model_dual
from pypsa_benders.problem.scaling import row_scales
from pypsa_benders.problem.split import SplitScenario
from pypsa_benders.proof.bound import Certificate, Multipliers, contradiction
from pypsa_benders.proof.check import row_misses, row_sizes
from pypsa_benders.proof.cuts import Cut, slope_matrix
from pypsa_benders.proof.prices import block_duals
from pypsa_benders.proof.rays import cost_falls_along, operation_earns_along
from pypsa_benders.solvers.base import Program, Request, Status
from pypsa_benders.solvers.chain import Solvers


@dataclass(frozen=True)
class Ending:
    """A termination condition in linopy's words, and one line for the user.

    ``conflict`` has, by scenario, the rows of its model that cannot hold together, and their weights in the proof.
    """

    condition: str
    message: str
    conflict: Mapping[int, tuple[Ints, Floats]] = field(default_factory=dict, compare=False)

    @property
    def without_optimum(self) -> bool:
        return self.condition in ("infeasible", "unbounded", "infeasible_or_unbounded")


OPTIMAL = Ending("optimal", "The plan is proven to be within the gap of the optimum.")
INACCURATE = Ending("suboptimal", "The solvers' accuracy is too low to close the gap any further.")
UNPROVEN = Ending("suboptimal", "The method ended before the gap was closed.")


def crossed_limits(problem: Problem, solvers: Solvers) -> Ending | None:
    """Find limits that contradict each other before anything is solved."""
    for scenario, part in enumerate(problem.parts):
        if part.conflict is not None:
            origins = part.operating.origins
            rows = np.array([row for origin in origins if (row := origin.row[part.conflict]) != NO_ROW], int)
            message = f"In {problem.listing([scenario])}, the limits on {part.conflict_name} contradict each other."
            return Ending("infeasible", message, {scenario: (rows, np.ones(len(rows)))})
    for column in np.flatnonzero(crossing(problem.lower, problem.upper))[:1]:
        found = {} if crossing(*problem.declared)[column] else infeasible(problem, [], solvers).conflict
        where = problem.listing(list(found) or [s for s, columns in enumerate(problem.columns) if column in columns])
        message = f"In {where}, the limits on {_column_name(problem, column)} contradict each other."
        return Ending("infeasible", message, found)
    return None


def infeasible(problem: Problem, cuts: Sequence[Cut], solvers: Solvers, *, integer: bool = False) -> Ending:
    """Name the scenarios that no allowed capacities can serve, or a smallest set that rules each other out.

    If no duals prove that, the ending is `INACCURATE`. Only for integer modules is the solver's verdict taken.
    """
    rows = _Subsets(problem, [cut for cut in cuts if cut.feasibility and cut.is_proven_for(problem)], solvers)
    everyone, own = list(range(len(problem.parts))), ~rows.is_cut
    proven = rows.certificate(np.ones(len(own), bool))
    impossible = rows.certificate if proven else rows.lack_modules
    if not proven and not (integer and rows.lack_modules(np.ones(len(own), bool))):
        return INACCURATE
    guilty, together = [s for s in everyone if impossible(rows.scenario == s)], ""
    chosen = rows.scenario == guilty[0] if guilty else own
    if not guilty and not impossible(own):
        guilty = [s for s in everyone if impossible(own | (rows.scenario == s))]
        chosen = own | np.isin(rows.scenario, guilty[:1])
    if not guilty:
        for left_out in everyone.copy():
            if impossible(np.isin(rows.scenario, [s for s in everyone if s != left_out])):
                everyone.remove(left_out)
        guilty, together, chosen = everyone, " together", np.isin(rows.scenario, everyone)
    kind = "allowed capacities" if proven else "whole numbers of modules"
    message = f"No {kind} can meet the constraints of {problem.listing(guilty)}{together}."
    return Ending("infeasible", message, _conflict(problem, rows.certificate(chosen) or proven) if proven else {})


class _Subsets:
    """The feasibility cuts and the master's own rows, scaled, to be tried in subsets."""

    def __init__(self, problem: Problem, cuts: list[Cut], solvers: Solvers) -> None:
        self.problem, self.cuts, self.solvers = problem, cuts, solvers
        self.unit = np.where(problem.integer, 1.0, problem.units.quantity)
        matrix = sparse.csr_array(sparse.vstack([-slope_matrix(problem, cuts), problem.rows.matrix], "csr") * self.unit)
        self.is_cut = np.arange(matrix.shape[0]) < len(cuts)
        self.scales = row_scales(matrix)
        self.scales[self.is_cut & (np.diff(matrix.indptr) == 0)] = 1 / problem.units.money
        self.matrix = sparse.csr_array(matrix * self.scales[:, None])
        self.lower = np.append([cut.constant for cut in cuts], problem.rows.lower) * self.scales
        self.upper = np.append(np.full(len(cuts), np.inf), problem.rows.upper) * self.scales
        self.scenario = np.append(problem.scenario_of[[cut.sub for cut in cuts]], problem.rows.scenario)
        self.limits = problem.declared[0] / self.unit, problem.declared[1] / self.unit

    def certificate(self, chosen: Mask) -> Certificate | None:
        """Minimise the chosen rows' slack, and return the proof from its duals that some is needed."""
        size, count, lower, upper = self.problem.size, int(chosen.sum()), self.lower[chosen], self.upper[chosen]
        matrix = sparse.csr_array(
            sparse.hstack([self.matrix[chosen], sparse.eye_array(count), -sparse.eye_array(count)])
        )
        columns = np.pad(self.limits[0], (0, 2 * count)), np.pad(self.limits[1], (0, 2 * count), constant_values=np.inf)
        program = Program(np.repeat([0.0, 1.0], [size, 2 * count]), *columns, matrix, lower, upper)
        misses = partial(row_misses, matrix, lower=lower, upper=upper, sizes=row_sizes(lower, upper, 1.0))
        solution = self.solvers.solve(program, Request(), doubt=True, misses=misses)
        if solution.status is not Status.OPTIMAL or solution.objective <= 0:
            return None
        duals = np.zeros(len(chosen))
        duals[chosen] = solution.dual * self.scales[chosen]
        suggested = Multipliers(self.cuts, duals[self.is_cut], duals[~self.is_cut])
        return contradiction(self.problem, suggested, solution.primal[:size] * self.unit)

    def lack_modules(self, chosen: Mask) -> bool:
        rows = self.matrix[chosen], self.lower[chosen], self.upper[chosen]
        program = Program(np.zeros(self.problem.size), *self.limits, *rows, integer=self.problem.integer)
        return self.solvers.solve(program, Request()).status is Status.INFEASIBLE


def _conflict(problem: Problem, certificate: Certificate) -> dict[int, tuple[Ints, Floats]]:
    multipliers = certificate.multipliers
    found = problem.map_scenarios(
        _weighty_rows,
        (duals for _, duals in block_duals(problem, multipliers)),
        (multipliers.of_rows[problem.rows.scenario == scenario] for scenario in range(len(problem.parts))),
    )
    return {scenario: (rows, weights) for scenario, (rows, weights) in enumerate(found) if len(rows)}


def _weighty_rows(part: SplitScenario, duals: list[Floats], of_rows: Floats) -> tuple[Ints, Floats]:
    """Return the rows of a scenario's model that these duals rest on, and their weights."""
    weights = np.abs(model_dual(part, [0.0] * len(duals), duals, of_rows))
    rows = np.flatnonzero(weights > 1e-6 * weights.max(initial=0))
    return rows, weights[rows]


def unbounded_capacity(problem: Problem, ray: Floats, operations: Sequence[Floats], weights: Floats) -> Ending | None:
    """Name the capacities that grow along a ray, if the cost is proven to fall without end there.

    ``operations`` has each block's direction along the ray, and ``weights`` what a unit of each column counts for.
    """
    if not cost_falls_along(problem, ray, operations):
        return None
    growth = np.abs(ray * weights)
    if growth[: problem.shared].any():
        growth = growth[: problem.shared]
    names = [_column_name(problem, k) for k in np.argsort(-growth)[:3] if growth[k] > 1e-6 * growth.max()]
    return Ending("unbounded", f"The cost falls without end as {' and '.join(names)} grows. Give it an upper limit.")


def unbounded_operation(problem: Problem, sub: int, direction: Floats) -> Ending | None:
    """Name the operation that earns most in a direction, if that is proven to earn without limit at any capacities."""
    block = problem.stored[sub].get()
    if not operation_earns_along(block, direction):
        return None
    series = block.column_series[np.argmin(block.cost * direction)]
    name = problem.parts[problem.scenario_of[sub]].series_names[series]
    return Ending("unbounded", f"In {problem.label(sub)}, {name} earns money without limit. Give it an upper limit.")


def _column_name(problem: Problem, column: int) -> str:
    if column < problem.shared:
        variable, label = problem.names[column]
        return f"{variable} of {label!r}"
    scenario = next(s for s in range(len(problem.parts)) if column in problem.links(s))
    part = problem.parts[scenario]
    return [*part.series_names, "a sum over time"][part.link_series[column - problem.links(scenario)[0]]]

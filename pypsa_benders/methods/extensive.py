"""The extensive form: a small problem as one program, for when its numbers lie too far apart for a master.

The answer goes through the proof like any other: a plan, a cut for each block, and their multipliers.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from pypsa_benders.arrays import Floats
from pypsa_benders.problem.extensive import Extensive, extensive
from pypsa_benders.problem.joint import Problem
from pypsa_benders.proof.bound import Multipliers
from pypsa_benders.proof.check import block_sizes, row_misses
from pypsa_benders.proof.cuts import Cut
from pypsa_benders.proof.diagnosis import OPTIMAL, Ending, unbounded_capacity
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.method import HandOver, Resources
from pypsa_benders.solvers.base import Program, Request, Solution, Status
from pypsa_benders.solvers.branching import solve_integer


@dataclass(frozen=True)
class ExtensiveForm:
    """An `Attempt` for problems of up to ``most_columns`` operating columns."""

    proof: Proof
    resources: Resources
    most_columns: int
    name = "extensive form"

    def run(self) -> Ending | HandOver:
        columns = self.proof.problem.operating_columns
        if columns > self.most_columns:
            return HandOver(f"It takes up to {self.most_columns} operating variables, and there are {columns}.")
        return _solve(self.proof, self.resources)


def _solve(proof: Proof, resources: Resources) -> Ending | HandOver:
    """Offer the proof what one large solve finds."""
    problem = proof.problem
    z, limits = np.zeros(problem.size), (problem.lower, problem.upper)
    weights = (1 - (0 if problem.risk is None else problem.risk.omega)) * problem.weights[problem.scenario_of]
    form = extensive(
        problem, range(len(problem)), problem.blocks, z, np.arange(len(z)), limits, problem.constraints, weights
    )
    program = form.program if problem.risk is None else _with_risk(problem, form)
    least = min(block_sizes(block).min(initial=np.inf) for block in problem.blocks) / 10

    def solve(program: Program, accept: Callable[[Solution], bool] = bool) -> Solution:
        misses = partial(row_misses, program.matrix, lower=program.row_lower, upper=program.row_upper, sizes=least)
        return resources.solvers.solve(program, Request(stop=resources.stop), misses=misses, accept=accept)

    def offer(solution: Solution, limits: tuple[Floats, Floats] = limits) -> bool:
        point = np.clip(form.point(z, solution), *limits)
        primals = [
            np.clip(solution.primal[own], *block.bounds(point[inputs])[:2])
            for own, block, inputs in zip(form.column_ranges, problem.blocks, problem.inputs, strict=True)
        ]
        proof.offer_plan(point, primals)
        proof.offer_multipliers(_multipliers(proof, form, solution, weights, primals), point)
        return proof.closed or bool(problem.integer.any())

    relaxed = solve(program, offer)
    if relaxed.status is Status.OPTIMAL and program.quadratic is not None and not proof.closed:
        # At an interior point's duals, a free capacity earns a trace, which leaves no bound. A vertex's are exact.
        solve(_tangent(program, relaxed.primal, 1.0), lambda vertex: offer(replace(vertex, primal=relaxed.primal)))
        if not proof.closed:
            # An interior point also uses a trace of what is dear, which a vertex nearby does not.
            solve(_tangent(program, relaxed.primal, 1e-3), offer)
    if relaxed.status is Status.OPTIMAL and problem.integer.any() and not proof.closed:
        found = _with_integer_modules(problem, form, program, resources)
        if found.status is Status.OPTIMAL:
            held = problem.limits_holding(np.round(found.primal[: problem.size]))
            solve(_within(program, held, form.units.quantity), partial(offer, limits=held))
            proof.trust_branch_and_bound(found.bound * form.units.money)
    if proof.closed:
        return OPTIMAL
    if relaxed.status is Status.UNBOUNDED or proof.plan is not None:
        ray = solve(program.cone())
        if ray.status is Status.OPTIMAL:
            operations = [ray.primal[own] for own in form.column_ranges]
            if unbounded := unbounded_capacity(problem, form.point(z, ray), operations, np.ones(problem.size)):
                return unbounded
    return HandOver(f"Its solve ended as {relaxed.status.value}, and did not close the gap.")


def _tangent(program: Program, point: Floats, share: float) -> Program:
    """Return the linear program with the gradient at ``point``. Columns with a quadratic cost move by this share."""
    assert program.quadratic is not None
    reach = np.where(program.quadratic > 0, share * (1 + np.abs(point)), np.inf)
    lower, upper = np.maximum(program.lower, point - reach), np.minimum(program.upper, point + reach)
    return replace(program, cost=program.cost + program.quadratic * point, quadratic=None, lower=lower, upper=upper)


def _within(program: Program, limits: tuple[Floats, Floats], units: Floats | float) -> Program:
    """Return the program with these limits on the master's columns, which it counts in these units."""
    size = len(limits[0])
    lower, upper = (
        np.append(limits[0] / units, program.lower[size:]),
        np.append(limits[1] / units, program.upper[size:]),
    )
    return replace(program, lower=lower, upper=upper)


def _with_integer_modules(problem: Problem, form: Extensive, program: Program, resources: Resources) -> Solution:
    """Solve by branch and bound. The integer columns of the answer are counts, and not scaled."""
    integer, quantity = np.pad(problem.integer, (0, len(program.cost) - problem.size)), form.units.quantity
    steps = np.where(integer, 1 / quantity, 1.0)
    matrix = sparse.csc_array(program.matrix @ sparse.diags_array(steps))
    counted = replace(program, cost=program.cost * steps, matrix=matrix, integer=integer)
    return solve_integer(
        _within(counted, (problem.lower, problem.upper), np.where(problem.integer, 1.0, quantity)),
        lambda each, gap: resources.solvers.solve(each, Request(tolerance=gap, stop=resources.stop)),
    )


def _multipliers(
    proof: Proof, form: Extensive, solution: Solution, weights: Floats, primals: list[Floats]
) -> Multipliers:
    problem, cuts, shares = proof.problem, [], []
    if problem.risk is not None:
        weights = weights + np.maximum(solution.dual[-len(problem.parts) :], 0.0)[problem.scenario_of]
    for sub, (block, rows, weight) in enumerate(zip(problem.blocks, form.row_ranges, weights, strict=True)):
        dual = solution.dual[rows] * form.units.money / block.units.money / (weight or 1.0)
        if (cut := Cut.from_dual(sub, block, dual, primals[sub], feasibility=not weight)) is not None:
            cuts.append(cut)
            shares.append(weight or 1.0)
    proof.cuts += cuts
    return Multipliers(cuts, np.array(shares), form.constraint_duals(solution))


def _with_risk(problem: Problem, form: Extensive) -> Program:
    costs = [block.cost[None] * block.units.money / form.units.money for block in problem.blocks]
    by_scenario = sparse.csr_array((np.ones(len(problem)), (problem.scenario_of, np.arange(len(problem)))))
    operating = by_scenario @ sparse.hstack([sparse.csr_array((len(problem), problem.size)), sparse.block_diag(costs)])
    return problem.with_risk(form.program, operating, np.zeros(len(problem.parts)))

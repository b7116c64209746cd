"""Open candidates, have their sub-problems solved, and hand the proof what comes back."""

from __future__ import annotations

from collections.abc import Container, Iterable
from functools import partial

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.errors import AccuracyError
from pypsa_benders.execution.base import Done
from pypsa_benders.methods.benders.state import Benders
from pypsa_benders.methods.benders.subproblem import Job, needs_barrier
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.proof.diagnosis import unbounded_operation
from pypsa_benders.running.journal import Solve
from pypsa_benders.running.method import EndedError


def open_candidate(run: Benders, z: Floats, cut_values: Floats | None = None, *, check: bool = False) -> Candidate:
    """Make ``z`` a candidate. With ``check``, all of its sub-problems are to be solved."""
    problem, state = run.problem, run.state
    cut_values = run.pool().values_at(z) if cut_values is None else cut_values
    state.iteration += 1
    risk_weights, predicted = problem.risk_weights(cut_values)[problem.scenario_of], problem.total(z, cut_values)
    candidate = Candidate(state.iteration, z, z * state.memory.metric, cut_values, risk_weights, predicted, state.stage)
    candidate.check = check or run.policy.solves_all
    if state.centre is not None:
        with run.resources.journal.timing("surrogates"):
            candidate.estimates = run.policy.estimate(candidate)
    state.candidates[candidate.iteration] = candidate
    return candidate


def release(run: Benders, needed: Iterable[Candidate] = (), under_way: Container[int] = ()) -> None:
    """Forget the other candidates and their operation, unless a solve for their iteration is under way."""
    keep = [*needed, run.state.centre, run.state.anchor]
    for iteration, candidate in list(run.state.candidates.items()):
        if candidate not in keep and iteration not in under_way:
            run.state.candidates.pop(iteration).primals = {}


def wanted(run: Benders, candidate: Candidate) -> int:
    """Return how many more sub-problems to solve at a candidate."""
    return int((~candidate.solved).sum()) if candidate.check else run.policy.wanted(candidate, run.to_beat)


def jobs(run: Benders, candidate: Candidate, subs: Iterable[int], *, for_a_plan: bool = False) -> list[Job]:
    """Return the jobs for some of a candidate's sub-problems, which then count as sent."""
    subs, fidelity = [int(sub) for sub in subs], candidate.fidelity
    candidate.sent[subs] = True
    price = run.state.border_price * candidate.border_markup if fidelity.soft else np.inf
    size = abs(min(candidate.predicted, run.proof.upper))
    size = size if np.isfinite(size) else 0.0
    job = partial(Job, coarsening=fidelity.coarsening, border_price=price, insist=candidate.recovery_step > 0)
    # Our rules check a candidate by solving what it still lacks. The paper's check a new one.
    for_a_plan |= run.rules.checks_the_centre or (candidate.check and _plan_is_due(run))
    job = partial(job, for_a_plan=for_a_plan, tolerance=run.tuning.search.solve_tolerance * run.proof.target * size)
    z, inputs, cut_values = candidate.z, run.problem.inputs, candidate.cut_values
    floors = {sub: _floors(run, size)[inputs[sub]] for sub in subs if needs_barrier(run.problem, sub)}
    return [
        job(sub, candidate.iteration, z[inputs[sub]], cut_value=cut_values[sub], floor=floors.get(sub, -np.inf))
        for sub in subs
    ]


def _floors(run: Benders, total_cost: float) -> Floats:
    """Return for each capacity a size that is worth too little to matter at this gap, and yet is well above nothing."""
    problem, tuning, cost = run.problem, run.tuning.search, run.problem.cost
    gap = max(np.fmin(run.proof.gap_from(run.to_beat), tuning.widest_gap), run.proof.target)
    # A capacity that is free, or tied to others, can be worth far more than it costs.
    doubtful = (cost <= 0) | np.isin(np.arange(problem.size), problem.constraints.matrix.indices)
    usual = np.median(cost[cost > 0]) if (cost > 0).any() else np.inf
    floors = tuning.lift * gap * total_cost / max(problem.size, 1) / np.where(doubtful, np.maximum(cost, usual), cost)
    return np.where(problem.lower >= 0, np.minimum(floors, problem.upper), -np.inf)


def _plan_is_due(run: Benders) -> bool:
    proof, tuning = run.proof, run.tuning.search
    gap = proof.gap_from(run.to_beat)
    return gap <= max(tuning.plan_within * proof.target, proof.gap / tuning.plan_outdated)


def solve(run: Benders, batch: list[Job]) -> None:
    """Solve these jobs, and wait for them and for all others under way."""
    with run.resources.journal.timing("sub-problems"):
        run.dispatcher.run(batch, lambda done: record_solve(run, done), pinned=run.pinned)


def solve_all(run: Benders, candidate: Candidate) -> None:
    """Solve the sub-problems that a candidate still lacks."""
    solve(run, [])
    solve(run, jobs(run, candidate, np.flatnonzero(~candidate.solved), for_a_plan=True))
    _offer(run, candidate)


def solve_hidden(run: Benders, candidate: Candidate) -> None:
    """Solve everything in secret, so that the perfect surrogate knows the answers."""

    def take(done: Done) -> None:
        candidate.estimates[done.task.sub] = done.value.value
        run.resources.journal.hidden_solves += 1

    solve(run, [])
    run.dispatcher.run(jobs(run, candidate, range(len(run.problem))), take, pinned=run.pinned)
    candidate.sent[:] = False


def record_solve(run: Benders, done: Done) -> None:
    """Keep a solve's cuts, however late they come. Its value counts only for its own candidate.

    Raises `EndedError` if the solve proves the problem unbounded.
    """
    job, sub, operation = done.task, done.task.sub, done.value
    if operation.failure is not None:
        raise AccuracyError(f"The operation of {run.problem.label(sub)} failed: {operation.failure}.")
    if operation.unbounded is not None:
        if (ending := unbounded_operation(run.problem, sub, operation.unbounded)) is None:
            raise AccuracyError(f"The operation of {run.problem.label(sub)} seems unbounded, but no ray proves that.")
        raise EndedError(ending)
    run.proof.cuts.extend(operation.cuts)
    run.state.unreported_solves += 1
    candidate = None if job.ray else run.state.candidates.get(job.iteration)
    value, estimate, cut_value = operation.value, np.nan, np.nan
    if candidate is not None:
        estimate, cut_value = candidate.estimates[sub], candidate.cut_values[sub]
        proven = max([cut_value, *(cut.at(job.z) for cut in operation.cuts if not cut.feasibility)])
        if operation.primal is None:
            value = max(value, proven)
        if operation.feasible and needs_barrier(run.problem, sub):
            candidate.shortfalls[sub] = max(value - proven, 0.0)
    numbers = done.start, done.seconds, estimate, cut_value, value if job.kind == "solve" else np.nan
    run.resources.journal.solves.append(Solve(job.iteration, sub, done.worker, *numbers, job.kind))
    if candidate is None:
        return
    candidate.values[sub], candidate.feasible[sub] = value, operation.feasible
    if operation.primal is not None:
        candidate.primals[sub] = operation.primal
    if operation.correction is not None:
        candidate.corrections[sub] = operation.correction
    if run.state.centre is not None:
        run.policy.learn(candidate, sub, done.seconds)
    _offer(run, candidate)


def _offer(run: Benders, candidate: Candidate) -> None:
    if len(candidate.primals) == len(run.problem):
        run.proof.offer_plan(candidate.z, [candidate.primals[sub] for sub in range(len(run.problem))])

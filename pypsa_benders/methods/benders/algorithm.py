"""The paper's Algorithms 1 to 3, with its step numbers.

This file is Algorithm 3. Without a surrogate, every candidate gets a convergence check, and it is
Algorithm 2. Without a regularization as well, it is Algorithm 1. Step 0.1, the parameters, is `state.Benders`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_benders.methods.benders.candidates import jobs, release, solve, solve_all, solve_hidden, wanted
from pypsa_benders.methods.benders.centre import update_centre
from pypsa_benders.methods.benders.master.metric import cost_scale, distance_metric
from pypsa_benders.methods.benders.master.proposal import propose
from pypsa_benders.methods.benders.master.request import MasterRequest, Proposal
from pypsa_benders.methods.benders.proposals import check_is_due, next_candidate, next_request, record_bound
from pypsa_benders.methods.benders.rays import follow_ray
from pypsa_benders.methods.benders.recovery import recover_plan, worth_recovering
from pypsa_benders.methods.benders.state import Benders
from pypsa_benders.priority.base import batch_size
from pypsa_benders.priority.candidate import Candidate
from pypsa_benders.proof.diagnosis import OPTIMAL, Ending
from pypsa_benders.running.journal import Iteration


def iterate(run: Benders) -> Ending:
    """Let the master and the sub-problems take turns, until the gap is proven or a step finds another ending."""
    while not run.is_decided:
        candidate = recover_plan(run) or solve_master(run)  # Step 1
        if isinstance(candidate, Ending):
            return candidate
        if candidate is None or run.is_decided:
            continue
        solve_subproblems(run, candidate)  # Step 2
        update_centre(run, candidate)  # Step 3: a serious step or a null step
        if (ending := end_iteration(run, candidate)) is not None:  # Step 4
            return ending
        release(run)
    return OPTIMAL


def initialise_centre(run: Benders, first: Candidate, *, resumed: bool = False) -> None:
    """Step 0.2: solve every sub-problem at the first point, and take the scale of costs and distances from it."""
    problem, state = run.problem, run.state
    solve_all(run, first)
    if not resumed:
        state.scale = cost_scale(problem, first.z, first.cut_values, first.values)
        metric = distance_metric(run.pool(), first.z, np.abs(first.z), state.scale, run.tuning.master)
        state.memory = replace(state.memory, metric=metric, useful=np.abs(first.z))
    first.position = first.z * state.memory.metric
    seconds = {each.sub: each.seconds for each in run.resources.journal.solves}
    for sub in range(len(problem)):
        run.policy.learn(first, sub, seconds.get(sub, 0.0))
    update_centre(run, first)


def solve_master(run: Benders) -> Candidate | Ending | None:
    """Step 1: the regularised master gives a candidate, and the plain master a lower bound."""
    request = next_request(run)
    return take_proposal(run, request, propose(run.master, request))


def take_proposal(run: Benders, request: MasterRequest, proposal: Proposal) -> Candidate | Ending | None:
    """End step 1: record the bound, and return the candidate to work on, or why the run ends, or neither."""
    candidate = record_bound(run, request, proposal) or next_candidate(run, request, proposal)
    if isinstance(candidate, Ending):
        return candidate
    if proposal.plain.ray is not None:
        candidate = follow_ray(run, proposal.plain.ray) or candidate
    elif worth_recovering(run):
        candidate = recover_plan(run) or candidate
    if isinstance(candidate, Candidate) and run.policy.peeks and not candidate.check:
        solve_hidden(run, candidate)
    return candidate


def solve_subproblems(run: Benders, candidate: Candidate) -> None:
    """Step 2: a convergence check solves all sub-problems, and any other iteration those of the highest priority.

    Each solve adds its cuts and trains the surrogate. Our rules check the centre, and stop once that has failed.
    """
    checks_centre = candidate is run.state.centre and run.rules.checks_the_centre
    while not run.is_decided and (count := wanted(run, candidate)):
        unsolved = np.flatnonzero(~candidate.solved)
        count = batch_size(run.problem) if checks_centre else count
        if count < len(unsolved):
            count = max(count, len(run.resources.executor.workers()))
            unsolved = unsolved[np.argsort(-run.policy.scores(candidate)[unsolved], kind="stable")[:count]]
        solve(run, jobs(run, candidate, unsolved))
        if checks_centre and not candidate.complete and not check_is_due(run, candidate):
            candidate.check = False
            return


def end_iteration(run: Benders, candidate: Candidate) -> Ending | None:
    """Step 4: the convergence test is the proof's. Record its bounds, and return the ending that a limit calls for."""
    proof, state, journal = run.proof, run.state, run.resources.journal
    row = Iteration(
        len(journal.history) + 1,
        run.resources.executor.now(),
        lower_bound=proof.lower,
        upper_bound=proof.upper,
        gap=proof.gap,
        estimate=run.cost(candidate),
        exact=candidate.complete and candidate.fidelity.coarsening == 1,
        solves=len(journal.solves),
        cuts=state.cuts_in_master,
        master_seconds=state.master_seconds,
        capacities=candidate.z[: run.problem.shared].copy(),
        estimated_gap=max(proof.gap_from(run.to_beat), 0.0),
    )
    state.master_seconds = 0.0
    journal.history.append(row)
    ending = run.resources.observe(row)
    return None if run.is_decided else ending

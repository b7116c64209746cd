"""Turn a candidate that needs slack into a plan: by moving its links, or by solving windows of blocks together."""

from __future__ import annotations

import numpy as np

from pypsa_benders.arrays import Floats
from pypsa_benders.methods.benders.candidates import open_candidate, solve, solve_all
from pypsa_benders.methods.benders.master.proposal import propose
from pypsa_benders.methods.benders.proposals import next_request
from pypsa_benders.methods.benders.state import Benders
from pypsa_benders.methods.benders.windows import resolve_windows
from pypsa_benders.priority.candidate import EXACT, Candidate
from pypsa_benders.proof.projection import project


def worth_recovering(run: Benders) -> bool:
    """Tell whether the gap would be about closed, if only the centre needed no slack."""
    centre = run.state.centre
    if centre is None or centre.fidelity.coarsening > 1 or not centre.complete or not run.problem.is_integral(centre.z):
        return False
    return len(centre.primals) < len(run.problem) and run.nearly_done


def recover_plan(run: Benders) -> Candidate | None:
    """Return a candidate near the centre that may end the run without the master. Short of that, keep a plan."""
    centre, record = run.state.centre, run.state.recovery
    if run.is_decided or centre is None or centre is record.tried:
        return None
    if not worth_recovering(run):
        _keep_a_plan(run, centre)
        return None
    record.tried = centre
    record.attempts += not centre.recovery_step
    if record.attempts == run.tuning.recovery.most_attempts and run.state.stage != EXACT:
        run.advance_stage(EXACT, afresh=True)
        return open_candidate(run, centre.z, check=True)
    return _with_less_slack(run, centre)


def seconds_to_finish(run: Benders) -> float:
    """Return about how long `finish_early` would take."""
    centre, executor = run.state.centre, run.resources.executor
    if centre is None or run.to_beat >= run.proof.upper:
        return 0.0
    subs = np.flatnonzero(~centre.solved | ~centre.feasible | (centre.fidelity != EXACT))
    solving = 3 * centre.fidelity.coarsening * run.dispatcher.duration(subs) / max(1, len(executor.workers()))
    return max(solving, min(run.state.recovery.seconds, run.tuning.recovery.time_share * executor.now()))


def finish_early(run: Benders) -> None:
    """After an early stop, make a plan of the centre if that promises to be better than the one in hand."""
    candidate = run.state.centre
    if candidate is None or run.to_beat >= run.proof.upper:
        return
    solve(run, [])
    if not run.problem.is_integral(candidate.z):
        run.advance_stage(EXACT)
        run.state.integer = True
        proposal = propose(run.master, next_request(run))
        run.state.memory = proposal.memory
        candidate = None if proposal.z is None else open_candidate(run, proposal.z, check=True)
    elif candidate.fidelity.coarsening > 1:
        run.advance_stage(candidate.fidelity.next)
        candidate = open_candidate(run, candidate.z, check=True)
    for _ in range(2 * run.tuning.recovery.most_in_a_row - 1):
        if candidate is not None:
            solve_all(run, candidate)
            candidate = _with_less_slack(run, candidate)


def _keep_a_plan(run: Benders, centre: Candidate) -> None:
    """Plans are rare by chance. Make one now and then, for an interrupt and for an honest gap."""
    proof, record, tuning, solves = run.proof, run.state.recovery, run.tuning.recovery, run.resources.journal.solves
    if not run.rules.keeps_a_plan or centre.fidelity.coarsening > 1 or run.state.stage != centre.fidelity:
        return
    excess, proven = run.to_beat - proof.lower, proof.upper - proof.lower
    stale = excess < min(proven, record.excess) / tuning.plan_every
    overdue = len(solves) >= max(2 * record.solves, tuning.plan_overdue * len(run.problem))
    due = stale or (overdue and (proof.plan is None or excess < proven / 2))
    if due and proof.gap > tuning.good_plan and not run.nearly_done and run.problem.is_integral(centre.z):
        clock = run.resources.executor.now()
        recover_aside(run, centre)
        record.excess, record.solves, record.seconds = excess, len(solves), run.resources.executor.now() - clock


def recover_aside(run: Benders, candidate: Candidate) -> None:
    """Try to make a plan of a candidate, with ever dearer borders, and leave the centre as it is."""
    tuning, markup = run.tuning.recovery, 1.0
    solve_all(run, candidate)
    for attempt in range(tuning.most_in_a_row):
        share = tuning.windows_for_first_plan if run.proof.plan is None else 0.0
        nearby, short = None, int((~candidate.feasible).sum())
        if 0 < short <= max(tuning.windows_aside, share * len(run.problem)):
            nearby = _resolve_windows(run, candidate, narrow=True)
        elif not short and candidate.corrections:
            # A miss that keeps hopping from block to block ends at hard borders.
            markup *= tuning.dearer if attempt < tuning.most_in_a_row - 3 else np.inf
            nearby = _move_links(run, candidate)
        if nearby is None:
            return
        nearby.border_markup = markup
        solve_all(run, candidate := nearby)


def _with_less_slack(run: Benders, candidate: Candidate) -> Candidate | None:
    """Return a candidate nearby that should need less slack, by the cheapest means that is left."""
    most, nearby = run.tuning.recovery.most_in_a_row, None
    if not candidate.feasible.all():
        nearby = _resolve_windows(run, candidate, narrow=False) if candidate.recovery_step < 2 * most else None
    elif candidate.corrections and candidate.recovery_step >= most:
        run.advance_stage(EXACT)
        return _near(run, candidate, candidate.z)
    elif candidate.corrections:
        nearby = _move_links(run, candidate)
    elif len(candidate.primals) < len(run.problem) and not candidate.recovery_step:
        # Some years were solved for their cuts alone.
        nearby = _near(run, candidate, candidate.z)
    if nearby is not None:
        nearby.recovery_step = candidate.recovery_step + 1
    return nearby


def _resolve_windows(run: Benders, candidate: Candidate, *, narrow: bool) -> Candidate | None:
    with run.resources.journal.timing("windows"):
        z = resolve_windows(run, candidate.z, ~candidate.feasible, narrow=narrow)
    return None if z is candidate.z else _near(run, candidate, z)


def _move_links(run: Benders, candidate: Candidate) -> Candidate:
    """Move the links to where the blocks that missed them would rather have them."""
    change, count = np.zeros(run.problem.size), np.zeros(run.problem.size)
    for sub, correction in candidate.corrections.items():
        change[run.problem.inputs[sub]] += correction
        count[run.problem.inputs[sub]] += correction != 0
    return _near(run, candidate, candidate.z + change / np.maximum(count, 1))


def _near(run: Benders, candidate: Candidate, z: Floats) -> Candidate:
    """Open ``z`` for a check, with those of the candidate's solves that still hold there."""
    z = project(run.problem, z, run.resources.solvers, integer=run.problem.is_integral(candidate.z))
    near = open_candidate(run, z, check=True)
    for sub, primal in candidate.primals.items():
        inputs = run.problem.inputs[sub]
        if np.array_equal(near.z[inputs], candidate.z[inputs]):
            near.values[sub], near.primals[sub], near.sent[sub] = candidate.values[sub], primal, True
    return near

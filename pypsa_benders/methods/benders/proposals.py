"""Step 1 as the search sees it: what to ask the master, and what to make of its answer."""

from __future__ import annotations

import numpy as np

from pypsa_benders.methods.benders.candidates import open_candidate
from pypsa_benders.methods.benders.centre import admissible
from pypsa_benders.methods.benders.master.request import MasterRequest, Proposal
from pypsa_benders.methods.benders.state import Benders, Stall
from pypsa_benders.priority.candidate import EXACT, Candidate
from pypsa_benders.proof.diagnosis import INACCURATE, Ending, infeasible

_REPEATS = 4


def next_request(run: Benders) -> MasterRequest:
    """Count the solves since the last request as spent, and return all that the master needs to know."""
    state, proof, tuning = run.state, run.proof, run.tuning.search
    assert state.centre is not None
    rounds, state.unreported_solves = state.unreported_solves / len(run.problem), 0
    state.rounds_since_bound += rounds
    state.stall.rounds += max(rounds, 0.1)
    cost, cuts, selection = run.to_beat, proof.cuts.view(), state.memory.selection
    if state.integer and not admissible(run, state.centre):
        cost = min(proof.upper, proof.lower + 2 * (cost - proof.enough_for(cost)))
    entries = np.diff(cuts.matrix.indptr)[selection.kept].sum()
    small = entries * selection.active.sum() < tuning.small_master * len(selection.kept)
    due = state.rounds_since_bound >= (tuning.small_bound_rounds if small else tuning.bound_rounds)
    # Near the end a round takes about half a target off the gap.
    rounds_to_go = 2 * (proof.gap_from(cost) / proof.target - 1)
    return MasterRequest(
        cuts=cuts,
        memory=state.memory,
        centre=state.centre.z,
        cost=cost,
        bound=proof.lower,
        enough=np.inf if state.stage.coarsening > 1 else proof.enough_for(min(cost, proof.upper)),
        scale=state.scale,
        radius=state.radius,
        length=state.length,
        saving=state.saving * state.scale,
        rounds=rounds,
        want_bound=bool(due or (np.isinf(proof.lower) and (small or not state.warm))),
        skip_bound=not small and state.rounds_since_bound < rounds_to_go,
        may_end_soon=state.warm,
        plain=state.stall.rounds > tuning.despair_after and state.stage == EXACT and state.iteration % 2 == 0,
        integer=state.integer,
        soft=state.stage.soft,
    )


def record_bound(run: Benders, request: MasterRequest, proposal: Proposal) -> Ending | None:
    """Keep what the master has learned, and hand its bound to the proof. An infeasible master ends the run."""
    state, proof, centre = run.state, run.proof, run.state.centre
    assert centre is not None
    state.memory, state.cuts_in_master = proposal.memory, proposal.cuts
    state.master_seconds += proposal.seconds
    if proposal.plain.infeasible:
        solvers = run.resources.solvers
        return INACCURATE if proof.plan else infeasible(run.problem, proof.cuts, solvers, integer=state.integer)
    if proposal.plain.bound > request.bound or request.want_bound:
        state.rounds_since_bound = 0.0
    if proposal.plain.certificate is not None:
        proof.offer_multipliers(proposal.plain.certificate.multipliers, centre.z)
    elif request.integer:
        proof.trust_branch_and_bound(proposal.plain.bound)
    if request.centre is centre.z:
        centre.cut_values = np.maximum(centre.cut_values, proposal.centre_values)
        # With slack, a value is only a lower limit, which later cuts may overtake.
        relaxed = [sub for sub in np.flatnonzero(centre.solved) if sub not in centre.primals]
        centre.values[relaxed] = np.maximum(centre.values, centre.cut_values)[relaxed]
    return None


def check_is_due(run: Benders, centre: Candidate) -> bool:
    """Tell whether the centre is worth solving in full, as far as its solves so far show."""
    return run.policy.wants_check(centre, run.to_beat, run.nearly_done)


def next_candidate(run: Benders, request: MasterRequest, proposal: Proposal) -> Candidate | Ending | None:
    """Return the master's candidate, unless it is time for the next stage, for integer modules, or for a check."""
    state, proof, centre, tuning = run.state, run.proof, run.state.centre, run.tuning.search
    if centre is None or proposal.z is None or proposal.cut_values is None or proof.closed:
        return None
    gap, coarse = proof.gap_from(run.to_beat), state.stage.coarsening > 1
    state.stall.observe(proof.target, abs(gap), proof.gap_from(run.cost(state.anchor)), proof.gap)
    promised = (run.to_beat - run.problem.total(proposal.z, proposal.cut_values)) / state.scale
    stuck = state.stall.rounds > tuning.despair_after
    if state.stage != EXACT and (stuck or (coarse and promised < tuning.coarse_saving)):
        # If stuck, the steps have shrunk for a reason that does not hold in the next stage.
        run.advance_stage(state.stage.next, afresh=stuck)
        return open_candidate(run, centre.z, check=True)
    if not coarse and not state.integer and run.problem.integer.any():
        if gap <= max(proof.target, tuning.relaxation_gap):
            state.integer, state.stall = True, Stall()
            return None
    elif not coarse and run.rules.checks_the_centre and not centre.complete and check_is_due(run, centre):
        centre.check = True
        return centre
    candidate = open_candidate(run, proposal.z, proposal.cut_values)
    moved = np.inf if state.previous is None else float(np.linalg.norm(candidate.position - state.previous.position))
    # The last condition makes the run converge whatever the estimates do.
    candidate.check |= run.rules.needs_check(moved, state.length, gap <= proof.target)
    candidate.check |= request.plain or state.stall.rounds > tuning.check_after
    if request.plain:
        if sum(np.allclose(candidate.z, z, rtol=1e-9, atol=0) for z in state.plain_points) >= _REPEATS:
            return INACCURATE
        state.plain_points = [*state.plain_points[-2 * _REPEATS :], candidate.z]
    state.previous = candidate
    return candidate

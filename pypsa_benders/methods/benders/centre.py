"""Step 3: a serious step moves the centre, a null step leaves it, and either adapts the regularization."""

from __future__ import annotations

import logging

import numpy as np

from pypsa_benders.methods.benders.master.metric import cost_scale
from pypsa_benders.methods.benders.regularization import Feedback, TrustRegion
from pypsa_benders.methods.benders.state import Benders
from pypsa_benders.priority.candidate import Candidate

logger = logging.getLogger(__name__)


def update_centre(run: Benders, candidate: Candidate) -> None:
    """Take a serious step if the candidate is believed to be better than the centre, or if the rules say so."""
    state = run.state
    if candidate.fidelity != state.stage:
        return
    _update_estimates(run, candidate)
    if state.centre is None or state.centre.fidelity != candidate.fidelity or candidate.recovery_step:
        state.centre = state.anchor = candidate
        return
    centre, before, cost = state.centre, run.to_beat, run.cost(candidate)
    state.centre, state.anchor = _chosen(run, candidate, centre)
    serious = state.centre is candidate
    if candidate is not centre:
        _update_regularization(run, candidate, centre, before, serious)
    if serious and candidate.feasible.all():
        _correct_scale(run, candidate)
    kind = "Serious" if serious else "Null"
    logger.debug("%s step: cost %.8g after %.8g, radius %.2g, %s.", kind, cost, before, state.radius, state.stage)


def _chosen(run: Benders, candidate: Candidate, centre: Candidate) -> tuple[Candidate, Candidate | None]:
    """Return the next centre and the next anchor."""
    anchor, before, cost = run.state.anchor, run.cost(centre), run.cost(candidate)
    # A centre that is no plan may cost less than any plan, and must then give way.
    nothing_promised = candidate.predicted >= before - 1e-9 * run.state.scale
    untenable = _outdated(run, centre) or (nothing_promised and not admissible(run, centre))
    forced = untenable or (run.rules.forces_serious_step(candidate) and not run.policy.solves_all)
    if forced or (cost < before and not _outdated(run, candidate)):
        centre = candidate
    if candidate.complete and (cost < run.cost(anchor) or untenable or _outdated(run, anchor)):
        anchor = candidate
    if anchor is not None and not (forced or _outdated(run, anchor)) and run.cost(anchor) < run.cost(centre):
        centre = anchor
    return centre, anchor


def recheck_centre(run: Benders, candidate: Candidate) -> None:
    """Take a late serious step, if solves that ended after a null step show that the candidate is better."""
    centre = run.state.centre
    if centre is not None and not candidate.check and candidate.fidelity == centre.fidelity:
        _update_estimates(run, candidate)
        if run.cost(candidate) < run.to_beat:
            run.state.centre = candidate


def admissible(run: Benders, candidate: Candidate) -> bool:
    """Tell whether a candidate could be a plan, as far as is known."""
    return bool(candidate.feasible.all()) and (run.problem.is_integral(candidate.z) or not run.state.integer)


def _outdated(run: Benders, candidate: Candidate | None) -> bool:
    if candidate is None or (run.state.integer and not run.problem.is_integral(candidate.z)):
        return True
    return not candidate.feasible.all() and run.cost(candidate) < run.proof.lower


def _update_estimates(run: Benders, candidate: Candidate) -> None:
    if not candidate.complete:
        with run.resources.journal.timing("surrogates"):
            candidate.estimates = np.where(candidate.solved, candidate.estimates, run.policy.estimate(candidate))


def _update_regularization(run: Benders, candidate: Candidate, centre: Candidate, before: float, serious: bool) -> None:
    state, regularization = run.state, run.master.regularization
    # Only what is proven may shrink the step, or a gloomy surrogate would bring the search to a halt.
    reached = run.cost(candidate) if serious else run.problem.total(candidate.z, candidate.known)
    feedback = Feedback(
        length=float(np.linalg.norm((candidate.z - centre.z) * state.memory.metric)),
        predicted=(before - candidate.predicted) / state.scale,
        achieved=(before - reached) / state.scale,
        serious=serious,
        share=float(candidate.solved.mean()),
        gap=(before - run.proof.lower) / state.scale,
    )
    if regularization is not None:
        size = regularization.resize(state.radius, feedback)
        if isinstance(regularization, TrustRegion):
            step = {"radius": size, "step": feedback.length, "achieved": feedback.achieved, "serious": float(serious)}
            size = run.policy.radius(candidate, step)
        state.radius = float(np.clip(size, 1e-12, 1e8))
    state.length = max(feedback.length, state.length / 4, 1e-9)
    state.saving = max(min(feedback.predicted, 1.0), state.saving / 4, 1e-10)


def _correct_scale(run: Benders, centre: Candidate) -> None:
    state, factor = run.state, run.tuning.search.poor_start
    size = cost_scale(run.problem, centre.z, centre.expected, centre.expected)
    if size < state.scale / factor or run.proof.lower > factor * state.scale:
        state.scale = size
        run.reset_steps()
